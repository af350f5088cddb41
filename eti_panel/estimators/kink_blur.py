"""How widely the bunchers at a kink are scattered around it."""

import math

import numpy as np

from eti_panel.estimators.arrays import Floats

EDGES = (np.arange(-200, 202) - 0.5) * 0.0005
"""Of the bins of log distance from a kink, which reach 10% to each side."""
WIDEST = 0.03
_BLURS = np.round(np.geomspace(0.0002, WIDEST, 51), 4)
_NEEDLE = 0.001
_CLEAR = 5.0
"""The t value of a spike that is not chance, after a search over its width."""


def kink_blur(counts: Floats, fewest: int) -> float | None:
    """The standard deviation of a normal spike on a quadratic with a step, or None without a spike of `fewest` rows."""
    middle = (EDGES[1:] + EDGES[:-1]) / 2
    # Weights from a smooth curve: a bin's own count would favor the empty ones.
    smooth = np.maximum(np.polyval(np.polyfit(middle, counts, 2), middle), 1)
    weight, fits = 1 / np.sqrt(smooth), []
    for blur in (0.0, *_BLURS.tolist()):
        passed = np.array([(1 + math.erf(edge / (blur or 1e-9) / math.sqrt(2))) / 2 for edge in EDGES])
        terms = (
            np.column_stack([np.diff(passed), passed[1:] + passed[:-1], np.vander(middle * 10, 3)]) * weight[:, None]
        )
        inverse = np.linalg.inv(terms.T @ terms)
        slopes = inverse @ terms.T @ (counts * weight)
        residual = counts * weight - terms @ slopes
        loss = float(residual @ residual)
        error = math.sqrt(inverse[0, 0] * max(loss / len(counts), 1))
        # Reports heap at round numbers too, so a needle at the kink counts only if it is the tallest.
        tallest = blur > _NEEDLE or slopes[0] * terms[:, 0].max() > residual.max()
        fits.append((loss, blur, tallest and slopes[0] >= max(_CLEAR * error, fewest)))
    _, blur, clear = min(fits)
    return blur if clear else None
