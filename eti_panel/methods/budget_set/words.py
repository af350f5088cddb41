"""The analysis in words, for the report."""

from eti_panel.engine.partitions import YEAR
from eti_panel.methods.budget_set.options import BudgetSetOptions

LABELS = {
    "slope_effect": "Effect of a rise in all net-of-tax rates",
    "income_effect": "Effect of a unit of nonlabor income",
    "slutsky_share": "Share that meets the Slutsky condition",
    "growth": "Yearly productivity growth",
    "fitted_growth": "Productivity growth that fits the data",
    "fit_test": "Test of the fit by year and tax group",
    "rmse": "Root mean squared error",
    "mean_net_of_tax": "Mean net-of-tax rate",
    "nonconvex_share": "Share with a non-convex budget",
    "bridged_share": "Share on a non-convex stretch",
    "first_stage_f": "First-stage F",
    "outside_share": "Share beyond the observed budgets",
}


def specification(spec: BudgetSetOptions) -> str:
    sentences = [f"Debiased Lasso regression of real income on the whole budget set, up to degree {spec.degree}."]
    if spec.nonlabor_income:
        instrumented = f", instrumented by {', '.join(spec.nonlabor_instrument)}" if spec.nonlabor_instrument else ""
        sentences.append(f"Nonlabor income is {spec.nonlabor_income}{instrumented}.")
    if spec.controls:
        sentences.append(f"Controls: {', '.join(spec.controls)}.")
    if spec.absorb:
        sentences.append(f"Fixed effects: {', '.join(spec.absorb)}.")
    if len(spec.growth) > 1:
        sentences.append(f"Productivity growth is chosen from {spec.growth[0]:.2%} to {spec.growth[-1]:.2%} a year.")
    else:
        sentences.append(f"Productivity grows by {spec.growth[0]:.2%} a year.")
    if spec.reform:
        corrected = spec.measurement_error or spec.measurement_error_amount
        sentences.append(f"A reform's revenue is predicted{', corrected for errors in income' if corrected else ''}.")
    return " ".join([*sentences, "Errors are clustered by person."])


def rests_on(spec: BudgetSetOptions) -> tuple[str, ...]:
    given = ", once the covariates are allowed for" if spec.controls or spec.absorb else ""
    assumed = [
        "People choose the income that they like best, given their whole tax schedule.",
        f"People who face different taxes are alike in tastes and ability{given}.",
    ]
    if YEAR not in {name.lower() for name in spec.absorb}:
        assumed.append("Apart from the tax, only steady growth in productivity moves incomes from year to year.")
    if spec.nonlabor_instrument:
        assumed.append("The instrument moves nonlabor income, and is unrelated to tastes and ability.")
    elif spec.nonlabor_income:
        assumed.append("Nonlabor income is unrelated to tastes and ability.")
    if spec.measurement_error or spec.measurement_error_amount:
        assumed.append("The tax falls on true income, and errors in recorded income are normal and of the size given.")
    return tuple(assumed)
