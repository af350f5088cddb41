"""`[[bunching]]`: count people around a threshold, and turn the excess into an elasticity."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from eti_panel.engine.keys import GroupKey
from eti_panel.errors import EstimationError
from eti_panel.estimators.bunching.grid import Band, Grid
from eti_panel.findings import Finding
from eti_panel.methods.bunching import band, polynomial
from eti_panel.methods.bunching.counts import tally_counts
from eti_panel.methods.bunching.exhibits import anatomy, counts_table, yearly_bins
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.pooling import check_thresholds
from eti_panel.methods.bunching.rows import tally_register
from eti_panel.methods.bunching.tally import Tallies, Tally
from eti_panel.methods.inputs import Inputs, required

_OF_THE_FIT = ("window", "t_value", "max_excluded", "degree", "correction", "round_numbers", "extra_bins", "draws")
"""The keys that binning does not get to see, so that its result holds for all their values."""


def estimate(specs: Sequence[BunchingOptions], inputs: Inputs) -> list[Finding]:
    return [finding for spec in specs for finding in _estimate(spec, inputs)]


def _estimate(spec: BunchingOptions, inputs: Inputs) -> list[Finding]:
    def count(ranges: Grid | Band) -> Tallies:
        register, binning = required(inputs.register, "a register"), spec.model_copy(update=dict.fromkeys(_OF_THE_FIT))
        build = partial(tally_register, binning, ranges, register, inputs.tax, inputs.workers)
        return inputs.reuse("bins", (binning, ranges), build)

    warnings: tuple[str, ...] = ()
    grid = Grid.of(spec.width, spec.range, spec.bins, spec.scale == "log") if spec.width and spec.range else None
    if spec.counts:
        table = tally_counts(spec, inputs.tax)
        grid, tallies, warnings = table.grid, table.tallies, table.warnings
    else:
        tallies = count(grid if grid and spec.method == "polynomial" else band.band_of(spec))
    if not tallies.groups:
        raise EstimationError(f"[[bunching]] '{spec.name}': {tallies.flow.describe()}.")
    shown = grid or band.figure_grid(spec)
    binned = tallies if spec.method == "polynomial" or not inputs.diagnostics else count(shown)

    findings = []
    for key in sorted(tallies.groups):
        tally, bins = tallies.groups[key], binned.groups[key] if inputs.diagnostics else None
        finding = _fitted(spec, _blank(spec, key, tallies), tally, shown, bins)
        finding = replace(finding, warnings=(*finding.warnings, *warnings))
        if bins is not None:
            tables, charts = anatomy(bins, shown)
            finding = replace(finding, tables=finding.tables + tables, charts=finding.charts + charts)
            finding = replace(finding, bins=yearly_bins(bins, shown) if grid else None)
        findings.append(finding)
    return findings


def _blank(spec: BunchingOptions, key: GroupKey, tallies: Tallies) -> Finding:
    tally, flow = tallies.groups[key], tallies.flow
    if not spec.counts:
        flow = flow.then("in the group", tally.rows) if spec.by else flow
        flow = flow.then("near the threshold", tally.used)
    group = dict(zip(spec.by, key, strict=True))
    return Finding(spec.name, spec.kind, group, n=tally.used, persons=tally.persons, sample=flow)


def _fitted(spec: BunchingOptions, blank: Finding, tally: Tally, grid: Grid, bins: Tally | None) -> Finding:
    """`bins` holds the counts on `grid` that the figure shows. Without it there are no tables or figures."""
    try:
        check_thresholds(spec, tally)
        if spec.method == "polynomial":
            return polynomial.fit(spec, blank, tally, grid, exhibits=bins is not None)
        return band.fit(spec, blank, tally, grid, bins)
    except EstimationError as error:
        if not spec.by:
            raise EstimationError(f"[[bunching]] '{spec.name}': {error}") from None
        tables = (counts_table(bins, grid),) if bins else ()
        return replace(blank, persons=max(tally.members, tally.persons), warnings=(str(error),), tables=tables)
