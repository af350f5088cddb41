"""How often placebo reforms and the trend test object to the lagged IV model, in the economies of `economies.py`.

python -m replication.placebo_reforms [--draws N] [ECONOMY ...]
"""

import argparse
from dataclasses import replace

import numpy as np

from eti_panel.methods.dispatch import estimate
from eti_panel.methods.iv.options import IvOptions
from replication.economies import MODELS, TRUTH, inputs

SOUND = ("top_10pct", "widening", "regions_30")
CONFOUNDED = ("top_cycle", "regions_8_shocks", "episode", "gradual")
COLUMNS = ("Placebos object", "Trend test objects", "Either", "Usual interval covers", "Placebo interval covers")


def outcomes(economy: str, seed: int) -> tuple[float, ...]:
    """The estimate and the placebos' ratio, then a yes or no for each of `COLUMNS`."""
    model = IvOptions.parse({"name": "lagged", **MODELS["lagged"], "placebo_reforms": True})
    panel = {"lags": [2], "where": "age between 25 and 61"}
    (found,) = estimate([model], replace(inputs(economy, seed=seed, panel=panel), diagnostics=False, checks=True))
    placebos, trends = found.fields["placebo_reforms"], found.fields["trend_test"]
    objections = placebos["matters"], trends["matters"]
    covers = (low <= TRUTH <= high for low, high in (found.ci, placebos["ci"]))
    return found.elasticity, placebos["ratio"], *objections, any(objections), *covers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("economies", nargs="*", default=(*SOUND, *CONFOUNDED))
    parser.add_argument("--draws", type=int, default=20)
    given = parser.parse_args()
    print(f"| Economy | Estimate | Ratio | {' | '.join(COLUMNS)} |\n|:--|{'--:|' * (2 + len(COLUMNS))}")
    for economy in given.economies:
        found = np.array([outcomes(economy, seed) for seed in range(given.draws)])
        cells = [f"{median:.2f}" for median in np.median(found[:, :2], axis=0)]
        cells += [f"{count:.0f}" for count in found[:, 2:].sum(axis=0)]
        print(f"| `{economy}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
