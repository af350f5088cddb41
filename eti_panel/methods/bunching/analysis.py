"""`[[bunching]]`: count people around a threshold, and turn the excess into an elasticity."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median

from eti_panel.engine.keys import GroupKey
from eti_panel.errors import EstimationError
from eti_panel.estimators.bunching.grid import Band, Grid
from eti_panel.findings import Finding
from eti_panel.methods.bunching import band, likelihood, polynomial
from eti_panel.methods.bunching.counts import tally_counts
from eti_panel.methods.bunching.exhibits import anatomy, counts_table, yearly_bins
from eti_panel.methods.bunching.histograms import default_grid, default_range
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.pooling import check_thresholds
from eti_panel.methods.bunching.rows import tally_register
from eti_panel.methods.bunching.tally import Tallies, Tally
from eti_panel.methods.bunching.wording import described
from eti_panel.methods.inputs import Inputs, required

_OF_THE_FIT = (
    "method",
    "band",
    "flank",
    "window",
    "t_value",
    "max_excluded",
    "degree",
    "round_numbers",
    "extra_bins",
    "draws",
)
"""The keys that binning does not get to see, so that its result holds for all their values."""


def estimate(specs: Sequence[BunchingOptions], inputs: Inputs) -> list[Finding]:
    return [finding for spec in specs for finding in _estimate(spec, inputs)]


def _estimate(spec: BunchingOptions, inputs: Inputs) -> list[Finding]:
    def count(ranges: Grid | Band) -> Tallies:
        register, binning = required(inputs.register, "a register"), spec.model_copy(update=dict.fromkeys(_OF_THE_FIT))
        build = partial(tally_register, binning, ranges, register, inputs.tax, inputs.workers)
        return inputs.reuse("bins", (binning, ranges), build)

    warnings: tuple[str, ...] = ()
    if spec.counts:
        table = tally_counts(spec, inputs.tax)
        grid, tallies, warnings = table.grid, table.tallies, table.warnings
    else:
        grid = _grid(spec, count)
        tallies = count(grid if spec.binned else band.band_of(spec))
    if not tallies.groups:
        raise EstimationError(f"[[bunching]] '{spec.name}': {tallies.flow.describe()}.")
    shown, wide = None, None
    if inputs.diagnostics:
        shown, wide = (tallies, None) if spec.binned else (count(grid), count(default_grid(spec)))

    findings = []
    for key in sorted(tallies.groups):
        bins, around = (None if each is None else each.groups[key] for each in (shown, wide))
        finding = _fitted(spec, _blank(spec, key, tallies), tallies.groups[key], grid, bins, around)
        finding = described(finding, spec, grid)
        finding = replace(finding, warnings=(*finding.warnings, *warnings))
        if bins is not None:
            tables, charts = anatomy(bins, grid)
            finding = replace(finding, tables=finding.tables + tables, charts=finding.charts + charts)
            finding = replace(finding, bins=yearly_bins(bins, grid) if spec.binned or spec.width else None)
        findings.append(finding)
    return findings


def _grid(spec: BunchingOptions, count: Callable[[Grid], Tallies]) -> Grid:
    """The bins of the estimate, or of a band estimator's figure."""
    if not spec.width:
        grid = default_grid(spec) if spec.binned else band.figure_grid(spec)
        return replace(grid, low=spec.range[0], high=spec.range[1]) if spec.range else grid
    grid = Grid.of(spec.width, spec.range or (0, 0), spec.bins, spec.scale == "log")
    if spec.range:
        return grid
    kink = spec.kink if isinstance(spec.kink, float) else 1.0
    if not grid.log and not isinstance(spec.kink, float):
        # Only a pass over the register shows where its kinks lie.
        kinks = [kink for tally in count(default_grid(spec)).groups.values() for kink in tally.kinks]
        kink = median([kink.threshold.income for kink in kinks] or [1.0])
    low, high = default_range(grid, kink, spec.notch)
    return replace(grid, low=low, high=high)


def _blank(spec: BunchingOptions, key: GroupKey, tallies: Tallies) -> Finding:
    tally, flow = tallies.groups[key], tallies.flow
    if not spec.counts:
        flow = flow.then("in the group", tally.rows) if spec.by else flow
        flow = flow.then("near the threshold", tally.used)
    group = dict(zip(spec.by, key, strict=True))
    return Finding(spec.name, spec.kind, group, n=tally.used, persons=tally.persons, sample=flow)


def _fitted(
    spec: BunchingOptions, blank: Finding, tally: Tally, grid: Grid, bins: Tally | None, wide: Tally | None
) -> Finding:
    """`bins` holds the counts on `grid` that the figure shows. Without it there are no tables or figures."""
    try:
        check_thresholds(spec, tally)
        if not spec.binned:
            return band.fit(spec, blank, tally, grid, bins, wide)
        fit = polynomial.fit if spec.method == "polynomial" else likelihood.fit
        return fit(spec, blank, tally, grid, exhibits=bins is not None)
    except EstimationError as error:
        if not spec.by:
            raise EstimationError(f"[[bunching]] '{spec.name}': {error}") from None
        tables = (counts_table(bins, grid),) if bins else ()
        return replace(blank, persons=max(tally.members, tally.persons), warnings=(str(error),), tables=tables)
