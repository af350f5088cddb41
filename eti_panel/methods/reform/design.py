"""What the three designs have in common: each turns a partition into the rows of one regression."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import PERSON, SEED, YEAR
from eti_panel.findings import Chart, Table
from eti_panel.methods.reform.plan import WEIGHT, Plan

OUTCOME, NET_RATE, INSTRUMENT = "__outcome", "__net_rate", "__instrument"
"""The variables of the 2SLS."""
LEVEL, SIDE = "__level", "__side"
"""A figure has a point for each level and two sides: a year and the two groups, or a bin and the two periods."""
CONTRAST = "__contrast"
"""The level whose dummy is 1 in this row, or -1."""
GROUP = "__group"
"""Treated, control or neither."""
LAW_CHANGE = "__law_change"
"""The reform's change in the log net-of-tax rate at unchanged income, where it was computed."""
SHOWN = "__shown"
"""What the figure takes the mean of."""
STAKE = "__stake"
"""The row's weight in that mean, for the dominance rule."""


@dataclass(frozen=True)
class Layout:
    """The shape of a design's regression."""

    levels: int
    reference: int | None
    """The level that the others are compared with. None takes the first that a group has."""
    effects: tuple[Key, ...] = ()
    within_person: bool = False
    by_level: bool = False
    """The dummies of the levels are the instruments, and not `INSTRUMENT`."""
    controls: tuple[str, ...] = ()
    complete: tuple[str, ...] = ()
    """Columns that are null in rows which a group must drop and count."""
    placebo: bool = False
    """The reform is meant to leave both groups alone."""

    @property
    def effect_names(self) -> list[str]:
        return ["person"] * self.within_person + ["income bin" if name == LEVEL else name for (name,) in self.effects]


@dataclass(frozen=True)
class Exhibits:
    """A design's own part of a finding."""

    fields: Mapping[str, Any]
    tables: tuple[Table, ...]
    charts: tuple[Chart, ...]
    warnings: tuple[str, ...]
    support: Mapping[tuple[str, ...], int]


def regression_rows(plan: Plan, frame: pl.DataFrame, columns: Mapping[str, Any]) -> pl.DataFrame:
    """The columns above, as expressions or arrays, with those that the passes need of the frame."""
    made = [
        (values if isinstance(values, pl.Expr) else pl.Series(values, nan_to_null=True)).alias(name)
        for name, values in columns.items()
    ]
    return frame.select(*dict.fromkeys([PERSON, SEED, YEAR, WEIGHT, *plan.groups, *plan.carried]), *made)
