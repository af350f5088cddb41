"""The likelihood on register-like incomes, and whether the other estimators warn when they are off.

Run as `python -m replication.bunching_frictions [--draws N] [--methods M ...] [WORLD ...]`.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from time import process_time
from typing import Any

import numpy as np
import polars as pl

from eti_panel.errors import EstimationError
from eti_panel.findings import Finding
from eti_panel.methods.bunching.analysis import estimate
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register
from eti_panel.simulation.presets import one_kink
from replication import bunching_window
from replication.bunching_worlds import WORLDS

METHODS = ("likelihood", "polynomial", "saez", "lognormal")
PEOPLE, PANEL_PEOPLE, PANEL_YEARS = 1_000_000, 150_000, 4
PANELS = {"panel_noise2": "noise2", "panel_mixed": "mixed"}
PAPERS = ("dekker", "aronsson")
Case = tuple[float, Callable[[int], Inputs], dict[str, dict[str, Any]]]
"""The truth, the data for a seed, and the keys of each method."""


@cache
def case(name: str) -> Case:
    if name == "dekker":
        keys = {"kink": bunching_window.KINK, "rates": [0.42, 0.52], "width": 100, "range": [-50, 50]}
        return bunching_window.ELASTICITY, dekker, {"polynomial": keys}
    if name == "aronsson":
        economy, keys = one_kink("large", 0.65, 0.45).behaving(elasticity=0.6), {"bracket": -1, "where": "year = 2008"}
        return (
            0.6,
            lambda seed: Inputs(register=economy.register(10_000, seed), tax=economy.tax),
            {"saez": keys, "lognormal": keys},
        )
    world = WORLDS[PANELS.get(name, name)]
    keys = {"bracket": 1, "notch": bool(world.jump)}
    if name in PANELS:
        return world.truth, lambda seed: world.panel(PANEL_PEOPLE, PANEL_YEARS, seed), {"likelihood": keys}
    # The polynomial has no default bins. It gets 81, of about 0.4% of the threshold.
    bins = {"width": round(0.0037 * world.kink, -2), "range": [-40, 40], "bins": "right" if world.jump else "centered"}
    methods = {"likelihood": keys} | ({} if world.jump else {"saez": keys, "lognormal": keys})
    methods |= {"polynomial": keys | bins} if not world.jump or name in ("notch", "notch_stuck") else {}
    methods = methods if world.elasticity or world.rounding else {"likelihood": keys}
    return world.truth, lambda seed: world.one_year(PEOPLE, seed), methods


def dekker(seed: int) -> Inputs:
    income, _ = bunching_window.draw(bunching_window.ROWS[0], np.random.default_rng(seed))
    frame = pl.DataFrame({"id": np.arange(len(income)), "income": income}).with_columns(year=pl.lit(2013, pl.Int64))
    return Inputs(register=Register.trusted(frame, "id", "income"))


def draws(name: str, methods: list[str], seeds: range) -> Iterator[dict[str, Any]]:
    truth, data, keys = case(name)
    chosen = [method for method in methods if method in keys]
    for seed in seeds if chosen else ():
        inputs = replace(data(seed), reuse=remembering())
        for method in chosen:
            spec, start = BunchingOptions.parse({"name": "top", "method": method, **keys[method]}), process_time()
            try:
                (found,) = estimate([spec], replace(inputs, diagnostics=method != "likelihood"))
            except EstimationError as error:
                found = Finding(method, spec.kind, warnings=(str(error),))
            low, high = found.ci or (np.nan, np.nan)
            yield {
                "world": name,
                "method": method,
                "truth": truth,
                "estimate": found.elasticity,
                "se": found.se,
                "covers": bool(low <= truth <= high),
                "finds": bool(low > 0),
                "warns": bool(found.warnings),
                "seconds": process_time() - start,
            }


def remembering() -> Callable[..., Any]:
    """As a study's cache does, let the methods share the bins that they have in common."""
    kept: dict[str, Any] = {}

    def reuse(what: str, feeds: tuple[object, ...], build: Callable[[], Any]) -> Any:
        return kept[key] if (key := repr(feeds)) in kept else kept.setdefault(key, build())

    return reuse


def summary(runs: pl.DataFrame) -> pl.DataFrame:
    truth, off = pl.col("truth").first(), (pl.col("estimate") - pl.col("truth")).abs() > 0.1 * pl.col("truth")
    return runs.group_by("method", "world", maintain_order=True).agg(
        truth,
        mean=pl.col("estimate").mean(),
        bias=pl.when(truth > 0).then(pl.col("estimate").mean() / truth - 1),
        sd=pl.col("estimate").std(),
        se=pl.col("se").mean(),
        covers=pl.col("covers").mean(),
        finds=pl.col("finds").mean(),
        warns=pl.col("warns").mean(),
        silent=(off & ~pl.col("covers") & ~pl.col("warns")).fill_null(False).mean(),
        seconds=pl.col("seconds").median(),
    )


COLUMNS = {
    "method": ("Method", ""),
    "world": ("World", ""),
    "truth": ("Truth", "g"),
    "mean": ("Mean", ".4f"),
    "bias": ("Bias", "+.1%"),
    "sd": ("SD", ".4f"),
    "se": ("Mean SE", ".4f"),
    "covers": ("Covers", ".0%"),
    "finds": ("Above zero", ".0%"),
    "warns": ("Warns", ".0%"),
    "silent": ("Silently off", ".0%"),
    "seconds": ("CPU s", ".2f"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", default=[*WORLDS, *PANELS, *PAPERS])
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    print("|", " | ".join(title for title, _ in COLUMNS.values()), "|\n" + "|---" * len(COLUMNS) + "|")
    for name in arguments.worlds:
        if runs := list(draws(name, arguments.methods, range(arguments.draws))):
            frame = pl.DataFrame(runs, schema_overrides={"estimate": pl.Float64, "se": pl.Float64})
            for row in summary(frame).rows(named=True):
                cells = ("" if row[key] is None else format(row[key], style) for key, (_, style) in COLUMNS.items())
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
