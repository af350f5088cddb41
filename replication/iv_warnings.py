"""Whether panel IV is right or says why not, in nine register-like economies with a true elasticity of 0.3.

python -m replication.iv_warnings [--draws 100] [--large-draws 5] [--economies NAME ...]
"""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eti_panel.findings import Finding
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.analysis import estimate
from eti_panel.methods.iv.options import IvOptions
from replication.economies import ECONOMIES, MODELS, PANEL, TRUTH, inputs

Draw = Callable[[str, int, int, Mapping[str, Any]], Inputs]
WARNINGS = {
    "trends": ("income_trends = true",),
    "clusters": ("not clustered at that level",),
    "base year": ("built on base-year income",),
    "cells": ("hardly differ in law", "leave_one_out = true", "are not absorbed", "are tiny"),
}
"""The words by which each kind of warning is known."""
FAULT_OF_MODEL = {"bare": "base year", "cell": "cells"}
FAULT_OF_ECONOMY = {
    "episode": "trends",
    "top_cycle": "trends",
    "regions_30_shocks": "clusters",
    "regions_8_shocks": "clusters",
}
"""A warning names the cause only if it is about one of these. None is about `gradual`'s slow response."""
REMEDIES = {
    "episode": {"lagged, `income_trends`": {"income_trends": True}},
    "top_cycle": {"lagged, `income_trends`": {"income_trends": True}},
    "gradual": {"lagged, `response_lags = 3`": {"response_lags": 3}},
    "regions_30_shocks": {"lagged, clustered by region": {"cluster": "region"}},
    "regions_8_shocks": {"lagged, clustered by region": {"cluster": "region"}},
}
SAFE_CELL = {
    "instrument": "cell",
    "income_control": "none",
    "absorb": ["cohort", "region", "year"],
    "cluster": "region",
}
SOUND = ("top_10pct", "widening")


def one_draw(draw: Draw, economy: str, persons: int, seed: int, models: Mapping[str, Any]) -> list[Finding]:
    specs = [IvOptions.parse({"name": name, **keys}) for name, keys in models.items()]
    panel = PANEL | {"response_lags": max(spec.response_lags for spec in specs)}
    drawn = replace(draw(economy, persons, seed, panel), diagnostics=False)
    tested = estimate([spec for spec in specs if spec.name in MODELS], replace(drawn, checks=True))
    return tested + estimate([spec for spec in specs if spec.name not in MODELS], drawn)


def covers(finding: Finding) -> bool:
    return finding.ci is not None and finding.ci[0] <= TRUTH <= finding.ci[1]


def warned(finding: Finding, kind: str | None) -> bool:
    return any(words in warning for words in WARNINGS.get(kind or "", ()) for warning in finding.warnings)


def summary(findings: Sequence[Finding]) -> list[str]:
    """The median estimate and standard error, and the coverage."""
    estimates, errors = np.array([(finding.elasticity, finding.se) for finding in findings], float).T
    return [f"{np.median(estimates):.3f}", f"{np.median(errors):.3f}", f"{np.mean(list(map(covers, findings))):.0%}"]


def model_row(economy: str, findings: Sequence[Finding]) -> list[str]:
    name = findings[0].name
    causes = [] if economy == "gradual" else [FAULT_OF_MODEL.get(name), FAULT_OF_ECONOMY.get(economy)]
    shares = [
        [covers(finding) or any(warned(finding, cause) for cause in causes) for finding in findings],
        [bool(finding.warnings) for finding in findings],
        *([warned(finding, kind) for finding in findings] for kind in WARNINGS),
    ]
    return [f"`{economy}`", name, *summary(findings), *(f"{np.mean(share):.0%}" for share in shares)]


def remedy_row(economy: str, findings: Sequence[Finding]) -> list[str]:
    tests = [finding.fields["response_test"] for finding in findings if "response_test" in finding.fields]
    power = f"{np.mean([test['p_value'] < 0.05 for test in tests]):.0%}" if tests else ""
    return [f"`{economy}`", findings[0].name, *summary(findings), power]


def print_row(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(*names: str) -> None:
    print(f"\n| Economy | Model | {' | '.join(names)} |\n|---|---|{'--:|' * len(names)}")


def main(draw: Draw = inputs) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="of 30,000 people")
    parser.add_argument("--large-draws", type=int, default=5, help="of a million people")
    parser.add_argument("--economies", nargs="+", choices=list(ECONOMIES), default=list(ECONOMIES))
    given, remedies = parser.parse_args(), []
    print_head("Median", "Error", "Covers", "Covers or names the cause", "Any warning", *map(str.capitalize, WARNINGS))
    for economy in given.economies if given.draws else ():
        mended = {name: MODELS["lagged"] | keys for name, keys in REMEDIES.get(economy, {}).items()}
        found = [one_draw(draw, economy, 30_000, seed, MODELS | mended) for seed in range(given.draws)]
        by_model = list(zip(*found, strict=True))
        for findings in by_model[: len(MODELS)]:
            print_row(model_row(economy, findings))
        remedies += [remedy_row(economy, findings) for findings in by_model[len(MODELS) :]]
        if economy == "regions_8_shocks":
            spec, panel = IvOptions.parse({"name": "cell, all remedies", **SAFE_CELL}), PANEL | {"leave_one_out": True}
            draws = (replace(draw(economy, 30_000, seed, panel), diagnostics=False) for seed in range(given.draws))
            remedies.append(remedy_row(economy, [estimate([spec], drawn)[0] for drawn in draws]))
    print_head("Median", "Error", "Covers", "`response_test` rejects at 5%")
    for row in remedies:
        print_row(row)
    print_head("Estimate", "Error", "p of `trend_test`", "`reach`", "Warnings")
    for economy in (name for name in SOUND if name in given.economies):
        for seed in range(given.large_draws):
            (finding,) = one_draw(draw, economy, 1_000_000, seed, {"lagged": MODELS["lagged"]})
            test = finding.fields["trend_test"]
            numbers = [f"{value:.3f}" for value in (finding.elasticity, finding.se, test["p_value"], test["reach"])]
            print_row([f"`{economy}`", finding.name, *numbers, str(len(finding.warnings))])


if __name__ == "__main__":
    main()
