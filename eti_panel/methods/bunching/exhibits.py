"""The yearly bins, and the tables and figures of a bunching estimate."""

from collections.abc import Callable
from itertools import groupby

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.grid import Grid
from eti_panel.estimators.bunching.threshold import pool
from eti_panel.findings import Chart, Mark, Table
from eti_panel.methods.bunching.tally import Tally

_CHARTED = 3
"""A finding has room for this many figures beside that of its counts."""


def yearly_bins(tally: Tally, grid: Grid) -> pl.DataFrame:
    """Where one year has several kinks, its edges lie around their weighted mean."""
    years, edges, counts = [], [], []
    for year, members in groupby(tally.kinks, lambda kink: kink.year):
        kinks = list(members)
        stacked = np.array([tally.counts[kink] for kink in kinks])
        known = np.nan_to_num(stacked[:, 0])
        income = pool([kink.threshold for kink in kinks], known[:, -grid.low], known.sum(axis=1), grid.log).income
        years += [year] * grid.size
        edges.append(grid.edges(income, kinks[0].shift))
        counts.append(stacked.sum(axis=0))
    count, rows = np.hstack(counts)
    columns = {
        YEAR: pl.Series(years, dtype=pl.Int64),
        "bin": np.tile(grid.index, len(edges)),
        "lower": np.array(edges)[:, :-1].ravel(),
        "upper": np.array(edges)[:, 1:].ravel(),
        "count": count,
        "persons": np.nan_to_num(rows).astype(np.int64),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def counts_table(
    tally: Tally, grid: Grid, counterfactual: Floats | None = None, refit: Callable[[Floats], Floats] | None = None
) -> Table:
    """The pooled bins. `refit` gives the counterfactual for other counts."""
    count = tally.by_kink.sum(axis=0)
    columns = {"count": count, "persons": np.where(np.isnan(count), 0, tally.bin_persons).astype(np.int64)}
    frame = _frame(grid, columns if counterfactual is None else columns | {"counterfactual": counterfactual})
    return Table(
        "counts",
        "Counts around the threshold",
        frame,
        persons="persons",
        keys=("bin", "distance"),
        counts=("count",),
        refit=None if refit is None else lambda counts: {"counterfactual": refit(counts)},
    )


def counts_chart(grid: Grid, shaded: tuple[float, float] | None, shaded_label: str) -> Chart:
    """`shaded` is in bins from the kink."""
    return Chart(
        "counts",
        "Bunching at the threshold",
        "distance",
        (Mark("points", "count", "Observed"), Mark("line", "counterfactual", "Counterfactual")),
        _x_label(grid),
        "Count",
        rules=(0.0,),
        rules_label="Threshold",
        shaded=None if shaded is None else (shaded[0] * grid.width, shaded[1] * grid.width),
        shaded_label="" if shaded is None else shaded_label,
        states=("elasticity",),
    )


def anatomy(tally: Tally, grid: Grid) -> tuple[tuple[Table, ...], tuple[Chart, ...]]:
    tables, charts = [], []
    for number, (column, sums) in enumerate(tally.anatomy.items(), start=1):
        mean = sums.total / np.where(sums.weight > 0, sums.weight, np.nan)
        top_share = sums.largest / np.where(sums.absolute > 0, sums.absolute, np.inf)
        # A mean times a count gives away how few people differ from 0 or from 1, so those few decide on its release.
        fewest = np.where(sums.persons > 0, sums.persons, sums.persons[0]).min(axis=0)
        frame = _frame(grid, {"mean": mean, "persons": fewest.astype(np.int64), "top_share": top_share})
        name, title = f"anatomy_{number}", f"Mean of {column}"
        tables.append(Table(name, title, frame, "persons", ("bin", "distance"), "top_share"))
        charts.append(Chart(name, title, "distance", (Mark("points", "mean"),), _x_label(grid), column, (0.0,)))
    return tuple(tables), tuple(charts[:_CHARTED])


def _frame(grid: Grid, columns: dict[str, np.ndarray]) -> pl.DataFrame:
    """`distance` is that of the bin's middle."""
    place = {"bin": grid.index, "distance": (grid.index + 0.5 - grid.below) * grid.width}
    return pl.DataFrame(place | columns, nan_to_null=True)


def _x_label(grid: Grid) -> str:
    return "Log income less log threshold" if grid.log else "Income less threshold"
