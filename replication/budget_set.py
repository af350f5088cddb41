"""Bias and coverage of budget-set regression in simulated economies.

python -m replication.budget_set [--draws 200] [--rows 80000]
"""

import argparse

import numpy as np

from replication.budget_economy import Economy

EFFECTS = ("slope_effect", "income_effect")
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
    value, se = np.array([[own[quantity], own[f"{quantity}_se"]] for own in fields]).T
    spread = value.std(ddof=1)
    bias = f"{value.mean() / truth - 1:+.1%} ({spread / np.sqrt(len(value)) / abs(truth):.1%})"
    figures = [f"{own:.4g}" for own in (truth, value.mean())] + [bias] + [f"{own:.3g}" for own in (spread, se.mean())]
    covered = np.mean(np.abs(value - truth) <= 1.96 * se)
    print("|", " | ".join([label, f"`{quantity}`", *figures, f"{covered:.1%}"]), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--rows", type=int, default=80_000)
    arguments = parser.parse_args()

    def fields(economy, first_seed, **keys):
        seeds = range(first_seed, first_seed + arguments.draws)
        return [economy.fit(economy.draw(arguments.rows, seed), **keys).fields for seed in seeds]

    print("| Design | Quantity | Truth | Mean | Bias (its error) | Spread | Mean SE | Coverage |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for number, (label, (economy, keys)) in enumerate(DESIGNS.items()):
        truth, found = economy.truth(), fields(economy, number * arguments.draws, **keys)
        for quantity in EFFECTS:
            row(label, quantity, truth[quantity], found)

    economy = Economy()
    lower, rate = economy.brackets
    reform = lower, rate + np.array([0, 0, 0.03])
    found = fields(
        economy, len(DESIGNS) * arguments.draws, reform={"schedule": economy.schedule(reform), "by": "region"}
    )
    truth = economy.truth(reform)
    for quantity in ("income_change", "revenue_change"):
        row("Top rate up 3 points", quantity, truth[quantity], [own["prediction"] for own in found])


if __name__ == "__main__":
    main()
