"""The design check's world: the user's own people, years and traits, with incomes from the fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import uniforms
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition, Store
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.income_process import IncomeProcess, fit_process, permanent_parts
from eti_panel.methods.new_incomes import earners, following, moving_amounts, with_incomes
from eti_panel.options.simulation import Behavior, Process
from eti_panel.registers.register import Register
from eti_panel.simulation.model import Earners, shocks
from eti_panel.study.options import Study
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

_FEWEST_PERSONS = 100
_NEAR_KINK = 0.005
_SAMPLING_STREAM = 0x6C696B65
"""Keeps the choice of people apart from the draws of an analysis with the same seed."""


def changing_columns(study: Study, income: str, tax: Tax) -> list[str]:
    """The register's columns that a new income changes."""
    amounts = moving_amounts(income, tax)
    return [*amounts, *following(study.columns, amounts)]


def _reads(expression: str, columns: list[str]) -> bool:
    return bool({name.lower() for name in sql.columns_in(expression)} & {name.lower() for name in columns})


def some_people(register: Register, persons: int, seed: int, workers: Workers) -> tuple[Register, float]:
    """About that many people as one partition in memory, whatever the register's partitions, and their share."""
    share = min(1.0, persons / workers.total(_count_people, register.parts))
    frame = pl.concat(workers.map(partial(_sample, share, seed), register.parts, "Sampling people"))
    frame = frame.sort(SEED, *register.ids, YEAR).with_columns(pl.col(SEED).rle_id().cast(pl.Int64).alias(PERSON))
    years = tuple(frame.get_column(YEAR).unique().sort())
    return replace(register, parts=(Store().put("", frame),), years=years), share


def _count_people(part: Partition) -> int:
    return part.read([PERSON]).to_series().n_unique()


def _sample(share: float, seed: int, part: Partition) -> pl.DataFrame:
    frame = part.read()
    return frame.filter(uniforms(frame.get_column(SEED).to_numpy(), seed ^ _SAMPLING_STREAM)[:, 0] < share)


@dataclass(frozen=True)
class Lookalike:
    people: Register
    tax: Tax
    prices: Prices
    derived: Mapping[str, str]
    earning: Bools
    """The rows that get a simulated income. The others keep a zero, a loss or a missing value."""
    behavior: Behavior
    fit: IncomeProcess
    center: Floats
    doubt: Floats
    """The mean and standard deviation of each person's permanent part."""

    @classmethod
    def fitted(cls, people: Register, tax: Tax, prices: Prices, study: Study, given: Mapping[str, Any]) -> "Lookalike":
        """`given` holds the true elasticity, and those fields of `Behavior` that the user has set."""
        assumed, frame = Behavior.parse(dict(given)), people.parts[0].read()
        moving = changing_columns(study, people.income, tax)
        if clash := [name for name in tax.by if name.lower() in map(str.lower, moving)]:
            raise StudyError(f"The design check cannot simulate a tax whose group '{clash[0]}' depends on income.")
        earns, taxed = earners(people.parts[0], people.income, tax)
        rows, least = frame.filter(earns), fewest_persons(study)
        # A rule on income would cut the shocks that we want to measure.
        where = (
            study.panel.where if study.panel and study.panel.where and not _reads(study.panel.where, moving) else "true"
        )
        studied = sql.holds(rows, where).fill_null(False).to_numpy()
        if rows.get_column(PERSON).filter(studied).n_unique() < least:
            raise DataError(f"The design check needs at least {least} people with a positive income and a known tax.")

        person, period = rows.get_column(PERSON).to_numpy(), rows.get_column(YEAR).to_numpy() - people.years[0]
        response = assumed.elasticity * (1 - assumed.non_responders)
        potential = _log_potential(taxed, people.income, tax, prices, assumed, response)
        growth, mean = np.linalg.lstsq(np.vander(period[studied], 2), potential[studied])[0]
        shape = int(frame.get_column(PERSON)[-1]) + 1, people.years[-1] - people.years[0] + 1
        residual, known, present = np.zeros(shape), np.zeros(shape, np.bool_), np.zeros(shape, np.bool_)
        residual[person, period] = potential - mean - growth * period
        known[person, period], present[person, period] = studied, True
        processes: list[Process] = [assumed.process] if "process" in given else ["ar1", "ma1"]
        fit = fit_process(residual, known, processes, assumed.noise, least)
        used_years = np.where(known.any(axis=1, keepdims=True), known, present)
        spread = np.sqrt(fit.permanent + fit.transitory)
        behavior = assumed.model_copy(
            update={
                "mean": float(mean),
                "growth": float(growth),
                "process": fit.process,
                "persistence": fit.persistence,
            }
            | {"spread": float(spread), "phi": float(min(np.sqrt(fit.permanent) / spread, 1))}
        )
        parts = permanent_parts(fit, residual, used_years, assumed.noise)
        return cls(people, tax, prices, study.columns, earns, behavior, fit, *parts)

    @property
    def truth(self) -> float:
        return self.behavior.elasticity

    @cached_property
    def _earners(self) -> Earners:
        rows = earners(self.people.parts[0], self.people.income, self.tax)[1]
        person = rows.get_column(PERSON).to_numpy()
        return Earners.of(self.behavior, rows, person, self.people.years[0], self.tax, self.prices)

    def register(self, rng: np.random.Generator) -> Register:
        frame = self.people.parts[0].read()
        income = frame.get_column(self.people.income).to_numpy().copy()
        # A real income without a known tax has no place among simulated ones.
        income[income > 0] = np.nan
        permanent = self.center + self.doubt * shocks(self.behavior, rng, self.center.shape)
        income[self.earning] = self._earners.incomes(permanent, rng)
        simulated = with_incomes(frame, self.people.income, income, self.tax, self.derived)
        return replace(self.people, parts=(Store().put("", simulated),))


def fewest_persons(study: Study) -> int:
    return max(_FEWEST_PERSONS, study.disclosure.min_cell)


def _log_potential(
    rows: pl.DataFrame, name: str, tax: Tax, prices: Prices, assumed: Behavior, response: float
) -> Floats:
    """Log real income less the response to tax. Near a kink the response lies between that of the two brackets."""
    year, income = rows.get_column(YEAR).to_numpy(), rows.get_column(name).to_numpy()
    payers = tax.on(rows, scale=False)
    rates = np.array([payers.rate(year, income * (1 + side)) for side in (-_NEAR_KINK, _NEAR_KINK)])
    # A calculator has no rate across a notch, or where it takes all of the next unit.
    below, above = np.log(1 - np.nan_to_num(rates, nan=np.nanmedian(rates)))
    log_ntr = (below + above) / 2
    # Those who do not respond share the others' mean response, as in `Earners.incomes`.
    potential: Floats = np.log(prices.real(income, year)) - response * (log_ntr - log_ntr.mean())
    return potential - assumed.elasticity * float(log_ntr.mean())
