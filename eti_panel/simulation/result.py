"""What a Monte Carlo experiment found, on the screen and in files."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats
from eti_panel.findings import Chart, Finding, Mark, Table
from eti_panel.report import formats
from eti_panel.report.results import Results
from eti_panel.simulation.summary import KEYS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 40
_SHOWN = {"mean": "Mean", "spread": "Spread", "median": "Median", "iqr": "IQR", "bias": "Bias"}


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarlo:
    """The bias, spread and coverage of estimators on simulated registers."""

    table: pl.DataFrame
    """One row for each estimator, group and true elasticity."""
    draws: pl.DataFrame
    """One row for each estimate."""
    model: pl.DataFrame
    """The behavioral model; one row for each true elasticity."""
    fit: pl.DataFrame | None
    """Of a design check: the variance of changes in log potential income, observed and fitted."""
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    blind_spots: tuple[str, ...] = ()
    """Of a design check: what can make an estimate wrong whatever its verdict."""

    def plot(self) -> "Figure":
        """A histogram for each of the table's first 40 rows, with a line at the truth."""
        tables: list[Table] = []
        charts = []
        several = self.table["true_elasticity"].n_unique() > 1
        for (name, group, truth), rows in self.draws.partition_by(list(KEYS), as_dict=True).items():
            title = ", ".join(filter(None, [name, group, f"true {truth:g}" if several else ""]))
            histogram, outside = _histogram(rows["elasticity"].to_numpy())
            label = f"Estimate ({outside} beyond the axis)" if outside else "Estimate"
            tables.append(Table(str(len(tables)), title, histogram))
            marks = (Mark("bars", "count"),)
            charts.append(Chart(tables[-1].name, title[:45], "estimate", marks, label, "Replications", (truth,)))
        shown = Finding("", "iv", tables=tuple(tables[:_MOST_PANELS]), charts=tuple(charts[:_MOST_PANELS]))
        return Results.of([shown]).plot()

    def __repr__(self) -> str:
        # Two tables, since one would not fit a terminal.
        grid = _grid(self.table)
        blocks = [
            formats.text(_part(grid, ["Verdict", "Real data"], ["True", "Coverage", "Failures"])),
            self.blind_spots and formats.bullets("What these verdicts cannot see", self.blind_spots),
            formats.text(_part(grid, [], ["True", *_SHOWN.values()])),
            self.assumptions and formats.bullets("Assumptions", self.assumptions),
            self.warnings and formats.bullets("Warnings", self.warnings),
        ]
        return "\n\n".join(block for block in blocks if isinstance(block, str))


def write_result(result: MonteCarlo, folder: Path) -> None:
    from eti_panel.report.figures import render

    content: dict[str, Any] = {
        "format": 1,
        "table": result.table.to_dicts(),
        "model": result.model.to_dicts(),
        "fit": None if result.fit is None else result.fit.to_dicts(),
        "assumptions": result.assumptions,
        "warnings": result.warnings,
        "blind_spots": result.blind_spots,
    }
    texts = {
        "montecarlo.json": json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False),
        "montecarlo.txt": f"{result}\n",
        "table.csv": formats.csv(result.table),
        "table.md": formats.markdown(_grid(result.table)),
        "table.tex": formats.latex(_grid(result.table)),
        "draws.csv": formats.csv(result.draws),
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
    if result.draws.height:
        figure = result.plot()
        (folder / "histograms.svg").write_bytes(render(figure, "svg"))
        (folder / "histograms.png").write_bytes(render(figure, "png", dpi=150))


def _part(grid: formats.Grid, texts: list[str], numbers: list[str]) -> formats.Grid:
    header = [grid.header[0], *(name for name in texts if name in grid.header), *numbers]
    rows = [[row[grid.header.index(name)] for name in header] for row in grid.rows]
    return formats.Grid(header, rows, labels=len(header) - len(numbers))


def _grid(table: pl.DataFrame) -> formats.Grid:
    def number(value: float | None, style: str) -> str:
        return formats.BLANK if value is None else format(value, style)

    texts = {"verdict": "Verdict"} | ({"real_data": "Real data"} if "real_data" in table else {})
    rows = [
        [
            row["name"] + (f" ({row['group']})" if row["group"] else ""),
            *(row[name] for name in texts),
            f"{row['true_elasticity']:g}",
            *(number(row[name], "z.3f") for name in _SHOWN),
            number(row["coverage"], ".0%"),
            str(row["failures"]),
        ]
        for row in table.iter_rows(named=True)
    ]
    header = ["Estimator", *texts.values(), "True", *_SHOWN.values(), "Coverage", "Failures"]
    return formats.Grid(header, rows, labels=1 + len(texts))


def _histogram(estimates: Floats) -> tuple[pl.DataFrame, int]:
    """A weak instrument gives a few wild estimates, which must not squeeze the rest into one bar."""
    low, high = np.quantile(estimates, [0.25, 0.75])
    inside = estimates[(estimates >= low - 3 * (high - low)) & (estimates <= high + 3 * (high - low))]
    counts, edges = np.histogram(inside, int(np.clip(2 * len(inside) ** (1 / 3), 5, 30)))
    return pl.DataFrame({"estimate": (edges[1:] + edges[:-1]) / 2, "count": counts}), len(estimates) - len(inside)
