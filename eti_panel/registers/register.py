"""The linked register: person-years in partitions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR, Partition, Store, copied, scan
from eti_panel.engine.plans import collect
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.registers.account import Account
from eti_panel.registers.faults import Fault
from eti_panel.registers.ids import with_person
from eti_panel.registers.labels import Glossary
from eti_panel.registers.profile import Profile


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
    plan: str = ""
    """How one partition was linked, as Polars prints it."""
    derived: Mapping[str, str] = field(default_factory=dict)
    """The SQL of `[columns]`, in order."""
    dated_by_group: tuple[str, ...] = ()
    """Numbers that a link supplies by year and group and that change over the years, as a law's do."""
    labels: Glossary = field(default_factory=Glossary)
    profile: Profile | None = None
    """None for a register of our own making, which needs no checks."""
    faults: tuple[Fault, ...] = ()
    """Of a lenient build. Whoever asked for that must refuse those that `where` does not leave out."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.parts[0].columns

    def lazy(self) -> pl.LazyFrame:
        return scan(self.parts)

    def copied_to(self, store: Store, workers: Workers) -> "Register":
        """The same register, with all its rows in the store."""
        faulty = copied([fault.rows for fault in self.faults], "faulty", workers, store)
        return replace(
            self,
            parts=copied(self.parts, "part", workers, store),
            profile=self.profile and replace(self.profile, sample=store.put("sample", self.profile.sample.read())),
            faults=tuple(replace(fault, rows=rows) for fault, rows in zip(self.faults, faulty, strict=True)),
        )

    @classmethod
    def trusted(cls, frame: pl.DataFrame, id: str, income: str, weight: str | None = None) -> "Register":
        """Wrap a frame of our own making, unchecked. It is sorted by its Int64 `id` and `year`, with no duplicates."""
        frame = collect(with_person(frame.lazy(), [id]))
        years = tuple(np.flatnonzero(np.bincount(frame.get_column(YEAR).to_numpy())).tolist())
        return cls((Store().put("", frame),), (id,), income, weight, years, Flow().then("person-years", frame.height))
