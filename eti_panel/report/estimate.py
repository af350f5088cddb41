"""One estimate, as Python users and the release see it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import polars as pl

from eti_panel.findings import Finding, Table
from eti_panel.hints import nearest
from eti_panel.report import frames, screen
from eti_panel.report.readings import statements
from eti_panel.report.reported import Display, Reported, Step, factors, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from statsmodels.stats.contrast import ContrastResults

    from eti_panel.report.inference import Summary

_BINS = ("year", "bin", "lower", "upper", "count")


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Reported):
    """The result of one analysis for one group. Each of `fields` is an attribute too: `estimate.first_stage_f`."""

    def summary(self) -> "Summary":
        """The coefficients with their errors, p-values and intervals, under the model in words."""
        from eti_panel.report import inference

        return inference.summary(self)

    @property
    def vcov(self) -> "pd.DataFrame":
        """The covariance matrix of the coefficients, clustered as their standard errors are."""
        from eti_panel.report import inference

        return inference.covariance(self)

    def test(self, hypothesis: str | Sequence[str]) -> "ContrastResults":
        """A Wald test, as Stata's `test`: `"married = 0"`, `"elasticity = 0.4"`, or a list of those for a joint test.

        The result has `statistic` and `pvalue`.
        """
        from eti_panel.report import inference

        return inference.wald_test(self, hypothesis)

    def to_frame(self) -> pl.DataFrame:
        """One row, as in `Results.to_frame`."""
        return frames.main_frame([self])

    def plot(self) -> "Figure":
        """The estimate's own figure; without one, the estimate with its interval."""
        from eti_panel.report import figures

        return figures.panels(self) if self._display.charts else figures.side_by_side([self])

    def __getattr__(self, name: str) -> Any:
        fields = self.__dict__.get("fields", {})
        if name in fields:
            return fields[name]
        raise AttributeError(f"This estimate has no field {name!r}.{nearest(name, fields)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.fields]

    def __repr__(self) -> str:
        return screen.text([self])

    def _repr_html_(self) -> str:
        return screen.html([self])


def estimate_of(finding: Finding) -> Estimate:
    """Without disclosure control, but also without the columns that only serve it."""
    ci, regression, fields = plain(finding.ci), finding.regression, plain(finding.fields)
    tables = {table.name: _public(table) for table in finding.tables}
    if finding.table_only and tables:
        fields["rows"] = plain(tables[finding.tables[0].name].to_dicts())
    estimate = Estimate(
        name=finding.name,
        kind=finding.kind,
        group=plain(finding.group),
        elasticity=plain(finding.elasticity),
        se=plain(finding.se),
        ci=None if ci is None or None in ci else (ci[0], ci[1]),
        n=int(finding.n),
        warnings=tuple(finding.warnings),
        fields=fields,
        sample=tuple(Step(step=step, rows=int(rows)) for step, rows in finding.sample.steps),
        tables=tables,
        bins=None if finding.bins is None else _whole(finding.bins.select(_BINS), ["count"]),
        title=finding.title,
        note=finding.note,
        specification=finding.specification,
        rests_on=tuple(finding.rests_on),
        regression=plain({key: getattr(regression, key) for key in ("df", "rows", "minor")}) if regression else {},
        labels=dict(finding.labels),
        value_labels=_value_labels_in_use(finding),
        table_only=finding.table_only,
        _covariance=regression.covariance if regression else None,
    )
    titles = {table.name: table.title for table in finding.tables}
    stated = tuple(statements(estimate, chart) for chart in finding.charts)
    return replace(estimate, _display=Display(titles, finding.charts, statements=stated))


def _value_labels_in_use(finding: Finding) -> dict[str, dict[str, str]]:
    """The label of any other code could be that of a withheld group."""
    codes = [(column, str(code)) for column, code in finding.group.items()]
    levels = [factor for term in finding.fields.get("coefficients") or () for factor in factors(term)]
    used: dict[str, dict[str, str]] = {}
    for column, code in (*codes, *levels):
        if code is not None and code in finding.value_labels.get(column, {}):
            used.setdefault(column, {})[code] = finding.value_labels[column][code]
    return used


def _public(table: Table) -> pl.DataFrame:
    private = {table.persons, table.top_share} - set(table.counts)
    return _whole(table.frame.drop(name for name in private if name).fill_nan(None), table.counts)


def _whole(frame: pl.DataFrame, counts: Sequence[str]) -> pl.DataFrame:
    """Counts are integers unless weights make them fractions."""
    return frame.cast({name: pl.Int64 for name in counts if (frame[name] % 1 == 0).all()})
