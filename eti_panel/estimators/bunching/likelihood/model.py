"""Expected counts in the pooled bins, and their derivatives.

1. The log density of log potential income is a polynomial, continued as a line beyond the bins.
2. The schedule moves people to narrow cells and to the thresholds. At a notch a share is inert and stays.
3. Frictions blur them.
4. Some round their income, and all are counted in bins.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.likelihood.binning import Binning
from eti_panel.estimators.bunching.likelihood.budgets import Budgets
from eti_panel.estimators.bunching.likelihood.frictions import Ladder
from eti_panel.estimators.bunching.likelihood.histograms import Histograms

MAX_DEGREE = 10
_NODES = 60
"""The density is linear between nodes, of which there are this many to half the range."""
_MAX_CELLS = 1000
_NUDGE = 1e-6
_NEAR = 0.15


@dataclass(frozen=True)
class Parameters:
    elasticity: float
    """At a notch, that of those who respond. At a kink, the mean of all."""
    density: Floats
    """The Legendre coefficients of the log count per log point."""
    frictions: Floats
    """The share of each kernel of the ladder."""
    units: tuple[float, ...] = (0.0,)
    """What people round to. The first is 0, for not at all."""
    rounding: tuple[float, ...] = (1.0,)
    """The share of each unit."""
    inert: float = 0.0
    variation: float = 0.0
    """At a notch, the deviation of the responders' elasticities over their mean. A fit that starts at 0 stays there."""

    @property
    def degree(self) -> int:
        return len(self.density) - 1

    def of_degree(self, degree: int) -> "Parameters":
        return replace(self, density=np.append(self.density, np.zeros(MAX_DEGREE))[: degree + 1])


@dataclass(frozen=True)
class Expectation:
    counts: Floats
    slopes: Floats
    """Shape (bins, parameters): by the density, the elasticity, the inert share, the given kernels and the units,
    and last by the variation if there is any."""
    cells: Floats
    """The blurred masses of those who do not bunch."""
    bunchers: Floats
    """The mass at each of the points."""


class BinModel:
    def __init__(self, data: Histograms, levels: Floats) -> None:
        """`levels` has shape (series,): each one's density at its kink, in any unit."""
        self.data, self.levels = data, np.maximum(levels / levels.sum(), 1e-12)
        low, high = data.span
        reach, to_edge = (high - low) / 2, float(np.abs(data.log_edges).min())
        self.ladder = Ladder.of(data.width, reach, to_edge) if data.noise is None else Ladder.fixed(data.noise)
        margin = max(4 * self.ladder.deviations.max(), min(0.2, reach))
        step = max(min(0.002, data.width), (high - low + 2 * margin) / _MAX_CELLS)
        first = int(np.floor((low - margin) / step))
        size = 64 * int(np.ceil(((high + margin) / step - first) / 64))
        self.cells: Floats = float(step) * np.arange(first, first + size + 1, dtype=float)
        self.budgets = Budgets.of(data, self.levels, self.cells)
        self.binning = Binning.of(data, self.cells, self.ladder, self.budgets, self.levels)
        self._spectra = self.ladder.spectra(size, step)
        self._passed = (self.budgets.points <= self.cells[:, None] + 1e-8).astype(float)
        wedges = self.budgets.shares @ self.budgets.wedges[:, : size + 1]
        self._end_wedges = np.interp([low, high], self.cells, wedges)
        self._reach = int(_NODES * (2 + 2 * max(low - self.cells[0], self.cells[-1] - high) / (high - low)))
        nodes = np.arange(-self._reach, self._reach + 1) / _NODES
        inner, order = np.clip(nodes, -1, 1), np.arange(MAX_DEGREE + 1)
        slopes = np.sign(nodes)[:, None] ** (order + 1) * order * (order + 1) / 2
        self._basis = legendre.legvander(inner, MAX_DEGREE) + (nodes - inner)[:, None] * slopes

    def expect(self, at: Parameters, kernels: Ints) -> Expectation:
        """`kernels` must hold all those with a share."""
        chosen = self._chosen(at)
        size, points = len(self.cells), len(self.budgets.points)
        bunchers = chosen[size + points :] - chosen[size : size + points]
        spectrum = np.fft.rfft(np.diff(chosen[:size] - self._passed @ bunchers, axis=0).T)
        shares, spectra = at.frictions[kernels], self._spectra[kernels]
        blurred = np.fft.irfft(np.vstack([spectrum * (shares @ spectra), spectrum[0] * spectra])).T
        slopes, by_unit = np.zeros((self.data.counts.shape[1], blurred.shape[1])), []
        for unit, share in zip(at.units, at.rounding, strict=True):
            from_cells, from_points = self.binning.matrices(unit)
            each = from_points[kernels]
            mixed = (shares @ each.reshape(len(kernels), -1)).reshape(each.shape[1:])
            part = from_cells @ blurred + np.hstack([mixed @ bunchers, (each @ bunchers[:, 0]).T])
            slopes += share * part
            by_unit.append(part[:, :1])
        first, kernel = at.degree + 3, chosen.shape[1]
        slopes = np.hstack([slopes[:, :first], slopes[:, kernel:], *by_unit, slopes[:, first:kernel]])
        # The first polynomial is 1, so the derivative by its coefficient is the count itself.
        return Expectation(np.maximum(slopes[:, 0], 0), slopes, blurred[:, 0], bunchers[:, 0])

    def counterfactual(self, at: Parameters) -> Floats:
        """The counts if the rate below the kink applied throughout, with the same frictions and rounding."""
        below = self._below(self._table(at)[:, :1], self._stretch(at)[0], self.cells[None], np.ones(1))[:, 0]
        blurred = np.fft.irfft(np.fft.rfft(np.diff(below)) * (at.frictions @ self._spectra))
        counts: Floats = np.array(at.rounding) @ [self.binning.smooth(unit, blurred) for unit in at.units]
        return counts

    def releveled(self, at: Parameters, fitted: Floats) -> Floats:
        """Each series' density at its kink, given how many its schedule moves into and out of the bins nearby."""
        (elasticity, _), table = self._stretch(at), self._table(at)[:, :1]
        below, shares = np.empty(self.data.edges.shape), np.array([1 - at.inert, at.inert])
        for number, potential in enumerate(self.budgets.potential(elasticity)[:, : len(self.cells)]):
            members = self.budgets.member_of == number
            chosen = self._below(table, elasticity, np.array([potential, self.cells]), shares)[:, 0]
            below[members] = np.interp(self.data.log_edges[members], self.cells, chosen)
        known, exposure = self.data.known, self.binning.exposure.sum(axis=0)
        near = self.data.inside & (
            self.budgets.any_notch | (np.abs(self.data.middles) < max(_NEAR, 3 * self.data.width))
        )
        # Frictions move people between these bins, so the `fitted` counts say what share of them a series shows.
        whole = np.where(near & (exposure > 0), fitted / np.maximum(exposure, 1e-300), 0)
        expected = np.diff(below) @ near * (known @ whole) / whole.sum()
        seen = np.where(known, self.data.counts, 0) @ near
        return np.where(expected > 0, seen / np.maximum(expected, 1e-300), 0) + 1e-300

    def roughness(self, at: Parameters) -> float:
        """By how many log points the density departs from a quartic, within the inner two thirds of the range."""
        inner = self._basis[self._reach - 2 * _NODES // 3 : self._reach + 2 * _NODES // 3 + 1]
        return float(np.abs(inner[:, 5 : at.degree + 1] @ at.density[5:]).max())

    def _stretch(self, at: Parameters) -> tuple[float, float]:
        """The elasticity of those who respond, and its ratio to `at.elasticity`."""
        ratio = 1.0 if self.budgets.notched else 1 / (1 - at.inert)
        return at.elasticity * ratio, ratio

    def _table(self, at: Parameters) -> Floats:
        """The density at the nodes, times each polynomial."""
        basis = self._basis[:, : at.degree + 1]
        # Far beyond the bins a steep line must not drown them in rounding error.
        return np.exp(np.minimum(basis @ at.density, min(at.density[0], 200) + 12))[:, None] * basis

    def _chosen(self, at: Parameters) -> Floats:
        """How many choose no more than each place, by the coefficients, the elasticity, the inert and the variation."""
        table, (elasticity, ratio) = self._table(at), self._stretch(at)

        def below(table: Floats, elasticity: float, variation: float = at.variation) -> tuple[Floats, Floats]:
            moved = self._below(table, elasticity, *self.budgets.mixture(elasticity, variation))
            if not self.budgets.any_notch:
                return moved, np.zeros(len(moved))
            gap = self._below(table, elasticity, self.budgets.places[None], np.ones(1)) - moved
            return moved + at.inert * gap, gap[:, 0]

        chosen, by_inert = below(table, elasticity)
        by_elasticity = (below(table[:, :1], elasticity + _NUDGE)[0][:, 0] - chosen[:, 0]) / _NUDGE * ratio
        if self.budgets.any_notch and not self.budgets.notched:
            by_inert = by_inert + by_elasticity * elasticity
        columns = [chosen, by_elasticity, by_inert]
        if at.variation:
            columns.append((below(table[:, :1], elasticity, at.variation + _NUDGE)[0][:, 0] - chosen[:, 0]) / _NUDGE)
        return np.column_stack(columns)

    def _below(self, table: Floats, elasticity: float, potential: Floats, shares: Floats) -> Floats:
        """The integrals of `table` up to `potential`, of shape (classes, places), averaged over the classes.

        The polynomial spans the potential incomes of those in the bins, a range that grows with the elasticity.
        """
        low, high = self.data.span + elasticity * self._end_wedges
        step = max(high - low, np.ptp(self.data.span) / 2) / (2 * _NODES)
        position = np.clip((potential - (low + high) / 2) / step + self._reach, 0, len(table) - 1 - 1e-9)
        node = position.astype(np.int64)
        part, start = position - node, np.cumsum(table, axis=0) - table / 2
        terms = ((start, node, 1.0), (table, node, part - part**2 / 2), (table, node + 1, part**2 / 2))
        integral: Floats = step * sum(
            np.einsum("cp,cpk->pk", np.broadcast_to(shares[:, None] * weight, node.shape), values.take(rows, axis=0))
            for values, rows, weight in terms
        )
        return integral
