"""Bias and coverage of budget-set regression in simulated economies.

python -m replication.budget_set [--draws 200] [--rows 80000]
"""

import argparse

import numpy as np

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


def row(label, quantity, truth, fields):
    value, se = np.array([[draw[quantity], draw[f"{quantity}_se"]] for draw in fields]).T
    spread = value.std(ddof=1)
    bias = f"{value.mean() / truth - 1:+.1%} ({spread / np.sqrt(len(value)) / abs(truth):.1%})"
    figures = (
        [f"{number:.4g}" for number in (truth, value.mean())]
        + [bias]
        + [f"{number:.3g}" for number in (spread, se.mean())]
    )
    covered = np.mean(np.abs(value - truth) <= 1.96 * se)
    print("|", " | ".join([label, f"`{quantity}`", *figures, f"{covered:.1%}"]), "|", flush=True)


def fields(economy, first_seed, draws, rows, **keys):
    return [economy.fit(economy.draw(rows, seed), **keys).fields for seed in range(first_seed, first_seed + draws)]


def top_rate(label, economy, draws, rows):
    lower, rate = economy.brackets
    reform = lower, rate + np.array([0, 0, 0.03])
    layer = {"schedule": economy.schedule(reform), "by": "region"}
    found = [draw["prediction"] for draw in fields(economy, len(DESIGNS) * draws, draws, rows, reform=layer)]
    truth = economy.truth(reform)
    for quantity in ("income_change", *REVENUES):
        row(label, quantity, truth[quantity], found)
    if economy.error:
        for quantity in REVENUES:
            row("Top rate, recorded income taxed", quantity, truth[f"recorded_{quantity}"], found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--rows", type=int, default=80_000)
    arguments = parser.parse_args()

    print("| Design | Quantity | Truth | Mean | Bias (its error) | Spread | Mean SE | Coverage |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    draws, rows = arguments.draws, arguments.rows
    for number, (label, (economy, keys)) in enumerate(DESIGNS.items()):
        truth, found = economy.truth(), fields(economy, number * draws, draws, rows, **keys)
        for quantity in EFFECTS:
            row(label, quantity, truth[quantity], found)
    top_rate("Top rate, no error", Economy(error=0), draws, rows)
    top_rate("Top rate, true income taxed", Economy(), draws, rows)


if __name__ == "__main__":
    main()
