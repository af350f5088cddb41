"""Integrals of the features over normal potential income, in every cell at once.

With z(y) the standardized potential income up to which people choose at most y, integration by parts gives

    E[f] = f(-inf) + integral of (1 - Phi(z(y))) df(y)
    E[f h_n] = integral of phi(z(y)) h_{n-1}(z(y)) df(y) / sqrt(n)

for the orthonormal Hermite polynomials h_n. Bunching is a jump in z(y) and a hole is a flat stretch, so neither needs
a case of its own, and the nodes in y stay put while the parameters move.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.behavior import ChoiceRule, choice_rule
from eti_panel.estimators.brackets import Brackets
from eti_panel.estimators.indirect.design import MARGIN, Design
from eti_panel.estimators.indirect.statistics import AROUND, PAIRED, features

_SPAN = 9.0
"""Nodes reach this many standard deviations from the mean."""
_BODY = np.concatenate([np.arange(-_SPAN, -6, 0.5), np.linspace(-6, 6, 61), np.arange(_SPAN, 6, -0.5)])
_STEP = np.array([0.008, 0.018, 0.032, 0.05, 0.068, 0.095])
_NEAR_KINK = np.concatenate([_STEP, AROUND + np.array([-0.03, 0.0, 0.03, 0.07])])
_GAUSS = 1 / math.sqrt(3)
_FINE = 0.004
"""The step of the grid on which noise blurs the features."""
_BLOCK = 2**19
_STORED_BYTES = 2**26


@dataclass(frozen=True)
class Rule:
    """For df: the value below all nodes, (features, cells), and the nodes' weights, (cells, features, nodes)."""

    start: Floats
    weights: Floats


class Panels:
    """Stretches of log income on which every feature is close to a parabola. Each holds two Gauss nodes."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self.spectra: dict[int, NDArray[np.complex128]] = {}
        mean, reach = design.pool_mean[:, None], _SPAN * design.spread
        near_kink, near_step = (np.concatenate([-own, [0.0], own]) for own in (_NEAR_KINK, _STEP))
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
        rates = [own.marginal(np.exp(nodes)) for own, nodes in zip(design.schedules, self.nodes, strict=True)]
        self._log_net = np.log1p(-np.array(rates))
        self._not_convex = [cell for cell, own in enumerate(design.schedules) if not _convex(own)]

    def rule(self, noise: float) -> Rule:
        """For features that are zero outside the sample's incomes, as a function of income before the noise."""
        cells = range(len(self._points))
        values = np.array([self._blurred(cell, noise) if noise else self._sharp(cell) for cell in cells])
        ends, middle = values[..., : self._count], values[..., self._count :]
        slope, bend = np.diff(ends) / 2, _GAUSS * (ends[..., 1:] - 2 * middle + ends[..., :-1])
        return Rule(ends[..., 0].T.copy(), np.concatenate([slope - bend, slope + bend], axis=2))

    def potentials(self, elasticity: float) -> Floats:
        """The log potential income up to which people choose at most each node's income, (cells, nodes)."""
        # On a convex budget every income is somebody's tangency, so the first-order condition gives the answer.
        potentials: Floats = self.nodes - elasticity * self._log_net
        for cell in self._not_convex:
            potentials[cell] = _inverse(choice_rule(self._design.schedules[cell], elasticity), self.nodes[cell])
        return potentials

    def _sharp(self, cell: int) -> Floats:
        design, points = self._design, self._points[cell]
        inside = (points >= design.floor[cell]) & (points <= design.ceiling[cell])
        values: Floats = features(design, np.full(len(points), cell), points) * inside
        return values

    def _blurred(self, cell: int, noise: float) -> Floats:
        """A convolution on an even grid, read off at the panels' points by cubic interpolation."""
        size = 512 * math.ceil((2 * _SPAN * self._design.spread / _FINE + 8) / 512)
        grid = self._design.pool_mean[cell] + _FINE * (np.arange(size) - size / 2)
        spectrum = self.spectra[cell] if cell in self.spectra else self._spectrum(cell, grid)
        values = np.fft.irfft(spectrum * np.exp(-2 * (np.pi * noise * np.fft.rfftfreq(size, _FINE)) ** 2))
        whole, t = np.divmod((self._points[cell] - grid[0]) / _FINE, 1)
        lagrange = (
            -t * (t - 1) * (t - 2) / 6,
            (t * t - 1) * (t - 2) / 2,
            -t * (t + 1) * (t - 2) / 2,
            t * (t * t - 1) / 6,
        )
        blurred: Floats = np.sum([own * values[:, whole.astype(int) + i - 1] for i, own in enumerate(lagrange)], axis=0)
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
    step = max(1, _BLOCK // (order * z.shape[1]))
    for first in range(0, len(z), step):
        cells = slice(first, first + step)
        own = z[cells]
        waves = np.empty((order, *own.shape))
        waves[0] = _density(own)
        waves[1] = own * waves[0]
        for n in range(2, order):
            waves[n] = (own * waves[n - 1] - roots[n - 1] * waves[n - 2]) / roots[n]
        sums = rule.weights[cells, :PAIRED] @ waves.transpose(1, 2, 0)
        coefficients[:, cells, 1:] = sums.transpose(1, 0, 2) / roots[1:]
    return coefficients


def _convex(brackets: Brackets) -> bool:
    rises = np.diff(brackets.rate, prepend=0.0)[brackets.lower > 0]
    return bool((rises >= 0).all() and not brackets.lump_sum.any())


def _inverse(choice: ChoiceRule, log_income: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        shift, point = np.log(choice.scale), np.log(choice.point)
    piece = np.searchsorted(np.maximum(choice.cuts + shift[:-1], point[:-1]), log_income, side="right")
    inside = np.where(choice.scale[piece] > 0, log_income - shift[piece], -np.inf)
    log_potential: Floats = np.maximum(inside, np.append(-np.inf, choice.cuts)[piece])
    return log_potential


def _density(z: Floats) -> Floats:
    return np.exp(-0.5 * np.minimum(z * z, 1000.0)) / math.sqrt(2 * math.pi)
