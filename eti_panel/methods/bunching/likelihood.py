"""Bunching by a likelihood on bins, which estimates the frictions with the elasticity."""

from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.bunching.grid import Grid
from eti_panel.estimators.bunching.likelihood.estimate import LikelihoodFit, fit_likelihood
from eti_panel.estimators.bunching.likelihood.frictions import ASIDE, FLAT
from eti_panel.estimators.bunching.likelihood.histograms import Histograms
from eti_panel.estimators.bunching.likelihood.scoring import MAX_ELASTICITY
from eti_panel.estimators.bunching.likelihood.search import Choices
from eti_panel.estimators.bunching.resample import Z
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.findings import Finding, Mark, Table
from eti_panel.hints import counted
from eti_panel.methods.bunching import inference
from eti_panel.methods.bunching.exhibits import counts_chart, counts_table
from eti_panel.methods.bunching.histograms import beyond_ends, fit_tally, histograms
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.pooling import pooled_threshold
from eti_panel.methods.bunching.tally import Tally

NO_RESPONSE = (
    "No response found: there is no hole above the notch. If nearly everyone is inert, the elasticity of the rest "
    "cannot be seen."
)
_SHORT = 0.18
"""In log points. The widest miss that bins can show is a seventh of their span, and real misses reach 2.5%."""
_WHO = {
    0: "everyone misses, normally",
    FLAT: "everyone misses, uniformly",
    -1: "bunchers land below",
    1: "bunchers land above",
    ASIDE: "bunchers land at a distance",
}


def fit(spec: BunchingOptions, blank: Finding, tally: Tally, grid: Grid, exhibits: bool) -> Finding:
    data = histograms(spec, tally, grid)
    choices = Choices(None if spec.degree == "bic" else spec.degree, spec.round_numbers)
    found = fit_tally(tally, data, choices)
    threshold = pooled_threshold(tally, grid, np.abs(data.middles) > min(0.05, data.span[1] / 2))
    fields = inference.threshold_fields(threshold) | _fields(found, threshold)
    warnings = [*_doubts(found), *_gaps(data), *inference.count_warnings(tally, "the scatter of the bins")]
    if found.responds:
        low, high = map(_rounded, found.interval)
        se = _rounded((high - low) / (2 * Z))
        finding = replace(blank, elasticity=_rounded(found.elasticity), se=se, ci=(low, high))
        if high >= MAX_ELASTICITY:
            warnings.append("Too few incomes lie beside the threshold to bound the elasticity. Widen `range`.")
    else:
        fields |= dict.fromkeys(["excess_mass", "noise", "elasticity_sd"])
        finding, warnings = blank, [NO_RESPONSE, *warnings]
    sums = {"excess_mass": (0, 0)}
    end = grid.distance(np.array(threshold.income + threshold.dominated), threshold.income) + grid.below
    if spec.notch and end >= 2:
        sums["inert_share"] = 1, min(int(end) - 1, grid.high)
    finding = replace(finding, fields=fields, warnings=tuple(warnings), bin_sums=sums)
    if not exhibits:
        return finding
    table = counts_table(tally, grid)
    curves = (pl.Series(name, curve, nan_to_null=True) for name, curve in _curves(found).items())
    refit = partial(_refit, data, beyond_ends(tally, grid), found.model.levels, found.found.scale, choices)
    table = replace(table, frame=table.frame.with_columns(curves), refit=refit, refit_skips=True)
    chart = counts_chart(grid, (0, float(end) - grid.below) if spec.notch else None, "Dominated range")
    marks = (*chart.marks, Mark("line", "fitted", "Fitted"))
    chart = replace(chart, marks=marks, states=("elasticity", "inert_share" if spec.notch else "noise"))
    return replace(finding, tables=(table, _frictions(found)) if found.responds else (table,), charts=(chart,))


def _rounded(value: float, digits: int = 4) -> float:
    """Further digits are the search's own error, and could help to work out a suppressed bin."""
    return float(f"{value:.{digits}g}")


def _fields(found: LikelihoodFit, threshold: Threshold) -> dict[str, Any]:
    fields = {
        "degree": found.at.degree,
        "excess_mass": _rounded(found.bunchers, 3),
        "noise": _rounded(found.noise, 3),
        "round_numbers": list(found.heaping),
        "fit_test": {name: _rounded(value, 3) for name, value in asdict(found.test).items()},
    }
    if found.model.budgets.any_notch:
        fields["inert_share"] = _rounded(found.at.inert, 3) if found.responds else 1.0
    if found.model.budgets.notched:
        fields["elasticity_sd"] = _rounded(found.at.variation * found.elasticity, 3)
        fields["dominated_until"] = threshold.income + threshold.dominated
    return fields


def _doubts(found: LikelihoodFit) -> list[str]:
    doubts = {
        "The model does not fit the bins (`fit_test`), so the interval is widened by the misfit. Look in the figure "
        "for a spike or a step that the schedule lacks, and leave it out with `extra_bins` or a narrower `range`. "
        "If spikes recur, give their unit in `round_numbers`.": found.misfits,
        "The density is not smooth around the threshold, as when a pay scale lies there. A hump at the threshold "
        "passes for bunching. Leave such groups out with `where`, or compare years in which the threshold lay "
        "elsewhere.": found.humped,
        "Many bunchers seem to miss by as much as these bins can show. Wider frictions would make the estimate too "
        "low, and a hump in the density too high. Widen `range`.": found.too_blurred,
        "Incomes peak beside the threshold, and those people are counted as bunchers. Check `kink`. If the peak has "
        "another cause, leave it out with `extra_bins` or `where`.": found.off_center,
        "The hole above the notch reaches the end of the bins, so its length is a guess. Widen `range`.": (
            found.hole_cut_off
        ),
    }
    return [text for text, holds in doubts.items() if holds]


def _gaps(data: Histograms) -> list[str]:
    unknown = ~data.known.any(axis=0) & data.inside
    if unknown[np.abs(data.middles) < 0.75 * data.width].any():
        return [
            "The bin at the threshold is suppressed or left out, and with it those who bunch exactly. The estimate "
            "rests on the bins around it. Use wider bins."
        ]
    if (span := data.span[1] - data.span[0]) < _SHORT:
        return [
            f"The bins span only {span:.0%} of income, so bunchers who miss by much over {span / 7:.1%} pass for the "
            "density. The estimate and its interval may be far too low. Widen `range`."
        ]
    if unknown.mean() > 0.25:
        return [
            f"Left out of the fit, as suppressed or beyond the table: {counted(int(unknown.sum()), 'bin')}. Small "
            "counts are the ones suppressed, so the rest overstate the density. Use wider bins."
        ]
    return []


def _curves(found: LikelihoodFit) -> dict[str, Floats]:
    return dict(zip(("fitted", "counterfactual"), found.curves, strict=True))


def _refit(
    data: Histograms, beyond: Bools, levels: Floats, weight: float, choices: Choices, counts: Floats
) -> dict[str, Floats]:
    """Only the pooled counts that a release shows, and two digits of the series' sizes, reach these curves."""
    shares = np.array([_rounded(level, 2) for level in levels])
    shown = np.where(np.isnan(data.counts), np.nan, np.outer(shares / shares.sum(), counts * ~beyond))
    with suppress(EstimationError):
        return _curves(fit_likelihood(replace(data, counts=shown), None, _rounded(weight, 2), choices))
    return dict.fromkeys(("fitted", "counterfactual"), np.full(len(counts), np.nan))


def _frictions(found: LikelihoodFit) -> Table:
    ladder, shares = found.model.ladder, found.at.frictions
    sizes = np.append(ladder.deviations[ladder.sides != ASIDE], ladder.offsets)
    rows: list[tuple[str, float | None, float]] = [
        (_WHO[int(side)] if side or size else "no miss", _rounded(size, 3), share)
        for side, size, share in zip(ladder.sides, sizes, shares, strict=True)
    ]
    rows += [("rounds to multiples", unit, share) for unit, share in found.heaping.items()]
    rows += [("inert", None, found.at.inert)]
    kept = [(name, size, round(float(share), 3)) for name, size, share in rows if share >= 0.0005]
    frame = pl.DataFrame(kept, {"friction": pl.String, "size": pl.Float64, "share": pl.Float64}, orient="row")
    title = "Frictions: the share who miss by each standard deviation of log income, and who round to each unit"
    return Table("frictions", title, frame, keys=("friction", "size"))
