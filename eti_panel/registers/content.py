"""Content that is well formed and yet implausible, as it shows in the register's sample."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.estimators.arrays import Floats
from eti_panel.hints import quoted, years_in_words
from eti_panel.registers.labels import Glossary
from eti_panel.registers.plan import Plan
from eti_panel.registers.profile import as_read

ENOUGH = 30
"""Rows, to judge the shape of a distribution."""
_MANY_MISSING, _FEWEST_MISSING = 0.05, 10
_WHOLE_NINES = [10.0**digits - 1 for digits in range(1, 16)]
_NINES = [*_WHOLE_NINES, *(round(nines + cents, 2) for nines in _WHOLE_NINES[1:10] for cents in (0.9, 0.99))]
_NINES += [-nines for nines in _NINES]
_NEIGHBORS = 10
_MOST_CATEGORIES = 2000


def content_warnings(sample: pl.DataFrame, plan: Plan, labels: Glossary, told: Collection[str]) -> Iterator[str]:
    """`labels` are those of the columns as they were read. The nines of the columns in `told` have their warning."""
    yield from _missing_components(sample, plan)
    yield from _logs(sample, plan.income)
    amounts = plan.amounts
    for name in plan.read:
        column = as_read(sample, name)
        is_open = column.dtype.is_numeric() and name not in told and (name in amounts or name not in plan.vouched)
        if is_open and _has_spike(column, sample.get_column(PERSON), name in amounts, labels.of(name).values):
            yield (
                f"'{name}' has a spike at a run of nines. If the nines stand for a missing value, list them under "
                "`missing`." + f' If they are a code, set types = {{ {name} = "number" }}.' * (name not in amounts)
            )
    for name in plan.kept:
        if sample.schema[name] == pl.String and name not in plan.ids and _is_spelled_twice(sample.get_column(name)):
            yield (
                f"'{name}' has categories that differ only in letter case, spaces or a final period, and each counts "
                f"as one of its own. If they are the same, define it in [columns] as "
                f"{name} = \"upper(replace(rtrim({name}, '.'), ' ', ''))\", and spell any schedule's groups so too."
            )


def _missing_components(sample: pl.DataFrame, plan: Plan) -> Iterator[str]:
    sources = plan.sources(plan.income)
    parts = [name for name in plan.read if name in sources and as_read(sample, name).dtype.is_numeric()]
    is_sum = any(re.search("[-+]", plan.definitions.get(name, "")) for name in sources)
    if not (is_sum and parts[1:] and sample.get_column(plan.income).has_nulls()):
        return
    lacks = pl.DataFrame([as_read(sample, name).is_null() for name in parts])
    # Someone who lacks every part has no income to lose.
    partly = ~lacks.select(pl.all_horizontal(pl.all())).to_series()
    rows = pl.DataFrame({YEAR: sample[YEAR], "lost": sample.get_column(plan.income).is_null()})
    blamed, years = [], set[int]()
    for part in lacks:
        counts = (
            rows.with_columns(lacks=part & partly)
            .group_by(YEAR)
            .agg(pl.len(), pl.col("lacks").sum(), lost=(pl.col("lacks") & pl.col("lost")).sum())
        )
        # Under coalesce, a part can be missing while the income is not.
        lost = pl.col("lost")
        many = counts.filter(lost >= _MANY_MISSING * pl.col("len"), lost >= 0.9 * pl.col("lacks"))
        if many["lost"].sum() >= _FEWEST_MISSING:
            blamed.append(part.name)
            years.update(many[YEAR])
    if blamed:
        yield (
            f"'{plan.income}' is missing for many people in {years_in_words(years, sample[YEAR].unique())}, because "
            f"its part {quoted(blamed)} is: a sum with a missing part is missing, and those people leave the sample. "
            f"If a blank means zero, write coalesce({blamed[0]}, 0) in [columns]."
        )


def positive_by_year(sample: pl.DataFrame, income: str) -> dict[int, Floats]:
    """Of the years that have `ENOUGH` positive incomes."""
    years = sample.select(YEAR, income).filter(pl.col(income) > 0).partition_by(YEAR, as_dict=True)
    return {year: rows[income].to_numpy() for (year,), rows in sorted(years.items()) if rows.height >= ENOUGH}


def _logs(sample: pl.DataFrame, income: str) -> Iterator[str]:
    """Amounts in a large unit can be as small as logs, but they are then far more spread out."""
    years = []
    for year, incomes in positive_by_year(sample, income).items():
        if 2 < np.median(incomes) < 20:
            low, high, top = np.quantile(incomes, [0.25, 0.75, 0.99])
            years += [year] * bool(low < high < 1.35 * low and top < min(1.6 * high, 25))
    if years:
        yield (
            f"'{income}' looks like the log of income in {years_in_words(years, sample[YEAR].unique())}. `income` "
            f'must name an amount, whose log is taken later. If it is a natural log, add level = "exp({income})" to '
            '[columns] and set income = "level".'
        )


def _has_spike(column: pl.Series, person: pl.Series, is_amount: bool, labelled: Collection[object]) -> bool:
    """Whether a run of nines is far more common than the values near it, or lies far beyond all others."""
    numbers = column.cast(pl.Float64)
    if not (hits := numbers.is_in(_NINES).fill_null(False)).any():
        return False
    # In another column, 9 is a code like any other.
    found = [nines for nines in numbers.filter(hits).unique() if nines not in labelled and (is_amount or nines != 9)]
    if not found:
        return False
    values, counts = np.unique(numbers.drop_nulls().to_numpy(), return_counts=True)
    ordinary = values[~np.isin(values, found)]
    for nines in found if len(ordinary) > 1 else ():
        persons = person.filter(numbers == nines).n_unique()
        place = int(np.searchsorted(values, nines))
        near = np.delete(counts, place)[max(place - _NEIGHBORS, 0) : place + _NEIGHBORS]
        is_beyond = nines > max(1.1 * ordinary[-1], 9) or nines < 0 <= ordinary[0] or nines < 2 * ordinary[0] < 0
        # Categories differ in size for good reasons, and amounts do not.
        is_dense = len(values) > 2 * _NEIGHBORS and (is_amount or abs(nines) > 999)
        if (is_beyond and persons >= 3) or (is_dense and persons >= 5 and counts[place] >= 5 * np.median(near) + 3):
            return True
    return False


def _is_spelled_twice(column: pl.Series) -> bool:
    """Pseudonyms, of which there are many, may well differ only in case."""
    spellings = column.drop_nulls().unique()
    if len(spellings) > _MOST_CATEGORIES:
        return False
    plain = spellings.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s|\.+\s*$", "")
    return plain.n_unique() < len(spellings)
