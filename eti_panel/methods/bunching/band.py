"""The two estimators that set a band around the kink against its flanks: Saez's, and the log-normal one."""

from dataclasses import replace
from functools import partial

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.bounds import monotone_bounds
from eti_panel.estimators.bunching.grid import INNER, Band, Grid
from eti_panel.estimators.bunching.lognormal import fit_lognormal, lognormal_band
from eti_panel.estimators.bunching.resample import person_draws
from eti_panel.estimators.bunching.saez import fit_saez, saez_band
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.findings import Finding
from eti_panel.methods.bunching import checks, inference
from eti_panel.methods.bunching.exhibits import counts_chart, counts_table
from eti_panel.methods.bunching.histograms import default_grid
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.pooling import pooled_threshold, threshold_warnings
from eti_panel.methods.bunching.tally import Tally

_FIGURE_BINS = 15


def band_of(spec: BunchingOptions) -> Band:
    return (saez_band if spec.method == "saez" else lognormal_band)(*spec.band_and_flank)


def figure_grid(spec: BunchingOptions) -> Grid:
    """Bins for the figure, when the options name none."""
    reach = float(np.abs(np.log(band_of(spec).shares)).max()) * (2 if spec.method == "saez" else 1)
    return Grid(float(f"{reach / _FIGURE_BINS:.2g}"), -_FIGURE_BINS, _FIGURE_BINS, log=True)


def fit(
    spec: BunchingOptions, blank: Finding, tally: Tally, grid: Grid, bins: Tally | None, wide: Tally | None
) -> Finding:
    """`tally` is over the band and its flanks, `bins` over `grid`, and `wide` over the likelihood's default bins."""
    assert tally.blocks is not None
    band, blocks = band_of(spec), tally.blocks.dense()
    sums = np.vstack([blocks.sum(axis=0), person_draws(blocks, spec.draws, spec.seed)])
    sums = sums.reshape(len(sums), -1, band.size)
    moments = sums[:, :3]
    if not moments[0, 0, : 2 if spec.method == "saez" else 3].all():
        raise EstimationError("No income lies in the band, or in one of its flanks. Widen `band` or `flank`.")
    threshold = pooled_threshold(tally, band, np.array([True, False, True]))
    edges = grid.edges(threshold.income) / threshold.income
    middle, fields = (edges[1:] + edges[:-1]) / 2, inference.threshold_fields(threshold)
    if spec.method == "saez":
        saez = fit_saez(moments[:, 0], band)
        response, density = saez.response, np.where(middle < 1, saez.left[0], saez.right[0])
        fields |= inference.bound_fields(monotone_bounds(saez.mass, saez.left, saez.right) / threshold.log_ratio)
    else:
        lognormal = fit_lognormal(moments, band)
        if np.isnan((response := lognormal.response)[0]):
            raise EstimationError("The log-normal likelihood has no maximum in this sample. Widen `flank`.")
        seen = np.clip(middle, band.shares[0], band.shares[3])
        density = lognormal.density(np.log(seen) + response[0] * (seen > 1)) / seen
    fields |= inference.with_errors(dz=threshold.income * np.expm1(response))
    warnings = [*threshold_warnings(spec, tally, band), *_spills(tally, sums[0, 0], sums[0, 3])]
    finding = inference.with_estimate(blank, response / threshold.log_ratio, fields, warnings)
    if bins is None or wide is None:
        return finding
    fitted = (middle >= band.shares[0]) & (middle <= band.shares[3])
    # Saez's counterfactual is the count of each flank, so it goes when bins are suppressed.
    refit = (lambda counts: np.full(len(counts), np.nan)) if spec.method == "saez" else None
    table = counts_table(bins, grid, np.where(fitted, density * np.diff(edges), np.nan), refit)
    start, end = grid.distance(band.edges(threshold.income)[1:3], threshold.income).tolist()
    doubts = checks.against_likelihood(spec, finding, wide, default_grid(spec), partial(_again, spec, threshold))
    chart = counts_chart(grid, (start, end), "Bunching band")
    return replace(finding, tables=(table,), charts=(chart,), warnings=(*finding.warnings, *doubts))


def _again(spec: BunchingOptions, threshold: Threshold, counts: Floats) -> float:
    """The estimate on smooth counts in the likelihood's default bins. NaN if the flanks reach beyond them."""
    band, grid = band_of(spec), default_grid(spec)
    edges = grid.edges(1.0)
    if band.shares[0] < edges[0] or band.shares[3] > edges[-1]:
        return np.nan
    parts = np.exp(np.log(edges[:-1, None]) + grid.width * (np.arange(40) + 0.5) / 40)
    # Bin 0 holds those who bunch exactly, and they lie inside any band that can hold its other people.
    weights, zero = np.repeat(counts[:, None] / 40, 40, axis=1), -grid.low
    weights[zero] = min(counts[zero], (counts[zero - 1] + counts[zero + 1]) / 2) / 40
    incomes, weights = np.append(parts, 1.0), np.append(weights, counts[zero] - weights[zero].sum())
    inside = np.searchsorted(band.limits, incomes)[:, None] - 1 == np.arange(band.size)
    moments = ((np.log(incomes) ** np.arange(3)[:, None] * weights) @ inside)[None]
    found = fit_saez(moments[:, 0], band) if spec.method == "saez" else fit_lognormal(moments, band)
    return float(found.response[0]) / threshold.log_ratio


def _spills(tally: Tally, counts: Floats, inner: Floats) -> list[str]:
    """A smooth density puts little more than its share into a flank's inner part."""
    rows = sum((sums[1] for sums in tally.counts.values()), np.zeros(len(counts)))
    return [
        f"Incomes pile up just {side} the band. If those are bunchers, the estimate is too low: widen `band`."
        for side, flank in (("below", 0), ("above", 2))
        if rows[flank] and inner[flank] / counts[flank] > 1.5 * INNER + 3 * np.sqrt(INNER * (1 - INNER) / rows[flank])
    ]
