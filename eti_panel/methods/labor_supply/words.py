"""The analysis in words, for the report."""

from eti_panel.methods.labor_supply.design import Design
from eti_panel.methods.labor_supply.options import LaborSupplyOptions

LABELS = {
    "log_likelihood": "Log-likelihood",
    "means": "Observed and predicted means",
    "wage_elasticity": "Wage elasticity of hours",
    "mechanical_revenue": "Revenue at unchanged hours",
    "mechanical_revenue_change": "Change in revenue at unchanged hours",
    "consumption_weight": "Weight of consumption",
    "consumption_exponent": "Exponent of consumption",
    "leisure_weight": "Weight of leisure",
    "leisure_exponent": "Exponent of leisure",
    "opportunity": "Log of jobs on offer",
    "wage_sd": "Standard deviation of log wage offers",
    "mills_ratio": "Inverse Mills ratio",
}


def specification(design: Design) -> str:
    spec = design.spec
    sentences = [f"Job-choice model of weekly hours ({spec.hours}) in {design.year}, with {len(spec.grid)} choices."]
    if spec.wage_terms is None:
        sentences.append(f"The wage is known ({spec.wage}).")
    else:
        selection = f", with Heckman's correction from {', '.join(spec.selection_terms)}" * bool(spec.selection_terms)
        sentences.append(f"Wages come from an equation in {', '.join(spec.wage_terms) or 'a constant'}{selection}.")
    if spec.taste_terms:
        sentences.append(f"The taste for leisure depends on {', '.join(spec.taste_terms)}.")
    if spec.opportunity_terms:
        sentences.append(f"The jobs on offer depend on {', '.join(spec.opportunity_terms)}.")
    if spec.reform_year is not None:
        through = f", by the specification of '{spec.compare}'" if spec.compare else ""
        sentences.append(f"The elasticity is that of earnings simulated under the tax of {spec.reform_year}{through}.")
    return " ".join(sentences)


def rests_on(spec: LaborSupplyOptions) -> tuple[str, ...]:
    assumed = [
        "People choose the job that they like best, with Box-Cox utility of consumption and leisure.",
        "Wages and nonlabor income are unrelated to unobserved tastes for work.",
        "All income is wage times hours, and only hours respond to the tax.",
    ]
    if spec.wage_terms is not None:
        assumed.append("Log wage offers are normal around the wage equation.")
    if spec.selection_terms:
        assumed.append("The selection terms bear on working, but not on the wage.")
    return tuple(assumed)
