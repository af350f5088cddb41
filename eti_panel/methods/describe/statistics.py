"""The means, deviations and quantiles of each column in each group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import starts
from eti_panel.engine.levels import locate
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition
from eti_panel.engine.sketches import sketch
from eti_panel.engine.weighted_quantiles import weighted_quantiles
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.methods.describe.rows import WEIGHT, Selected

QUANTILES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
_SUMS = ("n", "persons", "unusual", "weight", "total", "squares", "stake")
_ROOM = 5
"""A quantile takes so many times `min_cell` persons. With fewer, the neighbors of p10 reach the least value, and
overlapping sets of neighbors give single values away."""
_Cell: TypeAlias = tuple[int, int]
"""The place of a column and of a group."""


@dataclass(frozen=True)
class _Found:
    """The arrays' first axes are the column and the group."""

    sums: Floats
    largest: Floats
    gaps: Floats
    """From each quantile to the nearest values, one a person, nearest first. Infinite where there are too few."""
    sketches: Ints
    """Of the rows with a value, and of those whose value is not zero."""

    def __add__(self, other: "_Found") -> "_Found":
        gaps = _nearest(np.concatenate([self.gaps, other.gaps], axis=-1), self.gaps.shape[-1])
        largest = np.maximum(self.largest, other.largest)
        return _Found(self.sums + other.sums, largest, gaps, self.sketches + other.sketches)


def statistics(
    selected: Selected, columns: Sequence[str], workers: Workers, min_cell: int
) -> list[tuple[pl.DataFrame, Ints]]:
    """For each group, a row for each column, and the sketches of those rows."""
    shape, shares = (len(columns), len(selected.sizes)), list(QUANTILES.values())
    exact = weighted_quantiles(workers, selected.parts, partial(_series, selected.groups, columns), lambda _: shares)
    quantiles = np.full((*shape, len(shares)), np.nan)
    for cell, values in exact.items():
        quantiles[cell] = values
    found = workers.total(partial(_partition, selected.groups, columns, quantiles, min_cell), selected.parts)
    n, persons, unusual, weight, total, squares, stake = np.moveaxis(found.sums, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = total / weight
        table: Mapping[str, Floats] = {
            "n": n.astype(np.int64),
            "mean": quantiles[..., 1] + shift,
            "sd": np.sqrt((squares / weight - shift**2).clip(0) * n / (n - 1)),
            **dict(zip(QUANTILES, np.moveaxis(_shown(quantiles, found.gaps, persons, min_cell), -1, 0), strict=True)),
            # Where nearly all have one value, such as zero, the mean tells the others' values.
            "persons": np.where(unusual > 0, unusual, persons).astype(np.int64),
            "top_share": np.nan_to_num(found.largest / stake),
        }
    return [
        (
            pl.DataFrame({"variable": columns, **{name: cells[:, group] for name, cells in table.items()}}).fill_nan(
                None
            ),
            found.sketches[:, group],
        )
        for group in range(shape[1])
    ]


def _shown(quantiles: Floats, gaps: Floats, persons: Floats, min_cell: int) -> Floats:
    if min_cell == 1:
        return quantiles
    return np.where((persons >= _ROOM * min_cell)[..., None], quantiles + gaps.mean(axis=-1), np.nan)


def _values(groups: pl.DataFrame, columns: Sequence[str], part: Partition) -> Iterator[pl.DataFrame]:
    """For each column, its known values, sorted by group and person."""
    frame = part.read()
    cell = locate(groups, frame) if groups.width else np.zeros(frame.height, np.int64)
    keys = frame.select(SEED, YEAR, cell=cell, person=PERSON, weight=WEIGHT)
    order = np.argsort(cell, kind="stable")
    keys = keys[order]
    for name in columns:
        yield keys.with_columns(value=frame[name].cast(pl.Float64)[order]).drop_nulls("value")


def _by_group(rows: pl.DataFrame) -> Iterator[tuple[int, slice]]:
    cell = rows["cell"].to_numpy()
    firsts = np.flatnonzero(starts(cell)).tolist()
    for first, last in zip(firsts, [*firsts[1:], len(cell)], strict=False):
        yield int(cell[first]), slice(first, last)


def _series(groups: pl.DataFrame, columns: Sequence[str], part: Partition) -> Iterator[tuple[_Cell, Floats, Floats]]:
    for column, rows in enumerate(_values(groups, columns, part)):
        values, weights = rows["value"].to_numpy(), rows["weight"].to_numpy()
        for group, inside in _by_group(rows):
            yield (column, group), values[inside], weights[inside]


def _partition(
    groups: pl.DataFrame, columns: Sequence[str], quantiles: Floats, min_cell: int, part: Partition
) -> _Found:
    count = quantiles.shape[1]
    sums, gaps = np.zeros((len(columns), count, len(_SUMS) + 1)), np.full((*quantiles.shape, min_cell), np.inf)
    sketches = []
    for column, rows in enumerate(_values(groups, columns, part)):
        medians = pl.DataFrame({"cell": np.arange(count), "median": quantiles[column, :, 1]})
        found = sql.query("describe_sums", {"rows": rows, "medians": medians})
        sums[column, found["cell"].to_numpy()] = found.select(*_SUMS, "largest").cast(pl.Float64).to_numpy()
        cell, person, values = (rows[name].to_numpy() for name in ("cell", "person", "value"))
        sketches.append([sketch(rows, where, count, min_cell) for where in (cell, np.where(values != 0, cell, -1))])
        for group, inside in _by_group(rows) if min_cell > 1 else ():
            near = _neighbors(values[inside] - quantiles[column, group, :, None], person[inside], min_cell)
            gaps[column, group, :, : near.shape[1]] = near
    return _Found(sums[..., :-1], sums[..., -1], gaps, np.array(sketches).swapaxes(1, 2))


def _neighbors(gaps: Floats, person: Ints, count: int) -> Floats:
    """`gaps` has shape (quantiles, rows). A person counts once, with the nearest of their values."""
    firsts = np.flatnonzero(starts(person))
    over = np.minimum.reduceat(np.where(gaps >= 0, gaps, np.inf), firsts, axis=1)
    under = np.maximum.reduceat(np.where(gaps < 0, gaps, -np.inf), firsts, axis=1)
    return _nearest(np.where(-under <= over, under, over), count)


def _nearest(gaps: Floats, count: int) -> Floats:
    """Along the last axis. Of two that are as near, the lower comes first, so the partitions do not matter."""
    return np.take_along_axis(gaps, np.lexsort((gaps, np.abs(gaps)))[..., :count], axis=-1)
