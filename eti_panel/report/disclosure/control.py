"""From all that a run found to what may leave the server. Every release file is written from what this returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from eti_panel.engine.samples import Flow
from eti_panel.estimators.arrays import Bools, Ints
from eti_panel.findings import Finding, Table
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.report.disclosure import counts, overlaps
from eti_panel.report.disclosure.bins import WINDOW, Histogram, is_pooled
from eti_panel.report.disclosure.ledger import Ledger, Worth
from eti_panel.report.disclosure.masking import Mask
from eti_panel.report.disclosure.statement import statement
from eti_panel.report.estimate import Estimate, Step, estimate_of, plain
from eti_panel.report.record import RunRecord
from eti_panel.report.results import Results


@dataclass(frozen=True)
class _Entry:
    """A finding with its cells in the ledger."""

    finding: Finding
    histogram: Histogram | None
    rows: dict[str, Ints]
    """For each table that counts persons: the cell of each row."""


def control(record: RunRecord) -> Results:
    rules, mask = record.disclosure, Mask(record.study_text)
    ledger = Ledger(rules.min_cell)
    entries = [_enter(finding, rules, ledger) for finding in record.findings]
    analyses: dict[str, list[_Entry]] = {}
    for entry in entries:
        analyses.setdefault(entry.finding.name, []).append(entry)
    samples = [[own.histogram for own in group if own.histogram] for group in analyses.values()]
    overlaps.relate([sample for sample in samples if sample], ledger)

    kept = [finding for finding in record.findings if finding.persons >= rules.min_cell]
    flows, sizes = [record.sample, *(finding.sample for finding in kept)], {finding.n for finding in kept}
    visible = [mask(step) for flow in flows for step in counts.enter_flow(flow, sizes, ledger)]
    released = sizes | {rows for flow in flows for _, rows in flow.steps}
    counts.enter_groups([[own.finding for own in group] for group in analyses.values()], released, ledger)
    counts.enter_account(record.account, ledger)

    release = _Release(ledger, ledger.hidden(), mask)
    estimates = tuple(estimate for group in analyses.values() for estimate in release.analysis(group))
    results = Results(
        estimates,
        release.flow(record.sample),
        counts.released_account(record.account, ledger, release.hidden, mask),
        tuple(map(mask, record.warnings)),
    )
    return replace(results, disclosure=statement(results, rules, list(dict.fromkeys(visible))))


def _enter(finding: Finding, rules: DisclosureOptions, ledger: Ledger) -> _Entry:
    size = ledger.count(finding.n, sensitive=finding.persons < rules.min_cell)
    bins = finding.bins
    histogram = Histogram.enter(finding, bins, ledger) if bins is not None and bins.height else None
    rows = {}
    for table in finding.tables:
        if histogram and is_pooled(table):
            rows[table.name] = histogram.cells_of(table)
        elif table.persons or table.top_share:
            rows[table.name] = cells = _enter_rows(table, finding, rules, ledger)
            totals = [table.frame[name].sum() for name in table.counts]
            if totals:
                ledger.equate([size] if finding.n in totals else ledger.add([finding.persons], Worth.FIELD), cells)
    return _Entry(finding, histogram, rows)


def _enter_rows(table: Table, finding: Finding, rules: DisclosureOptions, ledger: Ledger) -> Ints:
    frame = table.frame
    persons = frame[table.persons].fill_null(0).to_numpy() if table.persons else np.full(len(frame), finding.persons)
    sensitive = persons < rules.min_cell
    if rules.dominance and table.top_share:
        sensitive |= frame[table.top_share].fill_null(0).to_numpy() > rules.dominance
    return ledger.add(persons, Worth.CELL, sensitive)


@dataclass(frozen=True)
class _Release:
    ledger: Ledger
    hidden: Bools
    mask: Mask

    def analysis(self, entries: Sequence[_Entry]) -> list[Estimate]:
        """Groups that are too small share one entry without a label, since a rare label can name a person."""
        estimates, unnamed = [], []
        few = f"fewer than {self.ledger.min_cell} persons"
        for entry in entries:
            own = entry.finding
            if own.persons >= self.ledger.min_cell:
                estimates.append(self._estimate(entry))
            elif set(own.group) <= {"year"}:
                estimates.append(_withheld(own, own.group, f"Withheld: it rests on {few}."))
            else:
                unnamed = [_withheld(own, dict.fromkeys(own.group), f"Withheld: one or more groups of {few}.")]
        return estimates + unnamed

    def flow(self, flow: Flow) -> tuple[Step, ...]:
        return tuple(
            Step(step=self.mask(step), rows=counts.shown(rows, self.ledger, self.hidden)) for step, rows in flow.steps
        )

    def _estimate(self, entry: _Entry) -> Estimate:
        finding, histogram = entry.finding, entry.histogram
        n = counts.shown(finding.n, self.ledger, self.hidden)
        blank = [name for name, cell in histogram.sums.items() if self.hidden[cell]] if histogram else []
        blank += finding.counts if n is None else ()
        bins = finding.bins
        estimate = estimate_of(
            replace(
                finding,
                warnings=tuple(map(self.mask, finding.warnings)),
                fields={**finding.fields, **dict.fromkeys(blank)},
                tables=tuple(replace(table, frame=self._table(table, entry)) for table in finding.tables),
                bins=_blank(histogram.bins, ["count"], self.hidden[histogram.yearly]) if histogram else bins,
            )
        )
        blank_rows = {name: int(self.hidden[cells].sum()) for name, cells in entry.rows.items()}
        display = replace(estimate._display, blank_rows=blank_rows)
        estimate = replace(estimate, n=n, sample=self.flow(finding.sample), _display=display)
        if histogram and WINDOW in histogram.sums and self.ledger.is_sensitive(histogram.sums[WINDOW]):
            reason = f"Withheld: fewer than {self.ledger.min_cell} persons are in the window."
            return replace(_withheld(finding, finding.group, reason), n=n, sample=estimate.sample, bins=estimate.bins)
        return estimate

    def _table(self, table: Table, entry: _Entry) -> pl.DataFrame:
        frame, histogram = table.frame, entry.histogram
        values = [name for name in frame.columns if name not in table.keys]
        if table.name not in entry.rows:
            # Estimates under many windows differ by single bins.
            if histogram and self.hidden[histogram.pooled].any():
                frame = frame.with_columns((cs.float() & cs.by_name(values)).round_sig_figs(2))
            n_hidden = self.hidden[self.ledger.count(entry.finding.n)]
            return _blank(frame, table.counts, np.full(len(frame), n_hidden))
        hidden = self.hidden[entry.rows[table.name]]
        frame = _blank(frame, values, hidden)
        if histogram and is_pooled(table) and hidden.any():
            if table.refit is None:
                return _blank(frame, [name for name in values if name != "count"], np.ones(len(frame), np.bool_))
            curves = table.refit(histogram.stand_ins(table, self.hidden))
            frame = frame.with_columns(pl.Series(name, curve, nan_to_null=True) for name, curve in curves.items())
        return frame


def _withheld(finding: Finding, group: Mapping[str, Any], reason: str) -> Estimate:
    return Estimate(finding.name, finding.kind, plain(group), warnings=(reason,), withheld=True)


def _blank(frame: pl.DataFrame, columns: Sequence[str], rows: Bools) -> pl.DataFrame:
    return frame.with_columns(pl.when(pl.Series(~rows)).then(pl.col(name)).alias(name) for name in columns)
