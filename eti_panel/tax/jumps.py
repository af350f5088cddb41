"""Whether the marginal rate jumps near a row's income. A rate that rises gradually makes nobody bunch."""

from dataclasses import replace

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.tax.system import Tax

_JUMP = 0.005
"""The least change that counts as a jump, where rates are not read off plain brackets."""
_HALVINGS = 4


def clear_of_jumps(tax: Tax, rows: pl.DataFrame, year: Ints, income: Floats, distance: float) -> Bools:
    """`distance` is a share of income."""
    incomes = income * (1 + distance * np.array([[-1], [0], [1]]))
    rates = np.array([tax.on(rows).rate(year, point) for point in incomes])
    change = np.ptp(rates, axis=0)
    clear: Bools = change < (1e-12 if tax.has_brackets and not tax.differenced else _JUMP)
    if not tax.has_brackets and len(doubtful := np.flatnonzero(change >= _JUMP)):
        near = rows[doubtful], year[doubtful], incomes[:, doubtful]
        clear[doubtful] = _is_gradual(_sharpened(tax, distance), *near)
    return clear


def _is_gradual(tax: Tax, rows: pl.DataFrame, year: Ints, incomes: Floats) -> Bools:
    """Follow the half with more change: a jump keeps its size, while a gradual rise shrinks with the interval."""
    people = tax.on(rows)
    step = max((layer.step.absolute for layer in tax.layers if layer.step), default=0)
    low, middle, high = (np.array([point, people.rate(year, point)]) for point in incomes)
    for halving in range(_HALVINGS + 1):
        if halving:
            middle = np.array([point := (low[0] + high[0]) / 2, people.rate(year, point)])
        # A rate over a wide step spreads a jump over that step.
        wide = high[0] - low[0] > 4 * step
        lower_half = np.abs(middle[1] - low[1]) > np.abs(high[1] - middle[1])
        low, high = np.where(wide & ~lower_half, middle, low), np.where(wide & lower_half, middle, high)
    # A wide step is for a law that rounds to whole units, which moves a rate by up to one unit over the step.
    gradual: Bools = np.abs(high[1] - low[1]) < max(_JUMP, 2.01 / step if step >= 50 else 0)
    return gradual


def _sharpened(tax: Tax, distance: float) -> Tax:
    """A rate over 5% of income would make every jump look gradual."""
    layers = (
        replace(layer, step=replace(layer.step, relative=min(layer.step.relative, distance / 64)))
        if layer.step and layer.step.relative
        else layer
        for layer in tax.layers
    )
    return replace(tax, layers=tuple(layers))
