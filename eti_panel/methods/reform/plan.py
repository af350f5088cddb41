"""A `[[reform]]` table on one register: its years, its columns, and the rules that every design applies to rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition, resolve
from eti_panel.engine.samples import Sieve
from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.iv.options import factors
from eti_panel.methods.iv.sample import columns_of
from eti_panel.methods.reform.options import ReformOptions
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

REAL, WEIGHT = "__real", "__weight"


@dataclass(frozen=True)
class Plan:
    spec: ReformOptions
    tax: Tax
    prices: Prices
    income: str
    weight: str | None
    years: tuple[int, ...]
    """The register's years within `years` of the table."""
    columns: tuple[str, ...]
    """All that the design reads."""
    by: Key
    controls: tuple[Key, ...]
    absorb: tuple[Key, ...]
    cluster: tuple[Key, ...]

    @classmethod
    def of(cls, spec: ReformOptions, inputs: Inputs) -> "Plan":
        register, tax = required(inputs.register, "a register"), required(inputs.tax, "a tax")

        def names(given: Iterable[str]) -> Key:
            return tuple(resolve(name, register.columns) for name in given)

        def levels(terms: Iterable[str | Key]) -> tuple[Key, ...]:
            keys = (tuple(sorted(names(term))) for term in factors(terms))
            return tuple(dict.fromkeys((PERSON,) if set(key) == set(register.ids) else key for key in keys))

        for year in (spec.year - 1, spec.year, *spec.assign_years, *(spec.years or ())):
            if year not in register.years:
                raise StudyError(f"[[reform]] '{spec.name}' needs the year {year}, which the register lacks.")
        first, last = spec.years or (register.years[0], register.years[-1])
        read = names([register.income, *filter(None, [register.weight]), *tax.columns, *spec.columns()])
        return cls(
            spec,
            tax,
            inputs.prices,
            register.income,
            register.weight,
            tuple(year for year in register.years if first <= year <= last),
            tuple(dict.fromkeys([PERSON, SEED, YEAR, *read])),
            names(spec.by),
            tuple(map(names, factors(spec.controls))),
            levels(spec.absorb),
            levels(spec.cluster) or ((PERSON,),),
        )

    @property
    def reference(self) -> int:
        return self.spec.year - 1

    @property
    def carried(self) -> Key:
        """The user's columns that the regression reads."""
        return tuple(name for name in columns_of([*self.controls, *self.absorb, *self.cluster]) if name != PERSON)

    @property
    def groups(self) -> Key:
        """Our copies of the `by` columns, which may be dated otherwise than the same column as a control."""
        return tuple(f"__by_{place}" for place in range(len(self.by)))

    def group_columns(self) -> list[pl.Expr]:
        return [pl.col(name).alias(copy) for name, copy in zip(self.by, self.groups, strict=True)]

    def read(self, part: Partition, years: Iterable[int]) -> pl.DataFrame:
        """The rows of some years, with real income (NaN where it is missing) and a weight."""
        frame = part.read(self.columns).filter(pl.col(YEAR).is_in(list(years)))
        income, year = frame[self.income].to_numpy(), frame[YEAR].to_numpy()
        if self.spec.where and self.prices.index and not set(self.years) <= self.prices.index.keys():
            # Rows that `where` leaves out need no price level.
            needed = (
                np.isin(year, list(self.prices.index)) | sql.holds(frame, self.spec.where).fill_null(False).to_numpy()
            )
            income, year = np.where(needed, income, np.nan), np.where(needed, year, self.prices.base_year)
        real = self.prices.real(income, year)
        weight = pl.col(self.weight) if self.weight else pl.lit(1.0)
        return frame.with_columns(pl.Series(REAL, real), weight.alias(WEIGHT))

    def sieve(self, part: Partition, frame: pl.DataFrame, years: str) -> Sieve:
        """The rules of every design, on the rows that were read for the `years` that the words describe."""
        sieve = Sieve("person-years", frame.height)
        sieve.flow = Sieve("person-years", part.rows).flow.then(f"in {years}", frame.height)
        if self.spec.where:
            sieve.require(f"where {self.spec.where}", sql.holds(frame, self.spec.where))
        if self.weight:
            sieve.require("positive sampling weight", frame[WEIGHT] > 0)
        for name in dict.fromkeys([self.income, *self.carried]):
            if name != YEAR:
                sieve.require_known(frame[name])
        return sieve

    def reference_rows(self, part: Partition) -> pl.DataFrame:
        """The positive incomes of the year before the reform."""
        frame = self.read(part, [self.reference])
        return self.sieve(part, frame, "").apply(frame).filter(pl.col(self.income) > 0)

    def require_groups(self, sieve: Sieve, frame: pl.DataFrame) -> None:
        for name, copy in zip(self.by, self.groups, strict=True):
            sieve.require(f"its group of {name} is known", frame[copy].is_not_null())

    def log_net_rates(self, frame: pl.DataFrame, wanted: Bools, year: int | None = None, scale: float = 1) -> Floats:
        """Of the `wanted` rows at `scale` times their real income, under the law of `year` or of their own year.

        NaN for the other rows, and where income is not positive or the law has no rate.
        """
        real = frame[REAL].to_numpy()
        taxed = wanted & (real > 0)
        for name in self.tax.required:
            taxed &= frame[resolve(name, frame.columns)].is_not_null().to_numpy()
        found = np.full(frame.height, np.nan)
        if taxed.any():
            rows = frame if taxed.all() else frame.filter(taxed)
            law = rows[YEAR].to_numpy() if year is None else np.full(rows.height, year)
            # A row's own income is taken as it is, since a round trip through prices could cross a threshold.
            income = rows[self.income].to_numpy()
            if year is not None:
                income = scale * real[taxed] / self.prices.real(np.ones(1), np.array([year]))
            found[taxed] = np.log1p(-self.tax.on(rows).rate(law, income))
        return found
