"""The flexible model: bunching's likelihood around the thresholds of each part of the distribution, combined."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.brackets import BracketTable
from eti_panel.estimators.bunching.likelihood.estimate import REJECTS, LikelihoodFit, fit_likelihood
from eti_panel.estimators.bunching.likelihood.frictions import FLAT
from eti_panel.estimators.bunching.likelihood.histograms import Histograms
from eti_panel.estimators.bunching.resample import Z
from eti_panel.estimators.indirect.averaging import around, mean_schedule
from eti_panel.estimators.indirect.model import Process
from eti_panel.estimators.indirect.process import Moments
from eti_panel.estimators.indirect.schedules import Schedules
from eti_panel.estimators.indirect.selection import Outcome
from eti_panel.estimators.indirect.sites import ABOVE, BELOW, BINS, Ground, Kind, bins_above
from eti_panel.estimators.indirect.tally import Place, Tally

LEAST_PERSONS = 30
_MOST_ZONES = 8
_SOME_INERT, _APART = 0.05, 2.0
_DWARFS_HEAPS = 0.2
"""An elasticity of which a heap can be no large part, unless the J test sees it."""


@dataclass(frozen=True)
class Zone:
    """Sites of one kind that lie about equally far from their years' means."""

    kind: Kind
    data: Histograms
    first: int
    """The number of the first bin. The sites lie in bin 0."""
    persons: Floats
    """At least this many are in each bin, and then in all of them."""
    fit: LikelihoodFit

    @property
    def floored(self) -> bool:
        """Whether the sample's floor cuts a window short."""
        return self.first > -BELOW or bool(np.isnan(self.data.counts[:, 0]).any())

    @property
    def capped(self) -> bool:
        known = np.isfinite(self.data.counts)
        return bool(self.first + known.shape[1] <= ABOVE or not known[:, ABOVE - self.first].all())

    @property
    def heap(self) -> float:
        """How many people rounding adds to the sites' bin, as a multiple of those who would be there anyway."""
        model, at = self.fit.model, self.fit.at
        exact = model.counterfactual(replace(at, units=(0.0,), rounding=(1.0,)))
        return float(model.counterfactual(at)[-self.first] / exact[-self.first]) - 1

    @property
    def errors(self) -> tuple[float, float]:
        """Standard errors below and above the estimate. An interval that ends at zero tells nothing of the first."""
        (low, high), elasticity = self.fit.interval, self.fit.elasticity
        above = max(high - elasticity, 1e-9) / Z
        return max((elasticity - low) / Z, 1e-9 if low else above), above


@dataclass(frozen=True)
class Flexible:
    zones: list[Zone]
    """Those behind the estimate, the most precise first."""
    others: list[Zone]
    elasticity: float
    se: float
    interval: tuple[float, float]
    disagree: bool
    """The zones' elasticities differ, and the interval has been widened for that."""
    ground: Ground
    moments: Moments
    persons: int

    @property
    def noise(self) -> float:
        """The root mean square of a buncher's miss in the first zone."""
        return self.zones[0].fit.noise

    def process(self, process: Process) -> tuple[Floats, Floats]:
        """As `Moments.process`. The misses that only bunchers make are no noise in everybody's income."""
        zone = self.zones[0]
        ladder, at = zone.fit.model.ladder, zone.fit.at
        noise = float(np.sqrt(at.frictions @ (ladder.deviations**2 * np.isin(ladder.sides, (0, FLAT)))))
        responding = 1 - at.inert if zone.kind == Kind.NOTCH else 1.0
        return self.moments.process(process, responding * self.elasticity, responding * self.se, noise)


def fit_flexible(ground: Ground, sums: Tally, schedules: Schedules | None) -> Flexible:
    """`schedules` are the cells', or None where brackets are personal."""
    zones: list[Zone] = []
    for places in islice(_zones(sums), _MOST_ZONES):
        with suppress(EstimationError):
            zones.append(_zone(ground, sums, schedules, places))
    if not zones:
        raise EstimationError(
            f"it needs {LEAST_PERSONS} people around a kink or notch, on both sides of it. A rate that rises gradually "
            "has no kink, and calls for [[iv]]"
        )
    usable = sorted((zone for zone in zones if zone.fit.responds), key=lambda zone: sum(zone.errors))
    if not usable:
        raise EstimationError("incomes leave no hole above the notch, so nobody responds and no elasticity shows")
    # A notch gives the elasticity of those who respond, and a kink the mean of all. The hole at a falling rate is
    # filled by anyone who does not respond, so it is the last resort.
    kind = next((zone.kind for zone in usable if zone.kind != Kind.FALL), Kind.FALL)
    used = [zone for zone in usable if zone.kind == kind]
    elasticity, errors, disagree = _combined(used)
    interval = max(elasticity - Z * errors[0], 0.0), elasticity + Z * errors[1]
    others = [zone for zone in usable if zone.kind != kind]
    return Flexible(used, others, elasticity, sum(errors) / 2, interval, disagree, ground, sums.moments, sums.everyone)


def may_contradict(normal: Outcome) -> bool:
    """The paper's statistics hardly see who stays in a notch's dominated range, and take a heap at a round kink for
    bunchers. A kink is round if it has two digits, or a 5 as its third."""
    schedules = normal.model.design.schedules
    kinks = schedules.lower[:, 1:][schedules.size > 0]
    halves = 20 * kinks / 10 ** np.floor(np.log10(kinks))
    is_round = (np.abs(halves - halves.round()) < 1e-9).any()
    return bool((schedules.jump > 0).any() or (is_round and normal.fit.point.elasticity < _DWARFS_HEAPS))


def contradicts(flexible: Flexible, normal: Outcome) -> bool:
    """Whether a kink has a heap that is worth a standard error, or a notch shows inert people and an elasticity that
    the paper's model misses for lack of them."""
    if flexible.zones[0].kind == Kind.KINK:
        heap = max(zone.heap for zone in flexible.zones) * flexible.ground.width
        return bool(heap > normal.se[0] * normal.model.design.schedules.drop.max())
    gap = abs(flexible.elasticity - normal.fit.point.elasticity)
    inert = any(zone.kind == Kind.NOTCH and zone.fit.at.inert > _SOME_INERT for zone in flexible.zones)
    return inert and bool(gap > _APART * np.hypot(flexible.se, normal.se[0]))


def _zones(sums: Tally) -> Iterator[list[Place]]:
    """The fullest band takes its two neighbors, and so on with the rest."""
    left = sorted(sums.blocks, key=lambda place: (-sums.persons[place][-1], place))
    while left:
        yield (near := [place for place in left if place.kind == left[0].kind and abs(place.band - left[0].band) <= 1])
        left = [place for place in left if place not in near]


def _zone(ground: Ground, sums: Tally, schedules: Schedules | None, places: Sequence[Place]) -> Zone:
    persons = np.max([sums.persons[place] for place in places], axis=0)
    if persons[-1] < LEAST_PERSONS:
        raise EstimationError("too few people")
    series = sorted(key for key in sums.counts if Place(key.kind, key.band) in places)
    if schedules is None:
        laws = [mean_schedule(ground.width, sums.laws[key]) for key in series]
    else:
        laws = [around(ground.width, schedules, key.major, key.minor) for key in series]
    kinks, brackets = np.array([kink for kink, _ in laws]), [law for _, law in laws]
    first, stop = np.array([(key.first, key.stop) for key in series]).T[:, :, None]
    inside = (np.arange(BINS) >= first) & (np.arange(BINS) < stop)
    counts = np.where(inside, [sums.counts[key] for key in series], np.nan)
    if places[0].kind == Kind.NOTCH:
        table = Schedules.of(BracketTable.of(brackets))
        hole = table.hole[table.lower[:, 1:] == kinks[:, None]]
        stop = np.minimum(stop, BELOW + 1 + bins_above(hole, ground.width).max())
    bins = slice(int(first.min()), int(stop.max()))
    edges = kinks[:, None] * np.exp(ground.edges[bins.start : bins.stop + 1])
    data = Histograms(counts[:, bins], edges, kinks, brackets, exact_kinks=schedules is not None, noise=ground.noise)
    fit = fit_likelihood(data, np.sum([sums.blocks[place] for place in places], axis=0)[:, bins])
    return Zone(Kind(places[0].kind), data, bins.start - BELOW, np.append(persons[bins], persons[-1]), fit)


def _combined(zones: Sequence[Zone]) -> tuple[float, tuple[float, float], bool]:
    """The zones hold different bunchers, so their deviances add up. Each is a parabola on either side of its least."""
    from scipy.optimize import brentq
    from scipy.special import chdtrc

    if len(zones) == 1:
        return zones[0].fit.elasticity, zones[0].errors, False
    estimates, below, above = np.array([(zone.fit.elasticity, *zone.errors) for zone in zones], float).T

    def deviance(elasticity: float, power: int = 2, less: float = 0.0) -> float:
        """With the `power` 1, half its slope."""
        errors = np.choose(elasticity < estimates, [above, below])
        return float(np.sum((elasticity - estimates) ** power / errors**2)) - less

    best = float(brentq(deviance, estimates.min() - 1e-9, estimates.max() + 1e-9, (1,)))
    least, df = deviance(best), len(zones) - 1
    disagree = bool(chdtrc(df, least) < REJECTS)
    cut = least + Z**2 * (least / df if disagree else 1.0)
    far = np.ptp(estimates) + np.sqrt(cut) * max(below[0], above[0])
    low, high = (float(brentq(deviance, best, best + side * far, (2, cut))) for side in (-1, 1))
    return max(best, 0.0), ((best - low) / Z, (high - best) / Z), disagree
