"""What a plan hands to the tax law, and the columns that it gets back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.estimators.arrays import Floats

LAW_YEAR, TAXED = "__law_year", "__taxed"
"""The year whose law applies, and the nominal income to tax. A row without that income is not assessed."""
MARGINAL, DUE = "__marginal", "__due"
Direction: TypeAlias = Mapping[str, float]
"""What one more unit on a margin adds to each amount, by its name in lower case."""


def margin_column(margin: str) -> str:
    return f"{MARGINAL} {margin}"


@dataclass(frozen=True)
class Filing:
    columns: Mapping[str, str]
    """For each input of the tax, in lower case: the plan's column that holds it."""
    scale: bool = True
    """At another income than a row's own, its other amounts grow in proportion, as for a synthetic income. If not,
    they stay as they are, as along a budget set."""
    rate: bool = True
    due: bool = False
    margins: Mapping[str, Direction] = field(default_factory=dict)

    def directions(self, income: str, margin: str) -> dict[str, Direction]:
        """The rates that are asked for, by their column. A layer's `margin` moves together with the income."""
        on_income = {MARGINAL: {income.lower(): 1.0, margin.lower(): 1.0}} if self.rate else {}
        return on_income | {margin_column(name): direction for name, direction in self.margins.items()}

    def returns(self, frame: pl.DataFrame, by: Sequence[str], money: Sequence[str], margin: str) -> pl.DataFrame:
        """The tax returns at the income `TAXED`, under the users' names. The first of `money` is the income."""
        amounts = {name: pl.col(self.columns[name.lower()]).cast(pl.Float64) for name in money}
        if self.scale:
            income = amounts[money[0]]
            factor = pl.when(income != 0).then(pl.col(TAXED) / income).otherwise(1.0)
            amounts = {name: amount * factor for name, amount in amounts.items()}
        amounts |= {margin: amounts[margin] + (pl.col(TAXED) - amounts[money[0]]), money[0]: pl.col(TAXED)}
        traits = {name: pl.col(self.columns[name.lower()]) for name in by}
        return frame.select(
            column.alias(name) for name, column in {**traits, **amounts, YEAR: pl.col(LAW_YEAR)}.items()
        )


def moved(returns: pl.DataFrame, direction: Direction, extra: Floats) -> pl.DataFrame:
    """With `extra` more on a margin."""
    amounts = (column for column in returns if column.name.lower() in direction)
    return returns.with_columns(
        amount.fill_null(0) + pl.Series(extra * direction[amount.name.lower()]) for amount in amounts
    )


def in_one_batch(
    rows: pl.LazyFrame, filing: Filing, outputs: Iterable[str], compute: Callable[[pl.DataFrame], Mapping[str, Floats]]
) -> pl.LazyFrame:
    """With the `outputs` of a batch function, which sees the assessed rows alone. Its NaN becomes null."""
    schema = {**rows.collect_schema(), **dict.fromkeys(outputs, pl.Float64())}
    return rows.map_batches(partial(_with_outputs, filing, compute, list(schema)), schema=schema)


def _with_outputs(
    filing: Filing, compute: Callable[[pl.DataFrame], Mapping[str, Floats]], order: list[str], frame: pl.DataFrame
) -> pl.DataFrame:
    assessed = frame.get_column(TAXED).is_not_null()
    inputs = frame.select(list({LAW_YEAR, TAXED, *filing.columns.values(), *({PERSON} & set(frame.columns))}))
    if assessed.all():
        outputs = compute(inputs)
    else:
        found = compute(inputs.filter(assessed))
        outputs = {name: np.full(frame.height, np.nan) for name in found}
        for name, values in found.items():
            outputs[name][assessed.to_numpy()] = values
    return frame.with_columns(pl.Series(name, values, nan_to_null=True) for name, values in outputs.items()).select(
        order
    )


def added(rows: pl.LazyFrame, shares: Mapping[str, pl.Expr]) -> pl.LazyFrame:
    """With one layer's share added to the totals of the layers before it."""
    return rows.with_columns(pl.col(total) + share for total, share in shares.items())
