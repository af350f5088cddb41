"""The schedule around a site as the likelihood takes it: the mean of many people's, with gradual rises in every bin."""

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets
from eti_panel.estimators.indirect.schedules import Schedules
from eti_panel.estimators.indirect.sites import BELOW, BINS

_MARGIN = 35
"""Bunchers this many bins outside a window can still be blurred into it."""
_SITE, _REACH = BELOW + _MARGIN, BINS + 2 * _MARGIN


def summed_schedules(
    width: float, schedules: Schedules, slot: Ints, series: Ints, weight: Floats, count: int
) -> Floats:
    """For each of `count` series: weighted sums that describe its sites, then the other thresholds' drops by bin."""
    rows = np.arange(len(slot))
    at_site = [part[rows, slot] for part in (schedules.position, schedules.log_net, schedules.drop, schedules.jump)]
    distance = schedules.position - at_site[0][:, None]
    bin_ = np.floor(distance / width + _SITE + 0.5)
    row, other = np.nonzero((bin_ >= 0) & (bin_ < _REACH) & (distance != 0) & (schedules.size != 0))
    place, drop = series[row] * _REACH + bin_[row, other].astype(np.int64), weight[row] * schedules.drop[row, other]
    sharp = [binned(place, x, count, _REACH) for x in (drop, np.abs(drop), np.abs(drop) * distance[row, other])]

    # A ramp adds the same to each bin that it covers, so it is entered at its ends and summed up afterwards.
    row, other = np.nonzero(schedules.smooth[:, 1:])
    start = (schedules.ramp[0][row, other] - at_site[0][row]) / width + _SITE + 0.5
    length = np.maximum(schedules.ramp[1][row, other] / width, 1)
    slope, steps = weight[row] * schedules.drop[row, other] / length, np.zeros((count, _REACH + 2))
    for end, sign in ((start, 1), (start + length, -1)):
        whole, part = np.divmod(np.clip(end, 0, _REACH), 1)
        place = series[row] * (_REACH + 2) + whole.astype(np.int64)
        steps += sign * sum(binned(place + i, slope * x, *steps.shape) for i, x in enumerate((1 - part, part)))
    sites = (binned(series, weight * x, count) for x in (np.ones(len(slot)), *at_site))
    return np.column_stack([*sites, *sharp, np.cumsum(steps, axis=1)[:, :_REACH]])


def mean_schedule(width: float, sums: Floats) -> tuple[float, Brackets]:
    """The geometric mean of the sites, and a schedule with the mean net-of-tax rate at each distance from them."""
    (_, position, log_net, drop, jump), (drops, sizes, moments, rises) = sums[:5] / sums[0], sums[5:].reshape(4, -1)
    sharp, gradual = sizes > 0, np.flatnonzero(np.abs(rises) > 1e-9 * sums[0])
    # A gradual rise lies off the middle of its bin, so that none joins the site.
    at = np.concatenate([[0.0], moments[sharp] / sizes[sharp], width * (gradual - _SITE + 0.25)])
    order = np.argsort(at)
    falls = np.concatenate([[drop], drops[sharp] / sums[0], rises[gradual] / sums[0]])[order]
    rate = 1 - np.exp(log_net + falls[at[order] < 0].sum() - np.cumsum([0, *falls]))
    site = float(np.exp(position))
    return site, Brackets(np.append(0, site * np.exp(at[order])), rate, np.append(0, order == 0) * jump * site)


def around(width: float, schedules: Schedules, row: int, slot: int) -> tuple[float, Brackets]:
    """The same for one schedule and one of its thresholds."""
    site = float(schedules.lower[row, slot + 1])
    if not schedules.smooth[row].any():
        return site, schedules.brackets(row)
    one = schedules[np.array([row])]
    sums = summed_schedules(width, one, np.array([slot]), np.zeros(1, np.int64), np.ones(1), 1)[0]
    mean, smoothed = mean_schedule(width, sums)
    notches = (one.jump[0] != 0) & (np.arange(one.jump.shape[1]) != slot)
    others = Brackets(
        np.append(0, one.lower[0, 1:][notches]), np.zeros(notches.sum() + 1), np.append(0, one.lump_sum[0, 1:][notches])
    )
    return site, Brackets(
        np.where(smoothed.lower == mean, site, smoothed.lower), smoothed.rate, smoothed.lump_sum
    ) + others


def binned(place: Ints, weight: Floats | None, *shape: int) -> Floats:
    return np.asarray(np.bincount(place, weight, int(np.prod(shape))), float).reshape(shape)
