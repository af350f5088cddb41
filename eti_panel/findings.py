"""What an analysis hands to the report: plain data, before disclosure control."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from eti_panel.engine.samples import Flow
from eti_panel.estimators.arrays import Floats, Ints

CURVE = "specification_curve"
"""The table that sums up a whole analysis, and not the one finding that carries it."""


@dataclass(frozen=True)
class Table:
    """Aggregates that go with an estimate. They hold no minimum, maximum or single person's value."""

    name: str
    """Our own slug, unique within the finding."""
    title: str
    frame: pl.DataFrame
    persons: str | None = None
    """The column with the distinct persons behind each row. None when every row rests on the whole sample."""
    keys: tuple[str, ...] = ()
    """Columns that do not come from people's values, and so stay when a row is suppressed."""
    top_share: str | None = None
    """For rows with means or totals: the column with the largest person's share of the row's absolute total."""
    counts: tuple[str, ...] = ()
    """Columns that count rows or weights, and so add up to totals released elsewhere."""
    refit: Callable[[Floats], Mapping[str, Floats]] | None = None
    """Recomputes the columns that are fitted to the first of `counts`, such as a counterfactual, from other counts.

    A fitted curve gives away the counts behind it, so a release refits it without the suppressed ones.
    """
    refit_skips: bool = False
    """Whether `refit` takes NaN for a suppressed count. Otherwise it gets a stand-in."""
    sketches: Ints | None = None
    """For rows with means: `engine.sketches` of the sets of people behind each, with shape (rows, sets, buckets).

    A release compares them with those of other analyses' tables of this name, whose difference could show a few people.
    """


@dataclass(frozen=True)
class Mark:
    kind: Literal["points", "line", "steps", "bars", "band", "errors"]
    """A band or error bars take the color of the mark that follows them."""
    y: str
    label: str = ""
    y_high: str | None = None
    """The upper edge of a band or of error bars, whose lower edge is `y`."""


@dataclass(frozen=True)
class Line:
    """A fitted line, drawn with its slope. Disclosure control does not check it, so it rests on the whole sample."""

    slope: float
    intercept: float = 0.0
    se: float | None = None
    """Of the slope."""


@dataclass(frozen=True)
class Chart:
    """A figure as data. It is drawn from the named table after disclosure control, and from nothing else."""

    table: str
    title: str
    x: str
    marks: tuple[Mark, ...]
    x_label: str
    y_label: str
    rules: tuple[float, ...] = ()
    """Vertical lines, such as a kink."""
    shaded: tuple[float, float] | None = None
    """A range of x to shade, such as the bunching window."""
    shaded_label: str = ""
    """What the shading means, for the legend."""
    rules_label: str = ""
    levels: tuple[float, ...] = ()
    """Horizontal lines, such as zero."""
    fitted: Line | None = None
    states: tuple[str, ...] = ()
    """What the figure prints, with standard errors: "elasticity", or names of fields. It reads the released values."""


@dataclass(frozen=True)
class Regression:
    """What tables and tests need beyond the field `coefficients`, which is `{name: {"estimate", "se"}}`."""

    df: int | None = None
    """Of the t distribution behind intervals and p-values. None for the normal."""
    covariance: Floats | None = None
    """In the order of `coefficients`."""
    rows: Mapping[str, str] = field(default_factory=dict)
    """The foot of a regression table, in a few words each: `{"Instrument": "Lag 2", "Fixed effects": "year"}`."""
    minor: tuple[str, ...] = ()
    """The coefficients that a table shows only if `keep` names them, such as the pieces of a spline."""


@dataclass(frozen=True)
class Finding:
    """One estimate. For a group that cannot be estimated, `elasticity` is None and `warnings` says why."""

    name: str
    kind: str
    group: Mapping[str, Any] = field(default_factory=dict)
    elasticity: float | None = None
    se: float | None = None
    ci: tuple[float, float] | None = None
    """The 95% interval."""
    n: int = 0
    """Rows used."""
    persons: int = 0
    """Distinct persons behind the estimate, or in the group if it could not be estimated."""
    warnings: tuple[str, ...] = ()
    fields: Mapping[str, Any] = field(default_factory=dict)
    """The further fields of this kind in `results.json`: numbers, text, None, lists and dicts."""
    sample: Flow = field(default_factory=Flow)
    """From the rows of the register or panel to the rows used."""
    tables: tuple[Table, ...] = ()
    charts: tuple[Chart, ...] = ()
    bins: pl.DataFrame | None = None
    """Bunching's yearly bins: year, bin, lower, upper, count (weighted, if there are weights), persons.

    Their sums over the years belong in a table with the columns bin, count and persons.
    """
    bin_sums: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """For `excess_mass` and like fields: the bins, both ends included, whose observed total the field gives away."""
    counts: tuple[str, ...] = ()
    """Those of `fields` that count rows, persons or clusters, and so are withheld with `n` or a step of `sample`."""
    support: Mapping[tuple[str, ...], int] = field(default_factory=dict)
    """The persons behind entries of `fields` that rest on part of the sample, by their path of keys.

    The coefficient of a category is one: `{("coefficients", "status=widowed"): 4}`.
    """
    top_shares: Mapping[tuple[str, ...], float] = field(default_factory=dict)
    """For entries of `fields` that are means or totals of amounts: the largest person's share, by path of keys."""
    specification: str = ""
    """The analysis in words. It quotes no count and no value from the data, which disclosure control would miss."""
    rests_on: tuple[str, ...] = ()
    """What the estimate assumes, a plain sentence each."""
    regression: Regression | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    """Words for the names of coefficients, columns and fields: `{"dlog_ntr": "Change in log net-of-tax rate"}`."""
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a column of `group` or of a coefficient `column=code`: the words for each code, as text."""
    table_only: bool = False
    """There is no estimate, and the first of `tables` is the result. Its groups are stacked in `tables/NAME`."""
    title: str = ""
    note: str = ""
    """The study's keys. `dispatch.estimate` fills both."""

    def __post_init__(self) -> None:
        # A column of codes becomes floats when any analysis computes with it.
        whole = {key: int(code) for key, code in self.group.items() if isinstance(code, float) and code.is_integer()}
        object.__setattr__(self, "group", {**self.group, **whole})
