"""Integrals of the features over normal potential income, in every cell at once.

With z(y) the standardized potential income up to which people choose at most y, integration by parts gives

    E[f] = f(-inf) + integral of (1 - Phi(z(y))) df(y)
    E[f h_n] = integral of phi(z(y)) h_{n-1}(z(y)) df(y) / sqrt(n)

for the orthonormal Hermite polynomials h_n. Bunching is a jump in z(y) and a hole is a flat stretch, so neither needs
a case of its own, and the nodes in y stay put while the parameters move.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.indirect.design import MARGIN, Design
from eti_panel.estimators.indirect.statistics import AROUND, FEATURES, PAIRED, features

_SPAN = 9.0
"""Nodes reach this many standard deviations from the mean."""
_BODY = np.concatenate([np.arange(-_SPAN, -6, 0.5), np.linspace(-6, 6, 61), np.arange(_SPAN, 6, -0.5)])
_STEP = np.array([0.008, 0.018, 0.032, 0.05, 0.068, 0.095])
_NEAR_KINK = np.concatenate([_STEP, AROUND + np.array([-0.03, 0.0, 0.03, 0.07])])
_GAUSS = 1 / math.sqrt(3)
_FINE = 0.004
"""The step of the grid on which noise blurs the features."""
_FEW_CELLS = 32
_BLOCK, _WAVES = 2**13, 8
"""The nodes, and the orders, that are worked on at once. Every order of the series is a multiple of the second."""
_STORED_BYTES = 2**26


@dataclass(frozen=True)
class Rule:
    """For df: the value below all nodes, (features, cells), and the nodes' weights, (cells, features, nodes)."""

    start: Floats
    weights: Floats


class _Family(NamedTuple):
    """Cells whose features are those of the `basis` cells, weighted by `mix`, (cells, basis)."""

    cells: Ints
    basis: Ints
    mix: Floats


def _families(design: Design, share: bool) -> Iterator[_Family]:
    """Features are linear in the rates' terms, so a few cells span all that have the same thresholds in a year."""
    from scipy.linalg import qr

    kinks = design.kinks
    alike = np.column_stack([design.center, kinks.main, kinks.position, np.round(design.pool_mean / design.spread / 2)])
    terms = np.column_stack([kinks.first_log_net, kinks.drop, kinks.at_weight, kinks.around_weight])
    terms = np.column_stack([np.ones(len(terms)), terms])
    codes = np.unique(alike, axis=0, return_inverse=True)[1]
    for cells in (np.flatnonzero(codes == code) for code in range(codes.max() + 1)):
        if not share or len(cells) <= _FEW_CELLS:
            yield from (_Family(cell, cell, np.ones((1, 1))) for cell in cells[:, None])
            continue
        triangle, order = qr(terms[cells].T, mode="r", pivoting=True)
        basis = cells[order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-9)]]
        yield _Family(cells, basis, np.asarray(np.linalg.lstsq(terms[basis].T, terms[cells].T)[0].T, float))


class Panels:
    """Stretches of log income on which every feature is close to a parabola. Each holds two Gauss nodes."""

    def __init__(self, design: Design, share: bool) -> None:
        """With `share`, cells that have the same thresholds have the same nodes, which saves most of the work."""
        self._design = design
        self.spectra: dict[int, NDArray[np.complex128]] = {}
        self._families = list(_families(design, share))
        self._middle = design.pool_mean.copy()
        for family in self._families:
            self._middle[family.cells] = design.pool_mean[family.cells].mean()
        mean, reach = self._middle[:, None], _SPAN * design.spread
        near_kink, near_step = (np.concatenate([-side, [0.0], side]) for side in (_NEAR_KINK, _STEP))
        edges = [mean + design.spread * _BODY, *(kink[:, None] + near_kink for kink in design.kinks.position.T)]
        if not (design.kinks.position == design.kinks.main[:, None]).any(axis=1).all():
            edges.append(design.kinks.main[:, None] + near_step)
        for bound in (design.floor, design.ceiling):
            if np.isfinite(bound).all():
                edges.append(bound[:, None] + np.append(near_step[near_step != 0], [-MARGIN / 2, MARGIN / 2]))
        ends = np.sort(np.clip(np.hstack(edges), mean - reach, mean + reach), axis=1)
        middle, half = (ends[:, 1:] + ends[:, :-1]) / 2, np.diff(ends) / 2
        self._points, self._count = np.hstack([ends, middle]), ends.shape[1]
        self.nodes: Floats = np.hstack([middle - _GAUSS * half, middle + _GAUSS * half])

    def rule(self, noise: float) -> Rule:
        """For features that are zero outside the sample's incomes, as a function of income before the noise."""
        one = partial(self._blurred, noise=noise) if noise else self._sharp
        start = np.empty((FEATURES, len(self.nodes)))
        weights = np.empty((len(self.nodes), FEATURES, self.nodes.shape[1]))
        for family in self._families:
            found = self._rule_of(np.array([one(cell) for cell in family.basis]))
            start[:, family.cells] = found.start @ family.mix.T
            weights[family.cells] = np.tensordot(family.mix, found.weights, 1)
        return Rule(start, weights)

    def _rule_of(self, values: Floats) -> Rule:
        ends, middle = values[..., : self._count], values[..., self._count :]
        slope, bend = np.diff(ends) / 2, _GAUSS * (ends[..., 1:] - 2 * middle + ends[..., :-1])
        return Rule(ends[..., 0].T.copy(), np.concatenate([slope - bend, slope + bend], axis=2))

    def _sharp(self, cell: int) -> Floats:
        design, points = self._design, self._points[cell]
        inside = (points >= design.floor[cell]) & (points <= design.ceiling[cell])
        values: Floats = features(design, np.full(len(points), cell), points) * inside
        return values

    def _blurred(self, cell: int, noise: float) -> Floats:
        """A convolution on an even grid, read off at the panels' points by cubic interpolation."""
        size = 512 * math.ceil((2 * _SPAN * self._design.spread / _FINE + 8) / 512)
        grid = self._middle[cell] + _FINE * (np.arange(size) - size / 2)
        spectrum = self.spectra[cell] if cell in self.spectra else self._spectrum(cell, grid)
        values = np.fft.irfft(spectrum * np.exp(-2 * (np.pi * noise * np.fft.rfftfreq(size, _FINE)) ** 2))
        whole, t = np.divmod((self._points[cell] - grid[0]) / _FINE, 1)
        lagrange = (
            -t * (t - 1) * (t - 2) / 6,
            (t * t - 1) * (t - 2) / 2,
            -t * (t + 1) * (t - 2) / 2,
            t * (t * t - 1) / 6,
        )
        blurred: Floats = np.sum([tap * values[:, whole.astype(int) + i - 1] for i, tap in enumerate(lagrange)], axis=0)
        return blurred

    def _spectrum(self, cell: int, grid: Floats) -> NDArray[np.complex128]:
        design = self._design
        inside = np.clip(np.minimum(grid - design.floor[cell], design.ceiling[cell] - grid) / _FINE + 0.5, 0, 1)
        spectrum = np.fft.rfft(features(design, np.full(len(grid), cell), grid) * inside)
        if len(self.spectra) * spectrum.nbytes < _STORED_BYTES:
            self.spectra[cell] = spectrum
        return spectrum


def means_and_slopes(rule: Rule, z: Floats) -> tuple[Floats, Floats]:
    """E[f] and E[f h_1] for each feature, with shape (features, cells), from z at the nodes, (cells, nodes)."""
    from scipy.special import ndtr

    both = rule.weights @ np.stack([ndtr(-z), _density(z)], axis=2)
    return rule.start + both[..., 0].T, both[..., 1].T


def hermite_coefficients(rule: Rule, z: Floats, means: Floats, order: int) -> Floats:
    """E[f h_n] for the paired features and n from 0 to `order`, with shape (6, cells, order + 1)."""
    coefficients = np.empty((PAIRED, len(z), order + 1))
    coefficients[..., 0] = means[:PAIRED]
    roots = np.sqrt(np.arange(order + 1))
    # Each wave is kept divided by a scale that spares the recurrence a multiplication and every temporary array.
    scales, gains = np.ones(order), np.ones(order)
    for n in range(2, order):
        scales[n] = scales[n - 2] * roots[n - 1] / roots[n]
        gains[n] = scales[n - 1] / (roots[n] * scales[n])
    step = max(1, _BLOCK // z.shape[1])
    for first in range(0, len(z), step):
        cells = slice(first, first + step)
        block, weights = z[cells], rule.weights[cells, :PAIRED]
        # Only the last few waves are kept, so that they stay in the processor's cache.
        waves = np.empty((_WAVES, *block.shape))
        waves[0] = _density(block)
        waves[1] = block * waves[0]
        for n in range(2, order):
            wave = np.multiply(block, waves[(n - 1) % _WAVES], out=waves[n % _WAVES])
            wave *= gains[n]
            wave -= waves[(n - 2) % _WAVES]
            if (n + 1) % _WAVES == 0:
                sums = weights @ waves.transpose(1, 2, 0)
                coefficients[:, cells, n + 2 - _WAVES : n + 2] = sums.transpose(1, 0, 2)
    coefficients[..., 1:] *= scales / roots[1:]
    return coefficients


def _density(z: Floats) -> Floats:
    return np.exp(-0.5 * np.minimum(z * z, 1000.0)) / math.sqrt(2 * math.pi)
