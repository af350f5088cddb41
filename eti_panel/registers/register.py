"""The linked register: person-years in partitions."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from eti_panel.engine.keys import starts
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition, Store, scan
from eti_panel.engine.samples import Flow
from eti_panel.registers.account import Account
from eti_panel.registers.ids import person_seeds


@dataclass(frozen=True)
class Register:
    """Each partition holds the id columns, `year`, the study's columns, `PERSON` and `SEED`.

    `income` and `weight` name Float64 columns that may hold nulls. No column holds NaN or infinity.
    """

    parts: tuple[Partition, ...]
    ids: tuple[str, ...]
    income: str
    weight: str | None
    years: tuple[int, ...]
    flow: Flow
    account: Account = field(default_factory=Account)
    warnings: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.parts[0].columns

    def lazy(self) -> pl.LazyFrame:
        return scan(self.parts)

    @classmethod
    def trusted(cls, frame: pl.DataFrame, id: str, income: str, weight: str | None = None) -> "Register":
        """Wrap a frame of our own making, unchecked. It is sorted by its Int64 `id` and `year`, with no duplicates."""
        first = starts(frame.get_column(id).to_numpy())
        person = np.cumsum(first) - 1
        seeds = person_seeds(pl.DataFrame(frame.get_column(id).filter(first)))
        frame = frame.hstack([pl.Series(PERSON, person), pl.Series(SEED, seeds[person])])
        years = tuple(np.flatnonzero(np.bincount(frame.get_column(YEAR).to_numpy())).tolist())
        return cls((Store().put("", frame),), (id,), income, weight, years, Flow().then("person-years", frame.height))
