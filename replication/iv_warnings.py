"""Whether panel IV is right or says why not, in nine register-like economies with a true elasticity of 0.3.

python -m replication.iv_warnings [--draws 100] [--remedy-draws 400] [--large-draws 5] [--record FILE]

With `--record`, each draw is kept in that file, and a later run goes on from where this one stopped.
"""

import argparse
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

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
SMALL, LARGE = 30_000, 1_000_000


def findings_of(draw: Draw, economy: str, persons: int, seed: int, plain: bool) -> Iterator[Finding]:
    def fitted(models: Mapping[str, Any], drawn: Inputs, checks: bool = False) -> list[Finding]:
        specs = [IvOptions.parse({"name": name, **keys}) for name, keys in models.items()]
        return estimate(specs, replace(drawn, diagnostics=False, checks=checks))

    if persons == LARGE:
        panel = {key: value for key, value in PANEL.items() if key != "cell"}
        yield from fitted({"lagged": MODELS["lagged"]}, draw(economy, persons, seed, panel), checks=True)
        return
    drawn = draw(economy, persons, seed, PANEL | {"response_lags": 3 * (economy == "gradual")})
    yield from fitted(MODELS if plain else {}, drawn, checks=True)
    yield from fitted({name: MODELS["lagged"] | keys for name, keys in REMEDIES.get(economy, {}).items()}, drawn)
    if economy == "regions_8_shocks":
        with drawn.panel_with(drawn.panel.options.model_copy(update={"leave_one_out": True})) as panel:
            yield from fitted({"cell, all remedies": SAFE_CELL}, replace(drawn, panel=panel))


def record_of(finding: Finding) -> dict[str, Any]:
    trends, response = (finding.fields.get(name) or {} for name in ("trend_test", "response_test"))
    return {
        "model": finding.name,
        "estimate": finding.elasticity,
        "se": finding.se,
        "covers": finding.ci is not None and finding.ci[0] <= TRUTH <= finding.ci[1],
        "any warning": bool(finding.warnings),
        **{
            kind: any(words in text for words in known for text in finding.warnings) for kind, known in WARNINGS.items()
        },
        "trend p": trends.get("p_value"),
        "reach": trends.get("reach"),
        "response p": response.get("p_value"),
    }


def records(draw: Draw, draws: int, remedy_draws: int, large_draws: int, path: Path | None) -> pl.DataFrame:
    """The economies take turns, so a run that is stopped has as many draws of each."""
    found = [json.loads(line) for line in path.read_text().splitlines()] if path and path.exists() else []
    done = {(record["seed"], record["economy"], record["persons"]) for record in found}
    wanted = [(seed, economy, SMALL) for seed in range(draws) for economy in ECONOMIES]
    wanted += [(seed, economy, SMALL) for seed in range(remedy_draws) for economy in REMEDIES]
    wanted += [(seed, economy, LARGE) for seed in range(large_draws) for economy in SOUND]
    for seed, economy, persons in sorted(set(wanted) - done):
        place = {"seed": seed, "economy": economy, "persons": persons}
        new = [place | record_of(finding) for finding in findings_of(draw, economy, persons, seed, seed < draws)]
        found += new
        if path:
            with path.open("a") as file:
                file.write("".join(json.dumps(record) + "\n" for record in new))
    order = pl.col("economy").cast(pl.Enum(list(ECONOMIES)))
    return pl.DataFrame(found, infer_schema_length=None).sort(order, "seed", maintain_order=True)


def show(rows: pl.DataFrame, shares: Mapping[str, pl.Expr]) -> None:
    percent = {name: pl.format("{}%", (100 * share.mean()).round().cast(pl.Int64)) for name, share in shares.items()}
    medians = {"median": pl.col("estimate").median(), "error": pl.col("se").median()}
    print_table(rows.group_by("economy", "model", maintain_order=True).agg(draws=pl.len(), **medians, **percent))


def print_table(table: pl.DataFrame) -> None:
    print(f"\n| {' | '.join(map(str.capitalize, table.columns))} |\n|---|---|{'--:|' * (table.width - 2)}")
    for economy, *row in table.rows():
        cells = [f"{cell:.3f}" if isinstance(cell, float) else str("" if cell is None else cell) for cell in row]
        print(f"| `{economy}` | {' | '.join(cells)} |")


def main(draw: Draw = inputs) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="of 30,000 people")
    parser.add_argument("--remedy-draws", type=int, default=400, help="of 30,000 people, for the remedies")
    parser.add_argument("--large-draws", type=int, default=5, help="of a million people")
    parser.add_argument("--record", type=Path)
    given = parser.parse_args()
    found = records(draw, given.draws, given.remedy_draws, given.large_draws, given.record)
    small, is_plain = found.filter(persons=SMALL), pl.col("model").is_in(list(MODELS))
    faults = [("model", FAULT_OF_MODEL), ("economy", FAULT_OF_ECONOMY)]
    named = pl.any_horizontal((pl.col(key) == name) & pl.col(kind) for key, of in faults for name, kind in of.items())
    right = pl.col("covers") | (named & (pl.col("economy") != "gradual"))
    warnings = {kind: pl.col(kind) for kind in ("any warning", *WARNINGS)}
    show(small.filter(is_plain), {"covers": pl.col("covers"), "covers or names the cause": right, **warnings})
    show(small.filter(~is_plain), {"covers": pl.col("covers"), "finds a slow response": pl.col("response p") < 0.05})
    print_table(found.filter(persons=LARGE)["economy", "model", "estimate", "se", "trend p", "reach", "any warning"])


if __name__ == "__main__":
    main()
