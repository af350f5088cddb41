"""Which potential incomes end up where, under many schedules at once.

Potential income is what a person would earn if the rate just below the kink applied throughout. Within a bracket,
log potential income is log income plus the elasticity times the wedge, `log((1 - t0) / (1 - t))`.
"""

from dataclasses import dataclass, field

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.behavior import choice_rule
from eti_panel.estimators.brackets import Brackets
from eti_panel.estimators.bunching.likelihood.histograms import Histograms

TIE = 1e-8
_MAX_POINTS = 24
"""Bunchers at further thresholds, which are those with the fewest, are spread over one cell."""
_MAX_CLASSES = 12
_ALIKE = 0.01
"""Schedules whose wedges have a smaller deviation share their mean wedge. The error is of second order in it."""
_HIGHEST_RATE = 0.99
_FAR = 30.0
_SLIGHT = 0.004
"""A wedge that falls by less leaves no hole to speak of."""
_LATTICE = (0.25 * np.sinh(0.04 * np.arange(1, 86))) ** 2
"""The elasticities of people who differ. A hole grows with the root of the elasticity."""


@dataclass(frozen=True)
class Budgets:
    """The series' schedules, merged into a few classes, so that a fit costs the same however many there are."""

    places: Floats
    """The cells' edges, then just below each of `points`, then just above each."""
    points: Floats
    """The thresholds that hold bunchers."""
    holders: list[Ints]
    """For each point, the series that have it."""
    member_of: Ints
    """Each series' class."""
    shares: Floats
    wedges: Floats
    """Shape (classes, places)."""
    broken: dict[int, tuple[Brackets, Floats]]
    """For each class with a notch or a falling rate, which leave holes: a typical schedule, and its wedges."""
    notched: bool
    """Whether the kink itself is a notch."""
    any_notch: bool
    _seen: dict[float, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Histograms, levels: Floats, edges: Floats) -> "Budgets":
        """`levels` are the series' shares of the density at the kink."""
        series, at, rise, jump, base = _thresholds(data, edges)
        holds = (rise > 0) | (jump != 0)
        spots, spot = np.unique(at[holds], return_inverse=True)
        weight = np.bincount(spot, (levels[series] * (np.abs(rise) + np.sqrt(np.abs(jump))))[holds])
        kept = np.sort(np.argsort(-np.where(spots == 0, np.inf, weight))[:_MAX_POINTS])
        points = spots[kept]
        places = np.concatenate([edges + TIE, points - TIE, points + TIE])

        order = np.argsort(places, kind="stable")
        steps = np.zeros((2, len(levels), len(places) + 1))
        passed = np.searchsorted(places[order], at)
        np.add.at(steps[0], (series, passed), rise)
        # A hole is about as long as the root of its jump, and its end must be placed well.
        np.add.at(steps[1], (series, passed), 5 * np.sqrt(np.abs(jump)))
        wedges, holes = np.cumsum(steps, axis=2)[:, :, np.argsort(order)]
        wedges -= np.bincount(series, rise * (at < 0), len(levels))[:, None]
        traits = np.hstack([wedges[:, ::3], holes[:, ::3]] if jump.any() else [wedges[:, ::3]])

        classes, member_of = _classes(traits, levels), np.zeros(len(levels), np.int64)
        means = np.array([np.average(wedges[members], axis=0, weights=levels[members]) for members in classes])
        broken = {}
        for number, members in enumerate(classes):
            member_of[members] = number
            center = np.average(traits[members], axis=0, weights=levels[members])
            typical = members[((traits[members] - center) ** 2).sum(axis=1).argmin()]
            if (rise[its := series == typical] < -_SLIGHT).any() or jump[its].any():
                rates = 1 - base[typical] * np.exp(-np.cumsum([0, *rise[its]]) + rise[its & (at < 0)].sum())
                schedule = Brackets(np.append(0, np.exp(at[its])), rates, np.append(0, jump[its]))
                broken[number] = schedule, wedges[typical]
        shares = np.array([levels[members].sum() for members in classes])
        holders = [series[holds][spot == position] for position in kept]
        notched = bool((jump[at == 0] > 0).any())
        return cls(places, points, holders, member_of, shares, means, broken, notched, bool((jump > 0).any()))

    def mixture(self, mean: float, variation: float) -> tuple[Floats, Floats]:
        """`potential` and its rows' shares, for gamma elasticities whose deviation is `variation` times their mean."""
        if not variation:
            return self.potential(mean), self.shares
        logs = (np.log(_LATTICE) - _LATTICE / mean) / variation**2 + np.log(np.gradient(_LATTICE) / _LATTICE)
        weights = np.exp(logs - logs.max()) - 1e-3
        potential = np.vstack([self.potential(each) for each in _LATTICE[weights > 0].tolist()])
        return potential, np.outer(weights[weights > 0] / weights[weights > 0].sum(), self.shares).ravel()

    def potential(self, elasticity: float) -> Floats:
        """Shape (classes, places): the highest log potential income of those who choose no more than each place."""
        if not self.broken:
            return self.places + elasticity * self.wedges
        if elasticity not in self._seen:
            potential = self.places + elasticity * self.wedges
            order = np.argsort(self.places, kind="stable")
            for number, (schedule, wedges) in self.broken.items():
                row = _inverse_choice(schedule, elasticity, self.places) + elasticity * (self.wedges[number] - wedges)
                potential[number, order] = np.maximum.accumulate(row[order])
            self._seen[elasticity] = potential
        return self._seen[elasticity]


def _thresholds(data: Histograms, edges: Floats) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """For each threshold among the cells: its series, place, rise in the wedge, and jump in tax over the kink. Then
    each series' net-of-tax rate below its kink."""
    sizes = np.array([len(schedule.lower) for schedule in data.schedules])
    series = np.repeat(np.arange(len(sizes)), sizes)
    lower, rate, lump_sum = (
        np.concatenate([getattr(schedule, name) for schedule in data.schedules])
        for name in ("lower", "rate", "lump_sum")
    )
    log_net = np.log1p(-np.minimum(rate, _HIGHEST_RATE))
    rise = np.where(np.diff(series, prepend=-1) > 0, 0, np.roll(log_net, 1)) - log_net
    at = np.log(np.maximum(lower / data.kinks[series], 1e-300)).round(9)
    at[np.abs(at) < TIE] = 0
    base = np.exp(-np.bincount(series, rise * (at < 0), len(sizes)))
    rise[np.abs(rise) < 1e-12] = 0
    jump = lump_sum / data.kinks[series]
    kept = (at > edges[0]) & (at < edges[-1]) & ((rise != 0) | (jump != 0))
    return series[kept], at[kept], rise[kept], jump[kept], base


def _classes(traits: Floats, levels: Floats) -> list[Ints]:
    """Keep halving the class that varies most, along the trait in which it does."""

    def scored(members: Ints) -> tuple[float, Ints, Ints]:
        weights = levels[members] / levels[members].sum()
        centered = traits[members] - weights @ traits[members]
        variance = weights @ centered**2
        upper = centered[:, variance.argmax()] > 0
        worth = variance.sum() * levels[members].sum() if variance.max() > _ALIKE**2 else 0.0
        return worth, members[upper], members[~upper]

    classes = [scored(np.arange(len(levels)))]
    while len(classes) < _MAX_CLASSES and classes[-1][0] > 0:
        _, upper, lower = classes.pop()
        classes = sorted([*classes, scored(upper), scored(lower)], key=lambda entry: entry[0])
    return [np.concatenate(halves) for _, *halves in classes]


def _inverse_choice(schedule: Brackets, elasticity: float, places: Floats) -> Floats:
    rule = choice_rule(schedule, elasticity)
    untaxed = np.concatenate([[-_FAR], np.repeat(rule.cuts, 2), [_FAR]])
    chosen = np.log(np.repeat(rule.scale, 2) * np.exp(untaxed) + np.repeat(rule.point, 2))
    net = 1 - schedule.marginal(np.array([1 - TIE]))[0]
    potential: Floats = np.interp(places, np.maximum.accumulate(chosen), untaxed) + elasticity * np.log(net)
    return potential
