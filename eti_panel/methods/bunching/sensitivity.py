"""How the elasticity moves with the window, the degree and the range, one at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.counterfactual import MAX_BIC_DEGREE, Design
from eti_panel.estimators.bunching.model import Model
from eti_panel.estimators.bunching.resample import standard_error
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.estimators.bunching.window import WindowRule
from eti_panel.findings import Table

_KEYS = ("varied", "window_low", "window_high", "degree", "range_low", "range_high")


def sensitivity(chosen: Model, counts: Floats, threshold: Threshold) -> Table:
    """`chosen` has a fixed window and degree, and so has each row: the errors leave out that of choosing them."""
    rows = []
    for varied, model in _variants(chosen, counts[0]):
        grid, start = model.design.grid, model.design.grid.low - chosen.design.grid.low
        fit = model.fit(counts[:, start : start + grid.size])
        if fit is not None and np.isfinite((elasticity := model.elasticity(fit, threshold))[0]):
            choice = (varied, *fit.window, model.design.degree, grid.low, grid.high)
            rows.append((*choice, float(elasticity[0]), standard_error(elasticity)))
    schema = {"varied": pl.String, **dict.fromkeys(_KEYS[1:], pl.Int64), "elasticity": pl.Float64, "se": pl.Float64}
    return Table(
        "sensitivity", "Sensitivity to window, degree and range", pl.DataFrame(rows, schema, orient="row"), keys=_KEYS
    )


def _variants(chosen: Model, counts: Floats) -> Iterator[tuple[str, Model]]:
    design, (low, high) = chosen.design, chosen.rule.widest(chosen.design)
    yield "nothing", chosen
    for window in dict.fromkeys((min(low - more, 0), max(high + more, 0)) for more in (-1, 1, 2, 4)):
        if window != (low, high):
            yield "window", replace(chosen, rule=WindowRule(*window))
    for degree in range(1, MAX_BIC_DEGREE + 1):
        if degree != design.degree:
            yield "degree", replace(chosen, design=replace(design, degree=degree))
    for share in (0.75, 0.5):
        grid = replace(design.grid, low=round(share * design.grid.low), high=round(share * design.grid.high))
        kept = design.inside(grid.low, grid.high)
        narrower = Design(grid, design.known[kept], design.effects[kept], design.degree)
        beyond = chosen.beyond + float(counts[design.grid.index > grid.high].sum())
        yield "range", replace(chosen, design=narrower, beyond=beyond)
