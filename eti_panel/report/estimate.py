"""One estimate, as Python users and the release see it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import polars as pl

from eti_panel.findings import Chart, Finding, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eti_panel.report.results import Results

COMMON = ("name", "kind", "group", "elasticity", "se", "ci", "n", "warnings")
_BINS = ("year", "bin", "lower", "upper", "count")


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


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """The result of one analysis for one group. Each of `fields` is an attribute too: `estimate.first_stage_f`."""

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
    _display: Display = field(default_factory=Display)

    @property
    def label(self) -> str:
        return f"{self.name} ({group_label(self.group)})" if self.group else self.name

    def to_frame(self) -> pl.DataFrame:
        """One row, as in `Results.to_frame`."""
        return self._alone().to_frame()

    def plot(self) -> "Figure":
        """The estimate's own figure; without one, the estimate with its interval."""
        from eti_panel.report.figures import panels

        return panels(self) if self._display.charts else self._alone().plot()

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("fields", ()):
            return self.fields[name]
        raise AttributeError(f"This estimate has no field {name!r}.")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.fields]

    def __repr__(self) -> str:
        return repr(self._alone())

    def _repr_html_(self) -> str:
        return self._alone()._repr_html_()

    def _alone(self) -> "Results":
        from eti_panel.report.results import Results

        return Results((self,))


def estimate_of(finding: Finding) -> Estimate:
    """Without disclosure control, but also without the columns that only serve it."""
    ci = plain(finding.ci)
    return Estimate(
        name=finding.name,
        kind=finding.kind,
        group=plain(finding.group),
        elasticity=plain(finding.elasticity),
        se=plain(finding.se),
        ci=None if ci is None or None in ci else (ci[0], ci[1]),
        n=int(finding.n),
        warnings=tuple(finding.warnings),
        fields=plain(finding.fields),
        sample=tuple(Step(step=step, rows=int(rows)) for step, rows in finding.sample.steps),
        tables={table.name: _public(table) for table in finding.tables},
        bins=None if finding.bins is None else _whole(finding.bins.select(_BINS), ["count"]),
        _display=Display({table.name: table.title for table in finding.tables}, finding.charts),
    )


def _public(table: Table) -> pl.DataFrame:
    private = {table.persons, table.top_share} - set(table.counts)
    return _whole(table.frame.drop(name for name in private if name).fill_nan(None), table.counts)


def _whole(frame: pl.DataFrame, counts: Sequence[str]) -> pl.DataFrame:
    """Counts are integers unless weights make them fractions."""
    return frame.cast({name: pl.Int64 for name in counts if (frame[name] % 1 == 0).all()})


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


def group_label(group: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {'(withheld)' if value is None else value}" for name, value in group.items())
