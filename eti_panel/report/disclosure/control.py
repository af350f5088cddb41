"""From all that a run found to what may leave the server. Every release file is written from what this returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from eti_panel.engine.samples import Flow
from eti_panel.estimators.arrays import Bools
from eti_panel.findings import Finding
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.report.disclosure import counts, differences, overlaps
from eti_panel.report.disclosure.bins import WINDOW
from eti_panel.report.disclosure.entries import Entry
from eti_panel.report.disclosure.ledger import Ledger
from eti_panel.report.disclosure.masking import Mask
from eti_panel.report.disclosure.statement import statement
from eti_panel.report.estimate import Estimate, estimate_of
from eti_panel.report.record import RunRecord
from eti_panel.report.reported import Step, plain
from eti_panel.report.results import Results


def control(record: RunRecord) -> Results:
    """Enter every count and every sum in one ledger, let it choose what to hide, and blank that."""
    rules, mask = record.disclosure, Mask(record.study_text)
    ledger = Ledger(rules.min_cell)
    analyses: dict[str, list[Entry]] = {}
    for finding in record.findings:
        analyses.setdefault(finding.name, []).append(Entry.enter(finding, rules, ledger))
    samples = [[entry.histogram for entry in group if entry.histogram] for group in analyses.values()]
    samples = [sample for sample in samples if sample]
    entries = [entry for group in analyses.values() for entry in group]
    overlaps.relate(samples, ledger)
    overlaps.relate_pooled([table for entry in entries for table in entry.counts_by_bin()], samples, ledger)
    close = differences.relate(entries, ledger)

    kept = [entry.finding for entry in entries if not entry.withheld]
    flows, sizes = [record.sample, *(finding.sample for finding in kept)], {finding.n for finding in kept}
    visible = [mask(step) for flow in flows for step in counts.enter_flow(flow, sizes, ledger)]
    released = sizes | {rows for flow in flows for _, rows in flow.steps}
    released |= {count for group in analyses.values() for count in counts.described(group)}
    counts.enter_groups(analyses.values(), released, ledger)
    counts.enter_account(record.account, ledger)

    release = _Release(rules, ledger, ledger.hidden(), mask)
    results = Results(
        tuple(estimate for group in analyses.values() for estimate in release.analysis(group)),
        release.flow(record.sample),
        counts.released_account(record.account, ledger, release.hidden, mask),
        tuple(map(mask, record.warnings)),
    )
    return replace(results, disclosure=statement(results, rules, list(dict.fromkeys(visible)), close))


@dataclass(frozen=True)
class _Release:
    rules: DisclosureOptions
    ledger: Ledger
    hidden: Bools
    mask: Mask

    def analysis(self, entries: Sequence[Entry]) -> list[Estimate]:
        """Groups that are too small share one entry without a label, since a rare label can name a person."""
        estimates, unnamed = [], []
        few = f"fewer than {self.rules.min_cell} persons"
        for entry in entries:
            finding = entry.finding
            if not entry.withheld:
                estimates.append(self._estimate(entry))
            elif set(finding.group) <= {"year"}:
                estimates.append(_withheld(finding, finding.group, f"Withheld: it rests on {few}."))
            else:
                unnamed = [
                    _withheld(finding, dict.fromkeys(finding.group), f"Withheld: one or more groups rest on {few}.")
                ]
        return estimates + unnamed

    def flow(self, flow: Flow) -> tuple[Step, ...]:
        return tuple(
            Step(step=self.mask(step), rows=counts.shown(rows, self.ledger, self.hidden)) for step, rows in flow.steps
        )

    def _estimate(self, entry: Entry) -> Estimate:
        finding, histogram = entry.finding, entry.histogram
        estimate = estimate_of(entry.suppressed(self.hidden, self.rules))
        if histogram and WINDOW in histogram.sums and self.ledger.is_sensitive(histogram.sums[WINDOW]):
            reason = f"Withheld: fewer than {self.rules.min_cell} persons are in the window."
            estimate = replace(_withheld(finding, finding.group, reason), bins=estimate.bins)
        blank_rows = {name: int(rows.sum()) for name, rows in entry.blank_rows(self.hidden).items()}
        lost = [name for name, value in plain(finding.fields).items() if estimate.fields.get(name) != value]
        return replace(
            self._masked(estimate),
            n=counts.shown(finding.n, self.ledger, self.hidden),
            sample=self.flow(finding.sample),
            _display=replace(estimate._display, blank_rows=blank_rows, changed_fields=tuple(lost)),
        )

    def _masked(self, estimate: Estimate) -> Estimate:
        """Any of these can quote a condition of the study."""
        texts = ("group", "warnings", "specification", "rests_on", "regression", "labels", "fields")
        return replace(
            estimate,
            tables={name: self.mask.frame(frame) for name, frame in estimate.tables.items()},
            **{name: self._mask_all(getattr(estimate, name)) for name in texts},
        )

    def _mask_all(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._mask_all(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(map(self._mask_all, value))
        return self.mask(value) if isinstance(value, str) else value


def _withheld(finding: Finding, group: Mapping[str, Any], reason: str) -> Estimate:
    words: dict[str, Any] = {"title": finding.title, "note": finding.note, "table_only": finding.table_only}
    return Estimate(finding.name, finding.kind, plain(group), warnings=(reason,), withheld=True, **words)
