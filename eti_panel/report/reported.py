"""One estimate as plain data. Every table, figure and page is made from these."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats
from eti_panel.findings import Chart

_LONGEST_GROUP_LABEL = 24
"""A variable's label that is longer gives way to its name where it heads a group."""


class Step(TypedDict):
    step: str
    rows: int | None
    """The rows that remain after the step. None where suppressed."""


@dataclass(frozen=True)
class Display:
    """How to show an estimate's tables."""

    titles: Mapping[str, str] = field(default_factory=dict)
    charts: tuple[Chart, ...] = ()
    blank_rows: Mapping[str, int] = field(default_factory=dict)
    """The suppressed rows of each table."""
    changed_fields: tuple[str, ...] = ()
    """Those that disclosure control blanked, cut or rounded."""
    statements: tuple[tuple[str, ...], ...] = ()
    """For each chart: the estimates that it prints."""


@dataclass(frozen=True, repr=False, eq=False)
class Reported:
    name: str
    kind: str
    group: Mapping[str, Any] = field(default_factory=dict)
    elasticity: float | None = None
    se: float | None = None
    ci: tuple[float, float] | None = None
    """The 95% interval."""
    n: int | None = None
    warnings: tuple[str, ...] = ()
    withheld: bool = False
    """True when disclosure control removed the estimate."""
    fields: Mapping[str, Any] = field(default_factory=dict)
    """The further fields of this kind of analysis, as in `results.json`."""
    sample: tuple[Step, ...] = ()
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    bins: pl.DataFrame | None = None
    """Bunching's yearly bins."""
    title: str = ""
    note: str = ""
    specification: str = ""
    """The analysis in words."""
    rests_on: tuple[str, ...] = ()
    """What the estimate assumes."""
    regression: Mapping[str, Any] = field(default_factory=dict)
    """`df`, the degrees of freedom of its intervals; for a table, the `rows` of its foot and its `minor` terms."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """Words for the names of columns, coefficients and fields."""
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Words for the codes in `group` and in the names of coefficients."""
    table_only: bool = False
    """True for summary statistics, which have the field `rows` in place of an elasticity."""
    _display: Display = field(default_factory=Display)
    _covariance: Floats | None = None
    """Of the field `coefficients`. It is never written to a file."""

    @property
    def label(self) -> str:
        return f"{self.name} ({group_words(self)})" if self.group else self.name


def group_label(group: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {'(withheld)' if value is None else value}" for name, value in group.items())


def group_values(estimate: Reported) -> dict[str, Any]:
    """The group, with words in place of the codes that have them."""
    return {name: estimate.value_labels.get(name, {}).get(str(code), code) for name, code in estimate.group.items()}


def group_words(estimate: Reported) -> str:
    short = {name: words for name, words in estimate.labels.items() if len(words) <= _LONGEST_GROUP_LABEL}
    return ", ".join(group_label({short.get(name, name): value}) for name, value in group_values(estimate).items())


def factors(term: str) -> list[tuple[str, str | None]]:
    """The columns in a coefficient's name, such as `sex = 2 * age`, each with its level if it has one."""
    parts = (re.split(" ?= ?", factor, maxsplit=1) for factor in term.split(" * "))
    return [(column, level[0] if level else None) for column, *level in parts]


def term_words(term: str, labels: Mapping[str, str], value_labels: Mapping[str, Mapping[str, str]]) -> str:
    if term in labels or not any(column in labels or column in value_labels for column, _ in factors(term)):
        return labels.get(term, term)
    return " * ".join(
        labels.get(column, column) + ("" if level is None else f" = {value_labels.get(column, {}).get(level, level)}")
        for column, level in factors(term)
    )


def plain(value: Any) -> Any:
    """Only what strict JSON can hold."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
