"""The four tax environments of Aronsson, Jenderny and Lanot (Table 17, rows 2003-2014): one kink a year."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.options.simulation import Behavior
from eti_panel.simulation.economy import Economy, Layer

FIRST_YEAR = 2003
KINKS = (273800, 284300, 291800, 298600, 306000, 316700, 328800, 367600, 372100, 383000, 401100, 413200)
NET_OF_TAX = {
    "DK": (
        (0.652, 0.652, 0.627, 0.627, 0.627, 0.664, 0.664, 0.689, 0.689, 0.689, 0.714, 0.727),
        (0.395, 0.395, 0.446, 0.441, 0.436, 0.467, 0.498, 0.509, 0.509, 0.519, 0.53, 0.53),
    ),
    "DKi": (
        (0.627, 0.627, 0.652, 0.652, 0.652, 0.664, 0.664, 0.689, 0.689, 0.689, 0.714, 0.727),
        (0.53, 0.53, 0.519, 0.509, 0.509, 0.498, 0.467, 0.446, 0.441, 0.436, 0.395, 0.395),
    ),
    "DKd": (
        (0.727, 0.714, 0.689, 0.689, 0.689, 0.664, 0.664, 0.652, 0.652, 0.652, 0.627, 0.627),
        (0.395, 0.395, 0.436, 0.441, 0.446, 0.467, 0.498, 0.509, 0.509, 0.519, 0.53, 0.53),
    ),
    "SW": (
        (0.677, 0.677, 0.669, 0.669, 0.669, 0.669, 0.669, 0.669, 0.669, 0.669, 0.669, 0.669),
        (0.477, 0.477, 0.469, 0.469, 0.469, 0.469, 0.469, 0.469, 0.469, 0.469, 0.469, 0.469),
    ),
}
"""Below and above the kink, in each year."""


def preset(name: str) -> Economy:
    return one_kink(name, *NET_OF_TAX[name])


def one_kink(name: str, below: float | Sequence[float], above: float | Sequence[float]) -> Economy:
    """The paper's people and kinks, under net-of-tax rates that are constant or given for each year."""
    years = np.arange(len(KINKS)) + FIRST_YEAR
    net = np.column_stack([np.broadcast_to(rates, len(years)) for rates in (below, above)])
    lower = np.column_stack([np.zeros(len(years)), KINKS])
    table = pl.DataFrame({YEAR: years.repeat(2), "lower": lower.ravel(), "rate": np.round(1 - net.ravel(), 12)})
    return Economy(name, tuple(years.tolist()), (Layer("schedule", table),), Behavior())
