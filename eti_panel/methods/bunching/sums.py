"""Add up the rows in range with the statements `sql/bunching_*.sql`, into one tally for each group."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.estimators.arrays import Floats
from eti_panel.methods.bunching.kinks import Kink
from eti_panel.methods.bunching.tally import BinSums, BlockTotals, Tally

GROUP = "group_number"


def tallies(
    near: pl.DataFrame, size: int, kinks: Sequence[Kink], groups: int, statistics: list[str], anatomy: Sequence[str]
) -> Iterator[Tally]:
    """One for each group, without its sizes outside the range.

    `near` has `group_number`, `kink_number`, `place`, `person`, `block`, `weight`, the `statistics` that the blocks
    hold beside the count, and `value_0`, `value_1`, ... for the `anatomy`.
    """

    def by_group(name: str, columns: list[str], **parts: str) -> list[pl.DataFrame]:
        rows = sql.query(f"bunching_{name}", {"near": near.select(GROUP, "place", *columns)}, **parts)
        found = rows.partition_by(GROUP, as_dict=True) if groups > 1 else {(0,): rows}
        return [found.get((number,), rows.clear()) for number in range(groups)]

    terms = ["weight", *(f"weight * {name}" for name in statistics)]
    sums = ", ".join(f"sum({term}) AS sum_{number}" for number, term in enumerate(terms))
    bins, persons = by_group("bins", ["kink_number", "weight"]), by_group("persons", ["person"])
    blocks = by_group("blocks", ["block", "weight", *statistics], sums=sums)
    means = {
        name: by_group("means", ["person", "weight", f"value_{number}"], value=f"value_{number}")
        for number, name in enumerate(anatomy)
    }
    for group in range(groups):
        numbers, position = np.unique(bins[group]["kink_number"].to_numpy(), return_inverse=True)
        counts = np.zeros((len(numbers), 2, size))
        counts[position, :, bins[group]["place"].to_numpy()] = bins[group].select("total", "person_years").to_numpy()
        whole = persons[group]["place"].is_null()
        yield Tally(
            0,
            0,
            int(persons[group]["persons"].filter(whole).sum()),
            {kinks[number]: sums for number, sums in zip(numbers.tolist(), counts, strict=True)},
            _by_place(persons[group].filter(~whole), size, "persons")[0],
            _blocks(blocks[group], size, len(terms)),
            {name: _bin_sums(rows[group], size) for name, rows in means.items()},
        )


def _by_place(rows: pl.DataFrame, size: int, *columns: str) -> Floats:
    dense = np.zeros((len(columns), size))
    dense[:, rows["place"].to_numpy()] = rows.select(columns).to_numpy().T
    return dense


def _blocks(rows: pl.DataFrame, size: int, depth: int) -> BlockTotals:
    block, place = (rows[name].to_numpy().astype(np.int64) for name in ("block", "place"))
    places = (block * depth + np.arange(depth)[:, None]) * size + place
    values = np.concatenate([rows[f"sum_{number}"].to_numpy() for number in range(depth)])
    return BlockTotals.of(depth * size, places.ravel(), values)


def _bin_sums(rows: pl.DataFrame, size: int) -> BinSums:
    total, weight, absolute, largest = _by_place(rows, size, "total", "weight", "absolute", "largest")
    return BinSums(total, weight, _by_place(rows, size, "persons", "not_zero", "not_one"), absolute, largest)
