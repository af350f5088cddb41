"""One finding: the cells that it enters in the ledger, and what is left of it once some are hidden."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.findings import Finding, Table
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.report.disclosure.bins import WINDOW, Histogram, is_pooled, stand_ins
from eti_panel.report.disclosure.ledger import Ledger, Worth

_COARSE_DIGITS = 2
"""Of the checks beside a bunching estimate. Each is another function of the hidden bins, and many would fix them."""


@dataclass(frozen=True)
class Entry:
    finding: Finding
    withheld: bool
    sizes: list[int]
    """The cells of `n` and of the flow."""
    histogram: Histogram | None
    rows: Mapping[str, Ints]
    """For each table that counts persons: the cell of each row."""
    described: list[int]
    """For a finding that is only a table: the cell of each row's `n`."""

    @classmethod
    def enter(cls, finding: Finding, rules: DisclosureOptions, ledger: Ledger) -> "Entry":
        size, bins = ledger.count(finding.n, sensitive=finding.persons < ledger.min_cell), finding.bins
        histogram = Histogram.enter(finding, bins, ledger) if bins is not None and bins.height else None
        rows = {}
        for table in finding.tables:
            if histogram and is_pooled(table):
                rows[table.name] = histogram.cells_of(table)
            elif table.persons or table.top_share:
                rows[table.name] = cells = _enter_rows(table, finding, rules, ledger)
                # Counts add up to a total, and means of amounts to an overall mean. Means by bin have none.
                # Nor have the statistics of different variables.
                if table.counts or (table.top_share and "bin" not in table.keys and not finding.table_only):
                    whole = finding.n in [table.frame[name].sum() for name in table.counts]
                    ledger.equate([size] if whole else ledger.add([finding.persons], Worth.FIELD), cells)
        # A year without any row has only a reason to give, and that describes nobody.
        empty_year = finding.n == 0 and set(finding.group) <= {"year"}
        sizes = [size, *(ledger.count(count) for _, count in finding.sample.steps)]
        described = finding.tables[0].frame["n"] if finding.table_only and finding.tables else ()
        withheld = finding.persons < ledger.min_cell and not empty_year
        return cls(finding, withheld, sizes, histogram, rows, [ledger.count(count or 0) for count in described])

    def counts_by_bin(self) -> list[Floats]:
        """Tables that are histograms in a finding without yearly bins: rows of bin, next bin, count and cell."""
        tables = [table for table in self.finding.tables if table.counts and "bin" in table.keys and not self.histogram]
        return [
            np.column_stack([table.frame["bin"], table.frame["bin"] + 1, table.frame[table.counts[0]], cells])
            for table in tables
            if (cells := self.rows.get(table.name)) is not None
        ]

    def blank_rows(self, hidden: Bools) -> dict[str, Bools]:
        blank = {name: hidden[cells] for name, cells in self.rows.items()}
        # A mean at full precision shows its denominator, so it goes with its count, or one that is close to it.
        if self.described:
            blank[self.finding.tables[0].name] |= hidden[self.described] | hidden[self.sizes[0]]
        for counts in (table for table in self.finding.tables if is_pooled(table) and table.name in blank):
            gone = counts.frame["bin"].to_numpy()[blank[counts.name]]
            for table in (other for other in self.finding.tables if "bin" in other.keys and other.name in blank):
                blank[table.name] = blank[table.name] | np.isin(table.frame["bin"].to_numpy(), gone)
        return blank

    def suppressed(self, hidden: Bools, rules: DisclosureOptions) -> Finding:
        """The finding with its hidden fields, table rows and bins blank."""
        finding, histogram, blank = self.finding, self.histogram, self.blank_rows(hidden)
        thin = {path for path, persons in finding.support.items() if persons < rules.min_cell}
        thin |= {path for path, share in finding.top_shares.items() if rules.dominance and share > rules.dominance}
        # A field that lists a table's rows loses those that the table does.
        listed = {name: rows for name, rows in blank.items() if isinstance(finding.fields.get(name), list | tuple)}
        thin |= {(name, str(place)) for name, rows in listed.items() for place in np.flatnonzero(rows)}
        fields = {**_without(finding.fields, thin), **dict.fromkeys(finding.counts if hidden[self.sizes].any() else ())}
        tables = [self._table(table, blank.get(table.name), hidden) for table in finding.tables]
        finding = _for_coefficients(finding, list(fields.get("coefficients") or ()))
        if histogram is None:
            return replace(finding, fields=fields, tables=tuple(tables))
        fields |= {name: None for name, cell in histogram.sums.items() if hidden[cell]}
        if hidden[histogram.pooled].any():
            fields |= {name: _coarse(value) for name, value in fields.items() if "bounds" in name}
            coarse = cs.float().round_sig_figs(_COARSE_DIGITS)
            tables = [
                table if table.name in blank else replace(table, frame=table.frame.with_columns(coarse))
                for table in tables
            ]
        bins = _blank(histogram.bins, ["count"], hidden[histogram.yearly])
        return replace(finding, fields=fields, tables=tuple(tables), bins=bins)

    def _table(self, table: Table, blank: Bools | None, hidden: Bools) -> Table:
        if blank is None:
            return replace(
                table, frame=_blank(table.frame, table.counts, np.full(len(table.frame), hidden[self.sizes[0]]))
            )
        frame = _blank(table.frame, [name for name in table.frame.columns if name not in table.keys], blank)
        if not table.keys:
            return replace(table, frame=frame.filter(~blank))
        if table.refit and blank.any():
            histogram = self.histogram
            totals_shown = histogram is not None and not hidden[[histogram.total, *histogram.sums.values()]].any()
            counts = stand_ins(table, blank, self.finding.bin_sums.get(WINDOW), totals_shown)
            curves = table.refit(np.where(blank, np.nan, counts) if table.refit_skips else counts)
            frame = frame.with_columns(pl.Series(name, curve, nan_to_null=True) for name, curve in curves.items())
        return replace(table, frame=frame)


def _enter_rows(table: Table, finding: Finding, rules: DisclosureOptions, ledger: Ledger) -> Ints:
    frame = table.frame
    persons = frame[table.persons].fill_null(0).to_numpy() if table.persons else np.full(len(frame), finding.persons)
    # Among counts a zero shows where the data end. Elsewhere an empty row has nothing to hide.
    sensitive = (persons < ledger.min_cell) & ((persons > 0) | bool(table.counts))
    if rules.dominance and table.top_share:
        sensitive |= frame[table.top_share].fill_nan(None).fill_null(0).to_numpy() > rules.dominance
    return ledger.add(persons, Worth.CELL, sensitive)


def _blank(frame: pl.DataFrame, columns: Sequence[str], rows: Bools) -> pl.DataFrame:
    return frame.with_columns(pl.when(pl.Series(~rows)).then(pl.col(name)).alias(name) for name in columns)


def _without(value: Any, paths: set[tuple[str, ...]], parent: tuple[str, ...] = ()) -> Any:
    """An entry goes with its key, which can be the label of a rare category. In a list, the key is the place."""
    if not any(path[: len(parent)] == parent for path in paths):
        return value
    if isinstance(value, Mapping):
        kept = (key for key in value if (*parent, str(key)) not in paths)
        return {key: _without(value[key], paths, (*parent, str(key))) for key in kept}
    if isinstance(value, list | tuple):
        places = (place for place in range(len(value)) if (*parent, str(place)) not in paths)
        return [_without(value[place], paths, (*parent, str(place))) for place in places]
    return value


def _for_coefficients(finding: Finding, shown: Sequence[str]) -> Finding:
    """A coefficient that is left out takes its label and its covariances with it."""
    names, regression = list(finding.fields.get("coefficients") or ()), finding.regression
    if regression and regression.covariance is not None and names:
        places = [names.index(name) for name in shown]
        regression = replace(regression, covariance=regression.covariance[np.ix_(places, places)])
    if regression:
        regression = replace(regression, minor=tuple(name for name in regression.minor if name in shown))
    labels = {name: words for name, words in finding.labels.items() if name in shown or name not in names}
    return replace(finding, regression=regression, labels=labels)


def _coarse(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_coarse(item) for item in value]
    return float(f"{value:.{_COARSE_DIGITS}g}") if isinstance(value, float) else value
