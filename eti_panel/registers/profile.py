"""What linking notes in passing for the checks: counts by year, and the rows of some people chosen at random."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from eti_panel.engine.partitions import INTERNAL, PERSON, SEED, YEAR, Partition, Store
from eti_panel.engine.plans import collect
from eti_panel.registers.ids import with_person
from eti_panel.registers.plan import Plan

SAMPLE_ROWS = 200_000
_AS_READ = f"{INTERNAL}as read "


@dataclass(frozen=True)
class Profile:
    sample: Partition
    """All the rows of some people, who are the same however the register is cut into partitions."""
    share: float
    """Of the people, in the sample."""
    missing: Mapping[int, int] = field(default_factory=dict)
    """The people of each year whose income is missing, in the whole register."""
    not_positive: Mapping[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Glimpse:
    """Of one partition."""

    sample: Partition
    """In the store, since no rows may travel over a cluster's connections."""
    missing: dict[int, int]
    not_positive: dict[int, int]


def with_as_read(rows: pl.LazyFrame, plan: Plan) -> pl.LazyFrame:
    """With a copy of each column of the files that the register will drop or redefine, for the sample to keep."""
    hidden = (name for name in plan.read if name not in plan.kept or name in plan.definitions)
    return rows.with_columns(pl.col(name).alias(_AS_READ + name) for name in hidden)


def as_read(sample: pl.DataFrame, name: str) -> pl.Series:
    return sample.get_column(_AS_READ + name if _AS_READ + name in sample else name).alias(name)


def glimpse(frame: pl.DataFrame, plan: Plan, store: Store, number: int) -> Glimpse:
    columns = [*plan.kept, SEED, *(name for name in frame.columns if name.startswith(_AS_READ))]
    chosen = frame.select(columns)
    if plan.share < 1:
        chosen = chosen[(frame.get_column(SEED) < int(plan.share * 2**64)).arg_true()]
    income = frame.get_column(plan.income)

    def by_year(holds: pl.Series) -> dict[int, int]:
        return dict(frame.get_column(YEAR).filter(holds).value_counts().rows())

    return Glimpse(store.put(f"sample-{number:05}", chosen), by_year(income.is_null()), by_year(income <= 0))


def profile_of(glimpses: Sequence[Glimpse], plan: Plan, store: Store) -> tuple[Profile, pl.DataFrame]:
    """Also the sample with its columns `as_read`."""

    def total(counts: Sequence[dict[int, int]]) -> dict[int, int]:
        return {year: sum(part.get(year, 0) for part in counts) for year in sorted(set().union(*counts))}

    sample = _gathered([item.sample for item in glimpses], plan.ids)
    store.discard(item.sample for item in glimpses)
    stored = store.put("sample", sample.select(*plan.kept, PERSON, SEED))
    missing, not_positive = total([item.missing for item in glimpses]), total([item.not_positive for item in glimpses])
    return Profile(stored, plan.share, missing, not_positive), sample


def _gathered(parts: Sequence[Partition], ids: Sequence[str]) -> pl.DataFrame:
    rows = pl.concat([part.lazy() for part in parts], how="vertical_relaxed")
    return collect(with_person(rows.sort(*ids, YEAR), ids))
