"""The three reform designs where they are valid, where incomes follow age, and where inequality rises at the reform.

python -m replication.reform [--share 0.1]     `--share` scales the numbers of draws
"""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eti_panel.findings import Finding
from eti_panel.methods.dispatch import estimate
from eti_panel.methods.reform.options import ReformOptions
from replication.economies import TRUTH, inputs

_STUDY = {"assign_years": [2001, 2002, 2003], "years": [2005, 2014]}
VALID = {
    "Event study": {"year": 2010, **_STUDY},
    "Event study, groups given": {
        "year": 2010,
        **_STUDY,
        "treated": "assigned_income > 80000",
        "control": "assigned_income between 33000 and 55000",
    },
    "Trend differentials": {"year": 2010, "design": "trend_differentials"},
    "Cross sections": {"year": 2010, "design": "cross_sections", "years": [2005, 2014]},
}
AGEING = {
    "Event study": {"year": 2007},
    "Event study, age by year absorbed": {"year": 2007, "absorb": [["age", "year"]]},
    "Trend differentials": {"year": 2007, "design": "trend_differentials"},
    "Cross sections": {"year": 2007, "design": "cross_sections"},
}
EPISODE = {
    "Event study": {"year": 2007, "assign_years": [2001], "years": [2004, 2010], "absorb": [["age", "education"]]},
    "Trend differentials": {"year": 2007, "design": "trend_differentials"},
    "Cross sections": {"year": 2007, "design": "cross_sections", "years": [2004, 2010]},
}
RUNS = [
    ("valid_reform", 30_000, 200, VALID),
    ("valid_reform", 500_000, 10, {name: VALID[name] for name in ("Event study", "Trend differentials")}),
    ("top_10pct", 30_000, 100, AGEING),
    ("episode", 30_000, 100, EPISODE),
    ("episode", 500_000, 20, {"Trend differentials": EPISODE["Trend differentials"]}),
]


def summary(findings: Sequence[Finding]) -> list[str]:
    estimates, errors = np.array([(found.elasticity, found.se) for found in findings]).T
    tests = [found.fields.get("pre_trend_test") or found.fields["validation_test"] for found in findings]
    placebos = [test["p_value"] < 0.05 for found in findings if (test := found.fields.get("control_test"))]
    shares = (
        [found.ci[0] <= TRUTH <= found.ci[1] for found in findings],
        [test["p_value"] < 0.05 for test in tests],
        placebos,
        [bool(found.warnings) for found in findings],
    )
    numbers = (estimates.mean(), estimates.std(ddof=1), errors.mean())
    return [*(f"{number:.3f}" for number in numbers), *(f"{np.mean(share):.1%}" if share else "" for share in shares)]


def run(economy: str, persons: int, draws: int, designs: Mapping[str, Mapping[str, Any]]) -> None:
    specs = [ReformOptions.parse({"name": name, **keys}) for name, keys in designs.items()]
    found = [estimate(specs, inputs(economy, persons, seed, panel=None)) for seed in range(draws)]
    for name, findings in zip(designs, zip(*found, strict=True), strict=True):
        print(f"| `{economy}` | {persons:,} | {draws} | {name} | {' | '.join(summary(findings))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0)
    share = parser.parse_args().share
    figures = ("Mean", "Spread", "Mean SE", "Coverage", "Test rejects", "Controls' test rejects", "Warned")
    print(f"| Economy | People | Draws | Design | {' | '.join(figures)} |")
    print(f"|---|--:|--:|---|{'--:|' * len(figures)}")
    for economy, persons, draws, designs in RUNS:
        run(economy, persons, max(round(share * draws), 2), designs)


if __name__ == "__main__":
    main()
