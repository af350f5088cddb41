"""Choices before and after a reform from one uniform draw (Thoresen and Vattø, footnote 20)."""

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints

_LEAST = 1e-12


def common_draws(before: Floats, after: Floats, uniforms: Floats) -> tuple[Ints, Ints, Floats]:
    """The first choice, the second choice should it differ, and the chance that it does.

    `before` and `after` are probabilities (alternatives, people), and `uniforms` is (2, people). Few draws fall where
    a reform changes the choice, so a plain simulation is noisy. Both outcomes, weighted by their chances, have the
    same distribution and a fraction of the noise.
    """
    person = np.arange(before.shape[1])
    first = _choose(before, uniforms[0])
    high, top = before.cumsum(axis=0)[first, person], after.cumsum(axis=0)
    low = high - before[first, person]
    overlap = np.maximum(np.minimum(high, top) - np.maximum(low, top - after), 0)
    overlap[first, person] = 0
    chance = overlap.sum(axis=0) / before[first, person]
    second = np.where(chance > _LEAST, _choose(overlap, uniforms[1]), first)
    # Both outcomes keep some weight, so that unweighted quantiles of first-year income count everyone equally often.
    return first, second, np.clip(chance, _LEAST, 1 - _LEAST)


def joint_chances(before: Floats, after: Floats, first: Ints, second: Ints) -> Floats:
    """The chance that one draw gives `first` before and `second` after. `second` may have leading axes."""
    person = np.arange(before.shape[1])
    high, top = before.cumsum(axis=0)[first, person], after.cumsum(axis=0)[second, person]
    low = np.maximum(high - before[first, person], top - after[second, person])
    chances: Floats = np.maximum(np.minimum(high, top) - low, 0)
    return chances


def _choose(masses: Floats, uniforms: Floats) -> Ints:
    reached = masses.cumsum(axis=0)
    choice: Ints = (reached[:-1] < uniforms * reached[-1]).sum(axis=0)
    return choice
