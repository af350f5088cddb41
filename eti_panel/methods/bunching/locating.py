"""Each row's kink: from the options, from its year's schedule, or from its own column."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey, factorize
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Ints
from eti_panel.methods.bunching.kinks import Kink, find_kinks, given_threshold, schedule_columns
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.personal import PersonalKinks
from eti_panel.tax.system import Tax


@dataclass(frozen=True)
class Locator:
    spec: BunchingOptions
    tax: Tax | None
    seen: dict[GroupKey, Kink] = field(default_factory=dict)
    """Only a memo: every partition has much the same years and schedules, and summing their layers is slow."""

    @property
    def columns(self) -> tuple[str, ...]:
        """What a row needs beside its year and income."""
        return (*([self.spec.kink] if isinstance(self.spec.kink, str) else []), *schedule_columns(self.spec, self.tax))

    @property
    def personal(self) -> bool:
        return isinstance(self.spec.kink, str)

    def shared(self, frame: pl.DataFrame) -> tuple[Ints, list[Kink]]:
        """Each row's position in a list of distinct kinks."""
        cell, cells = factorize(frame, list(dict.fromkeys([YEAR, *self.columns])))
        keys = cells.rows()
        try:
            if new := [i for i, key in enumerate(keys) if key not in self.seen]:
                self.seen.update(zip([keys[i] for i in new], find_kinks(self.spec, self.tax, cells[new]), strict=True))
        except DataError:
            # Given the people themselves, the schedule can name a missing group that enough of them share.
            if self.tax:
                self.tax.on(frame).brackets(frame.get_column(YEAR).to_numpy())
            raise
        numbers: dict[Kink, int] = {}
        position = np.array([numbers.setdefault(self.seen[key], len(numbers)) for key in keys])
        return position.take(cell), list(numbers)

    def of_persons(self, frame: pl.DataFrame) -> PersonalKinks:
        assert isinstance(self.spec.kink, str)
        income = frame.get_column(self.spec.kink).cast(pl.Float64).to_numpy()
        if self.spec.rates is None:
            raise StudyError("A `kink` that names a column needs `rates`.")
        year, years = factorize(frame, [YEAR])
        given = [given_threshold(self.spec, each, 1.0) for each in years[YEAR].to_list()]
        below, above = np.array([(threshold.below, threshold.above) for threshold in given])[year].T
        jump = ((above - below) * income + self.spec.lump_sum) * self.spec.notch
        return PersonalKinks(income, below, above, jump, np.zeros((3, len(income), 0)))
