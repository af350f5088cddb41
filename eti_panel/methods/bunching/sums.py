"""Add up the rows in range with the statements `sql/bunching_*.sql`, into one tally for each group."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.methods.bunching.kinks import Kink
from eti_panel.methods.bunching.tally import BinSums, BlockTotals, Tally

GROUP = "group_number"


def tallies(
    near: pl.DataFrame, size: int, kinks: Sequence[Kink], groups: int, statistics: list[str], anatomy: Sequence[str]
) -> Iterator[Tally]:
    """One for each group, without its sizes outside the range.

    `near` has `group_number`, `kink_number`, `place`, `person`, `first_in_group`, `first_in_bin`, `block`, `weight`,
    the `statistics` that the blocks hold beside the count, and `value_0`, `value_1`, ... for the `anatomy`.
    """

    def by_group(name: str, columns: list[str], **parts: str) -> list[dict[str, Any]]:
        rows = sql.query(f"bunching_{name}", {"near": near.select(GROUP, "place", *columns)}, **parts)
        return _split(rows, rows[GROUP].to_numpy(), groups)

    bins = by_group("bins", ["kink_number", "weight", "first_in_group", "first_in_bin"])
    means = {
        name: by_group("means", ["person", "weight", f"value_{number}"], value=f"value_{number}")
        for number, name in enumerate(anatomy)
    }
    for group, (rows, blocks) in enumerate(zip(bins, _blocks(near, size, groups, statistics), strict=True)):
        numbers, position = np.unique(rows["kink_number"], return_inverse=True)
        counts = np.zeros((len(numbers), 2, size))
        counts[position, :, rows["place"]] = np.column_stack([rows["total"], rows["person_years"]])
        yield Tally(
            0,
            0,
            int(rows["newcomers"].sum()),
            {kinks[number]: sums for number, sums in zip(numbers.tolist(), counts, strict=True)},
            _by_place(rows, size, "persons")[0],
            blocks,
            {name: _bin_sums(sums[group], size) for name, sums in means.items()},
        )


def _split(rows: pl.DataFrame, group: Ints, groups: int) -> list[dict[str, Any]]:
    """Each group's columns, as arrays."""
    if groups == 1:
        return [{column.name: column.to_numpy() for column in rows}]
    order = np.argsort(group.astype(np.int16), kind="stable")
    ends = np.cumsum(np.bincount(group, minlength=groups))[:-1]
    pieces = [np.split(column.to_numpy()[order], ends) for column in rows]
    return [dict(zip(rows.columns, columns, strict=True)) for columns in zip(*pieces, strict=True)]


def _by_place(rows: dict[str, Any], size: int, *columns: str) -> Floats:
    return np.array([np.bincount(rows["place"], rows[name], size) for name in columns], float)


def _blocks(near: pl.DataFrame, size: int, groups: int, statistics: list[str]) -> Iterator[BlockTotals]:
    """The bootstrap's matrix has about as many cells as there are rows, and NumPy fills it far faster than SQL."""
    depth, spots = 1 + len(statistics), near.select("block", "place", "weight", *statistics)
    for rows in _split(spots, near[GROUP].to_numpy(), groups):
        places = (rows["block"].astype(np.int64) * depth + np.arange(depth)[:, None]) * size + rows["place"]
        values = np.concatenate([rows["weight"], *(rows["weight"] * rows[name] for name in statistics)])
        yield BlockTotals(depth * size, places.ravel(), values)


def _bin_sums(rows: dict[str, Any], size: int) -> BinSums:
    total, weight, absolute, largest = _by_place(rows, size, "total", "weight", "absolute", "largest")
    return BinSums(total, weight, _by_place(rows, size, "persons", "not_zero", "not_one"), absolute, largest)
