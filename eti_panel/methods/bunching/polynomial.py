"""Bunching against a polynomial counterfactual, at a kink or a notch."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching import resample
from eti_panel.estimators.bunching.bounds import polynomial_bounds
from eti_panel.estimators.bunching.counterfactual import Basis, Design, identified_effects
from eti_panel.estimators.bunching.excess import Excess
from eti_panel.estimators.bunching.grid import TIE, Grid
from eti_panel.estimators.bunching.model import Model
from eti_panel.estimators.bunching.notch import dominated_share, marginal_buncher, missing_mass
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.estimators.bunching.window import WindowRule
from eti_panel.findings import Finding
from eti_panel.hints import counted
from eti_panel.methods.bunching import checks, inference
from eti_panel.methods.bunching.effects import bin_effects
from eti_panel.methods.bunching.exhibits import counts_chart, counts_table
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.pooling import pooled_threshold, threshold_warnings
from eti_panel.methods.bunching.sensitivity import sensitivity
from eti_panel.methods.bunching.tally import Tally

NO_BUNCHING = (
    "No bunching found: the bins at the threshold do not exceed the counterfactual by `t_value` standard errors. "
    "A fixed `window` gives an estimate and an interval all the same."
)


def fit(spec: BunchingOptions, blank: Finding, tally: Tally, grid: Grid, exhibits: bool) -> Finding:
    pooled = tally.by_kink.sum(axis=0)
    effects, warnings = bin_effects(spec, tally, grid)
    design = Design(grid, ~np.isnan(pooled), effects, None if spec.degree == "bic" else spec.degree)
    first, last = (None if end == "auto" else end for end in spec.window)
    rule = WindowRule(first, last, spec.t_value, spec.max_excluded)
    model = Model(design, rule, spec.correction, spec.notch, tally.beyond)
    counts = _samples(spec, tally, model, np.nan_to_num(pooled), warnings)
    excess = _fit(model, counts)
    low, high = excess.window
    threshold = pooled_threshold(tally, grid, design.known & ~design.inside(low, high))
    held = model.holding(excess)
    if spec.correction == "all_above" and not tally.beyond:
        warnings.append('No count lies above `range`, so `correction = "all_above"` is the same as "above_kink".')
    warnings += [*threshold_warnings(spec, tally, grid), *_window_warnings(spec, model, low, high)]
    fields = inference.threshold_fields(threshold) | {"window": [low, high], "degree": int(excess.degree[0])}

    if not excess.windows.found[0]:
        fields |= dict.fromkeys(["window", "excess_mass", "normalized_excess", "dz"])
        finding = replace(blank, fields=fields, warnings=(NO_BUNCHING, *warnings))
    else:
        sums = {"excess_mass": (low, high)}
        fields |= inference.with_errors(excess_mass=excess.mass, normalized_excess=excess.normalized)
        if spec.notch:
            until = grid.distance(np.array(threshold.income + threshold.dominated), threshold.income)
            reached = max(int(np.ceil(until - TIE)), 1)
            fields |= _notch_fields(model, counts, excess, threshold, reached, warnings)
            sums = {"excess_mass": (low, 0), "dominated_share": (1, min(reached, grid.high))}
            sums |= {"missing_mass": (1, high)} if high else {}
        else:
            response = model.log_response(excess, threshold)
            dz = threshold.income * np.expm1(np.minimum(response, 50))
            fields |= inference.with_errors(dz=dz, elasticity_exact=response / threshold.log_ratio)
            if exhibits:
                widths = polynomial_bounds(counts, design, excess) * grid.width
                fields |= inference.bound_fields(widths / (threshold.log_ratio * (1 if grid.log else threshold.income)))
        finding = inference.with_estimate(blank, model.elasticity(excess, threshold), fields, warnings)
        finding = replace(finding, bin_sums=sums)
    if not exhibits:
        return finding
    doubts = checks.against_likelihood(spec, finding, tally, grid, partial(_again, held, threshold))
    if not doubts and spec.bootstrap == "persons" and tally.weight is not None and excess.windows.found[0]:
        outside = design.known & ~design.inside(low, high)
        parameters = int(excess.degree[0]) + 1 + effects.shape[1]
        plain = replace(held, correction="none").curve(pooled)
        doubts = checks.outside_window(counts, plain, outside, parameters, float(excess.mass[0]))
    finding = replace(finding, warnings=(*finding.warnings, *doubts))
    table = counts_table(tally, grid, excess.counterfactual[0], held.curve)
    shaded = (low - grid.below, high + 1 - grid.below) if excess.windows.found[0] else None
    tables = (table, sensitivity(held, counts, threshold)) if excess.windows.found[0] else (table,)
    chart = replace(counts_chart(grid, shaded, "Bunching window"), states=("elasticity", "excess_mass"))
    return replace(finding, tables=tables, charts=(chart,))


def _again(model: Model, threshold: Threshold, counts: Floats) -> float:
    excess = model.fit(np.nan_to_num(counts)[None])
    return np.nan if excess is None else float(model.elasticity(excess, threshold)[0])


def _fit(model: Model, counts: Floats) -> Excess:
    """Refuses, with the reason, when the first sample has no estimate."""
    design, excess = model.design, model.fit(counts)
    low, high = excess.window if excess else model.rule.widest(design)
    if excess is not None and np.isfinite(excess.normalized[0]):
        return excess
    if low <= design.grid.low or high >= design.grid.high:
        raise EstimationError("The window reaches the end of the bins. Widen `range`, or set `window`.")
    if len(hidden := design.grid.index[design.inside(low, high) & ~design.known]) and excess is not None:
        raise EstimationError(
            f"Bin {hidden[np.abs(hidden).argmin()]} lies inside the window, and its count is suppressed or absent. "
            "Use wider bins or a narrower `window`."
        )
    if excess is None or Basis.outside(design, low, high) is None:
        usable = int((design.known & ~design.inside(low, high)).sum())
        shape = "a counterfactual" if design.degree is None else f"a polynomial of degree {design.degree}"
        raise EstimationError(
            f"Too few bins for {shape}: {counted(usable, 'usable bin')} outside the window, which needs some on "
            "each side. Widen `range` or lower `degree`."
        )
    raise EstimationError("The counterfactual is not positive at the threshold: too few incomes lie around it.")


def _samples(spec: BunchingOptions, tally: Tally, model: Model, counts: Floats, warnings: list[str]) -> Floats:
    """The counts, and below them their bootstrap draws."""
    if not spec.draws:
        return counts[None]
    if spec.bootstrap != "residuals":
        warnings += inference.count_warnings(tally, "a bootstrap that resamples residuals")
    if spec.bootstrap == "residuals" or tally.weight is None:
        plain = _fit(replace(model, correction="none"), counts[None])
        used = model.design.known & ~model.design.inside(*plain.window)
        parameters = int(plain.degree[0]) + 1 + len(identified_effects(model.design.effects[used]))
        draws = resample.residual_draws(counts, plain.counterfactual[0], used, parameters, spec.draws, spec.seed)
    elif tally.blocks is None:
        draws = tally.weight * resample.count_draws(counts / tally.weight, spec.draws, spec.seed)
    else:
        draws = resample.person_draws(tally.blocks.dense(), spec.draws, spec.seed)
    return np.vstack([counts, draws])


def _window_warnings(spec: BunchingOptions, model: Model, low: int, high: int) -> list[str]:
    design, warnings = model.design, []
    if unknown := int((~design.known).sum()):
        warnings.append(f"Left out of the fit, as suppressed or beyond the table: {counted(unknown, 'bin')}.")
        if "auto" in spec.window and not design.known[design.inside(low - 1, high + 1)].all():
            warnings.append("The automatic window stops at a suppressed bin, which may hold bunchers.")
    first, last = model.rule.widest(design)
    if low < first or (high > last and not spec.notch):
        warnings.append("The window is wider than every excluded region. Raise `max_excluded` and widen `range`.")
    amounts = (*spec.round_numbers, *spec.extra_bins)
    kept = identified_effects(design.effects[design.known & ~design.inside(low, high)])
    warnings += [
        f"The effect for {amount:,.10g} is left out: no bin outside the window tells it apart."
        for column, amount in enumerate(amounts)
        if column not in kept
    ]
    return warnings


def _notch_fields(
    model: Model, counts: Floats, excess: Excess, threshold: Threshold, reached: int, warnings: list[str]
) -> dict[str, Any]:
    """`reached` is the bin that reaches the end of the dominated region."""
    missing = missing_mass(counts, model.design, excess)
    share = dominated_share(counts, model.design, excess, reached)
    dz = marginal_buncher(model.design, excess, np.nan_to_num(share), threshold.income) - threshold.income
    structural = threshold.structural(dz)
    if model.rule.high is None and missing[0] < excess.mass[0]:
        warnings.append("The missing mass never meets the excess mass. The window ends where they come closest.")
    if np.isnan(share[0]):
        warnings.append("There is no dominated share: the bins do not cover the dominated region.")
    if np.isnan(structural[0]):
        warnings.append(
            "There is no structural elasticity: the indifference equation has no root, as when the response `dz` "
            "ends inside the dominated region or beyond the bins."
        )
    fields = {"dominated_until": threshold.income + threshold.dominated, "missing_mass": inference.value(missing)}
    return fields | inference.with_errors(dz=dz, dominated_share=share, elasticity_structural=structural)
