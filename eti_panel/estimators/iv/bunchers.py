"""How far bunching in the base year biases an instrument that is built on that year's income.

A person at a kink responds to a rate between those of its two sides, but is given the rate of one of them. With a gap
`g` in the log net-of-tax rate, the mistake is `g / 2` on average. Half of the bunchers fall on each side, and the
instrument differs between the sides. So `B` bunchers add `e B g / 4` times that difference to the estimate.
That is a lower bound: errors in income also carry people who do not bunch across the kink.
"""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats

WIDTH = 0.02
"""Of a bin of log income."""
_BAND = 3
"""The bins on each side of a kink that hold its bunchers. As many again give the density without them."""


@dataclass(frozen=True)
class KinkBias:
    share: float
    """The bias as a share of the elasticity."""
    t: float
    """The excess mass at the kinks, over its standard error."""


def kink_bias(sums: Floats) -> KinkBias:
    """`sums` has shape (4, years, bins): the weight, and it times itself, the log net-of-tax rate and the influence.

    Kinks are found as steps in the mean rate from one bin to the next, so the law need not be known.
    """
    weight, squares = sums[:2]
    # An empty bin takes the means of the last one below it, so a step across it counts once.
    filled = np.maximum.accumulate(np.where(weight > 0, np.arange(weight.shape[1]), 0), axis=1)
    with np.errstate(invalid="ignore"):
        log_net, influence = (np.take_along_axis(total / weight, filled, axis=1) for total in sums[2:])
    contrast = np.repeat([-1.0, 1.0, 1.0, -1.0], _BAND)
    edges = np.arange(2 * _BAND, weight.shape[1] - 2 * _BAND)
    around = edges[:, None] + np.arange(-2 * _BAND, 2 * _BAND)
    steps = np.nan_to_num(log_net[:, edges] - log_net[:, edges - 1])
    gaps = np.nan_to_num(influence[:, edges + 1] - influence[:, edges - 2])
    excess = weight[:, around] @ contrast
    # Each kink's excess mass counts by what it does to the estimate. One bin enters several of them.
    loadings, stakes = np.zeros_like(weight), np.abs(steps * gaps)
    for offset, sign in enumerate(contrast):
        loadings[:, around[:, offset]] += sign * stakes
    deviation = np.sqrt(np.sum(loadings**2 * squares))
    return KinkBias(float(np.sum(excess * steps * gaps) / 4), float(np.sum(excess * stakes) / (deviation or 1)))
