"""Budget-set regression in simulated economies: bias, coverage and warnings.

python -m replication.budget_set [effects] [revenue] [growth] [rejection] [--draws 100] [--rows 80000]
"""

import argparse
import re
from dataclasses import replace

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.methods.budget_set.analysis import estimate
from eti_panel.methods.budget_set.cautions import REJECTED
from eti_panel.methods.budget_set.options import BudgetSetOptions
from replication import economies
from replication.budget_economy import Economy

EFFECTS = ("slope_effect", "income_effect")
REVENUES = ("revenue_change", "mechanical_revenue_change")
ENDOGENOUS = Economy(endogeneity=0.3)
DESIGNS = {
    "Regional schedules": (Economy(), {}),
    "Flat regional rates, panel": (Economy(flat_regions=True, years_a_person=4), {}),
    "National schedule only": (Economy(regions=1, years=12), {}),
    "Endogenous, no control": (ENDOGENOUS, {}),
    "Endogenous, control variable": (ENDOGENOUS, {"nonlabor_instrument": "transfer"}),
    "Growth searched": (Economy(flat_regions=True), {"growth": [0.006, 0.011, 0.016, 0.021]}),
}
BIAS = ("Truth", "Mean", "Bias (its error)", "Spread", "Mean SE", "Coverage")


def line(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def header(words, numbers):
    print()
    line(*words, *numbers)
    print("|" + "---|" * len(words) + "--:|" * len(numbers))


def bias(quantity, truth, fields):
    value, se = np.array([[draw[quantity], draw[f"{quantity}_se"]] for draw in fields]).T
    spread, covered = value.std(ddof=1), np.mean(np.abs(value - truth) <= 1.96 * se)
    off = f"{value.mean() / truth - 1:+.1%} ({spread / np.sqrt(len(value)) / abs(truth):.1%})"
    return f"{truth:.4g}", f"{value.mean():.4g}", off, f"{spread:.3g}", f"{se.mean():.3g}", f"{covered:.0%}"


def warned(findings, words):
    return f"{np.mean([any(words in text for text in found.warnings) for found in findings]):.0%}"


def fits(economy, first_seed, draws, rows, diagnostics=False, **keys):
    seeds = range(first_seed, first_seed + draws)
    return [economy.fit(economy.draw(rows, seed), diagnostics, **keys) for seed in seeds]


def effects(draws, rows):
    header(["Design", "Quantity"], [*BIAS, "Rejected", "Growth questioned"])
    for number, (label, (economy, keys)) in enumerate(DESIGNS.items()):
        truth, found = economy.truth(), fits(economy, number * draws, draws, rows, True, **keys)
        warnings = warned(found, REJECTED), warned(found, "Set `growth")
        for quantity in EFFECTS:
            line(label, f"`{quantity}`", *bias(quantity, truth[quantity], [draw.fields for draw in found]), *warnings)
            warnings = "", ""


def revenue(draws, rows):
    header(["Errors in income", "Quantity"], BIAS)
    for label, error, stated in (("None", 0, 0), ("Ignored", 1, 0), ("Stated", 1, 1), ("Twice as large, stated", 2, 2)):
        economy = Economy(error=error)
        lower, rate = economy.brackets
        reform = lower, rate + np.array([0, 0, 0.03])
        keys = {"measurement_error": 0.1 * stated, "measurement_error_amount": 10 * stated}
        layer, truth = {"schedule": economy.schedule(reform), "by": "region"}, economy.truth(reform)
        found = [draw.fields["prediction"] for draw in fits(economy, 10_000, draws, rows, reform=layer, **keys)]
        for quantity in ("income_change", *REVENUES)[error > 0 :]:
            line(label, f"`{quantity}`", *bias(quantity, truth[quantity], found))


def register_like(name, rows):
    """A function that fits the draw of a seed. A person has about ten rows."""

    def fit(seed, diagnostics=False, **keys):
        inputs = replace(economies.inputs(name, rows // 10, seed, None), diagnostics=diagnostics)
        return estimate([BudgetSetOptions.parse({"name": name, **keys})], inputs)[0]

    return fit


def stylized(economy, rows):
    def fit(seed, diagnostics=False, **keys):
        return economy.fit(economy.draw(rows, seed), diagnostics, **{"growth": None, **keys})

    return fit


def growth(draws, rows):
    """Leave `growth` out, then set it to the rate that the warning or the refusal quotes."""
    quotes = ["True growth", "Quoted in", "Mean quote", "Spread"]
    header(["Economy"], [*quotes, "Elasticity at the quote", "Spread", "At the true growth"])
    national, productivity = Economy(regions=1, years=12), 0.01 / (1 + economies.TRUTH)
    for label, fit, truth in (
        ("National schedule only", stylized(national, rows), national.growth),
        ("Register-like, one national reform", register_like("top_10pct", 4 * rows), productivity),
    ):
        found = []
        for seed in range(draws):
            try:
                said = " ".join(fit(seed).warnings)
            except EstimationError as error:
                said = str(error)
            if quoted := re.search(r"`growth = (.*?)`", said):
                rate = float(quoted[1])
                found.append([rate, fit(seed, growth=rate).elasticity, fit(seed, growth=truth).elasticity])
        mean, spread = np.mean(found, axis=0), np.std(found, axis=0, ddof=1)
        rates = f"{truth:.2%}", f"{len(found) / draws:.0%}", f"{mean[0]:.2%}", f"{spread[0]:.2%}"
        line(label, *rates, f"{mean[1]:.3f}", f"{spread[1]:.3f}", f"{mean[2]:.3f}")


def rejection(draws, rows):
    header(["Economy", "Model holds"], ["Mean elasticity", "Spread", "Mean SE", "p < 0.05", "Warned"])
    effects, known = {"absorb": ["year", "region"]}, {"growth": 0.014}
    sorting = stylized(Economy(flat_regions=True, sorting=1.5), rows)
    for label, holds, fit, keys in (
        ("Flat regional rates", "Yes", stylized(Economy(flat_regions=True), rows), known),
        ("The same, 3,000 rows", "Yes", stylized(Economy(flat_regions=True), 3000), known),
        ("Register-like, 30 regions", "Yes", register_like("regions_30", rows), effects),
        ("Sorting, regions absorbed", "Yes", sorting, known | {"absorb": "region"}),
        ("Sorting", "No", sorting, known),
        ("Local shocks of 3%", "No", stylized(Economy(regions=10, flat_regions=True, local_shock=0.03), rows), known),
        ("Register-like, 8 regions with shocks", "No", register_like("regions_8_shocks", rows), effects),
    ):
        found = [fit(seed, True, **keys) for seed in range(draws)]
        value, se, p = np.array([[draw.elasticity, draw.se, draw.fields["fit_test"]["p_value"]] for draw in found]).T
        figures = (f"{number:.3f}" for number in (value.mean(), value.std(ddof=1), se.mean()))
        line(label, holds, *figures, f"{np.mean(p < 0.05):.0%}", warned(found, REJECTED))


def main():
    parts = {part.__name__: part for part in (effects, revenue, growth, rejection)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--rows", type=int, default=80_000)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.draws, arguments.rows)


if __name__ == "__main__":
    main()
