"""Bootstrap draws of bin counts, and the standard errors that follow from them."""

from collections.abc import Iterator
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats

BLOCKS = 1024
"""People are dealt at random into this many blocks. The blocks' totals are then independent and alike, so resampling
them resamples people, at a cost that does not grow with the register. It adds 2% of noise to a standard error."""
Z = NormalDist().inv_cdf(0.975)
_BATCH = 1000


def person_draws(blocks: Floats, draws: int, seed: int) -> Floats:
    """From totals with shape (BLOCKS, statistics) to those of the draws, with shape (draws, statistics)."""
    return np.vstack([np.zeros((0, blocks.shape[1])), *(times @ blocks for times in _batches(draws, seed))])


def _batches(draws: int, seed: int) -> Iterator[Floats]:
    for start in range(0, draws, _BATCH):
        yield _times_drawn(min(_BATCH, draws - start), seed, start)


@lru_cache(maxsize=1)
def _times_drawn(draws: int, seed: int, start: int) -> Floats:
    picks = np.random.default_rng([seed, start]).integers(BLOCKS, size=(draws, BLOCKS))
    picks += BLOCKS * np.arange(draws)[:, None]
    return np.bincount(picks.ravel(), minlength=draws * BLOCKS).reshape(draws, BLOCKS).astype(float)


def count_draws(counts: Floats, draws: int, seed: int) -> Floats:
    """Resample people who are each counted once: every count is then Poisson."""
    return np.random.default_rng(seed).poisson(counts, (draws, len(counts))).astype(float)


def residual_draws(counts: Floats, fitted: Floats, used: Bools, parameters: int, draws: int, seed: int) -> Floats:
    """Add residuals from the `used` bins to the fit there, and to the observed counts in the window.

    The window's own residuals are the bunching. Drawn into other bins, they would inflate the error many times over.
    """
    residuals = (counts - fitted)[used] * np.sqrt(used.sum() / (used.sum() - parameters))
    drawn: Floats = np.where(used, fitted, counts) + np.random.default_rng(seed).choice(residuals, (draws, len(counts)))
    return drawn


def standard_error(values: Floats) -> float | None:
    """`values` holds the estimate and then its draws. None unless the estimate and most of the draws exist."""
    draws = values[1:][np.isfinite(values[1:])]
    return float(draws.std(ddof=1)) if np.isfinite(values[0]) and 2 * len(draws) > len(values) else None
