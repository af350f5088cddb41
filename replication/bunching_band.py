"""Aronsson, Jenderny and Lanot, Tables 9-11: Saez's estimator and the log-normal one.

Run as `python -m replication.bunching_band [--published CSV] [--replications N]`. The CSV holds the paper's tables,
with the columns eti, kink_size, printed_year, estimator, mean and sd.
"""

import argparse
from itertools import product
from pathlib import Path

import polars as pl

from eti_panel.methods.bunching.analysis import estimate
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.simulation.presets import one_kink

PEOPLE, LAST_PRINTED = 10_000, 2012
NET_OF_TAX = {"large": (0.65, 0.45), "small": (0.65, 0.55)}
METHODS = ("saez", "lognormal")
CELL = ["eti", "kink_size", "estimator"]


def simulate(eti: float, size: str, replications: int) -> pl.DataFrame:
    economy, rows = one_kink(size, *NET_OF_TAX[size]).behaving(elasticity=eti), []
    for seed in range(replications):
        keys = {"bracket": -1, "by": "year", "draws": 200, "seed": seed}
        specs = [BunchingOptions.parse({"name": method, "method": method, **keys}) for method in METHODS]
        inputs = Inputs(register=economy.register(PEOPLE, seed), tax=economy.tax, diagnostics=False)
        for found in estimate(specs, inputs):
            covers = found.ci is not None and found.ci[0] <= eti <= found.ci[1]
            # The paper prints each kink under the year before its own.
            rows.append((eti, size, found.name, found.group["year"] - 1, found.elasticity, found.se, covers))
    names = [*CELL, "printed_year", "estimate", "se", "covers"]
    return pl.DataFrame(rows, names, orient="row").filter(pl.col("printed_year") <= LAST_PRINTED)


def show(frame: pl.DataFrame, columns: dict[str, str]) -> None:
    """`columns` gives each column's heading."""
    print("|", " | ".join(columns.values()), "|\n" + "|---" * len(columns) + "|")
    for row in frame.select(*columns).rows(named=True):
        cells = [
            ""
            if value is None
            else format(value, {"coverage": ".1%", "eti": ""}.get(name, ".3f") if isinstance(value, float) else "")
            for name, value in row.items()
        ]
        print("|", " | ".join(cells), "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--published", type=Path)
    parser.add_argument("--replications", type=int, default=300)
    arguments = parser.parse_args()
    runs = pl.concat(simulate(eti, size, arguments.replications) for eti, size in product((0.3, 0.6, 0.9), NET_OF_TAX))
    yearly = runs.group_by(*CELL, "printed_year", maintain_order=True).agg(
        mean=pl.col("estimate").mean(),
        sd=pl.col("estimate").std(),
        se=pl.col("se").mean(),
        coverage=pl.col("covers").mean(),
        failed=pl.col("estimate").null_count(),
    )
    if arguments.published:
        paper = pl.read_csv(arguments.published).select(*CELL, "printed_year", paper_mean="mean", paper_sd="sd")
        yearly = yearly.join(paper, on=[*CELL, "printed_year"], how="left", maintain_order="left")
    else:
        yearly = yearly.with_columns(paper_mean=pl.lit(None, pl.Float64), paper_sd=pl.lit(None, pl.Float64))
    cell = {"eti": "ETI", "kink_size": "Kink"}
    figures = {"mean": "Mean", "paper_mean": "Paper", "sd": "SD", "paper_sd": "Paper"}
    summary = yearly.group_by(CELL, maintain_order=True).agg(
        pl.col(*figures, "se", "coverage").mean(), pl.col("failed").sum()
    )
    show(
        summary,
        cell | {"estimator": "Method"} | figures | {"se": "Mean SE", "coverage": "Coverage", "failed": "Failed"},
    )
    wide = yearly.pivot("estimator", index=[*cell, "printed_year"], values=list(figures))
    beside = {
        f"{name}_{method}": title if "paper" in name else f"{title}, {method}"
        for method in METHODS
        for name, title in figures.items()
    }
    show(wide, cell | {"printed_year": "Year"} | beside)


if __name__ == "__main__":
    main()
