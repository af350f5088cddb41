"""The choice of taxable income under any piecewise-linear tax.

A person with potential income w, the income chosen without tax, picks z to maximize
`z - T(z) - w / (1 + 1/e) * (z / w)^(1 + 1/e)` (Saez 2010; Aronsson, Jenderny and Lanot, equations 5 and 8).
Inside a bracket with the net-of-tax rate n, that is `z = w * n^e`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets, BracketTable

_JUST_ABOVE = 1 + 1e-9
_LEAST_INCOME = 1e-9
_FAR = 50.0
"""No switch of bracket lies further than this from a threshold, in log potential income."""


@dataclass(frozen=True)
class ChoiceRule:
    """Income as a function of log potential income x: `scale[j] * exp(x) + point[j]` from `cuts[j - 1]` to `cuts[j]`.

    Inside a bracket `scale` is `n^e` and `point` is 0. At a threshold `scale` is 0 and `point` is the threshold.
    `cuts` ascends, with shape (pieces - 1,); the others have shape (pieces,).
    """

    cuts: Floats
    scale: Floats
    point: Floats


class _Segment(NamedTuple):
    """A straight part of the budget: consumption is `virtual + net * z` for z from `low` to `high`."""

    low: float
    high: float
    net: float
    virtual: float


def choice_rule(brackets: Brackets, elasticity: float) -> ChoiceRule:
    """The global optimum at every potential income, for an elasticity of zero or more.

    Income rises with potential income, so the segments that anyone picks follow in order, and one sweep finds them.
    """
    if elasticity == 0:
        return ChoiceRule(np.zeros(0), np.ones(1), np.zeros(1))
    chosen: list[tuple[float, _Segment]] = []
    for segment in _segments(brackets):
        while chosen and (start := _switch(chosen[-1][1], segment, elasticity)) <= chosen[-1][0]:
            chosen.pop()
        chosen.append((start if chosen else -math.inf, segment))
    pieces = []
    for (start, segment), stop in zip(chosen, [begin for begin, _ in chosen[1:]] + [math.inf], strict=True):
        enters, leaves = (_reaches(edge, segment, elasticity) for edge in (segment.low, segment.high))
        parts = (
            (start, min(enters, stop), 0.0, segment.low),
            (max(enters, start), min(leaves, stop), segment.net**elasticity, 0.0),
            (max(leaves, start), stop, 0.0, segment.high),
        )
        pieces += [(begin, scale, point) for begin, end, scale, point in parts if begin < end]
    begins, scales, points = np.array(pieces).T
    return ChoiceRule(begins[1:], scales, points)


def choose(rules: Sequence[ChoiceRule], codes: Ints, log_potential: Floats) -> Floats:
    """The income of each row under `rules[codes[row]]`. People at a threshold have exactly that income."""
    width = max(len(rule.scale) for rule in rules)
    cuts = np.full((width - 1, len(rules)), np.inf)
    scale, point = np.zeros((2, len(rules), width))
    for row, rule in enumerate(rules):
        pieces = len(rule.scale)
        cuts[: pieces - 1, row], scale[row, :pieces], point[row, :pieces] = rule.cuts, rule.scale, rule.point
    piece = codes * width
    for cut in cuts:
        piece += log_potential >= cut.take(codes)
    income: Floats = scale.take(piece) * np.exp(log_potential) + point.take(piece)
    return income


def best_incomes(table: BracketTable, codes: Ints, log_potential: Floats, elasticity: float) -> Floats:
    """The same choice by trying every bracket, for people with too many schedules to find a rule for each.

    The table's first bracket starts at an income of 0.
    """
    potential = np.exp(log_potential)
    if elasticity == 0:
        return potential
    power, highs = 1 + 1 / elasticity, np.column_stack([table.lower[:, 1:], np.full(len(table), np.inf)])
    best, utility, kept = potential, np.full(len(codes), -np.inf), np.zeros(len(table))
    for lower, high, rate, lump_sum in zip(table.lower.T, highs.T, table.rate.T, table.lump_sum.T, strict=True):
        used = np.isfinite(lower)
        low, net = np.where(used, lower, 0), 1 - rate
        # `kept` is consumption at the start of the bracket, less that without any income.
        kept = np.where(used, kept - lump_sum, -np.inf)
        least = np.maximum(low * np.where(lump_sum < 0, _JUST_ABOVE, 1), _LEAST_INCOME)
        wanted = potential * (np.maximum(net, 0) ** elasticity).take(codes)
        income = np.clip(wanted, least.take(codes), high.take(codes))
        effort = np.exp(np.minimum(power * (np.log(income) - log_potential), 600))
        found = (kept - net * low).take(codes) + net.take(codes) * income - potential * effort / power
        best, utility = np.where(found > utility, income, best), np.maximum(found, utility)
        kept = kept + net * np.where(np.isfinite(high), high - low, 0)
    return best


def _segments(brackets: Brackets) -> list[_Segment]:
    inner = brackets.lower > 0
    edges = np.concatenate([[0.0], brackets.lower[inner]])
    highs = np.append(edges[1:], np.inf)
    inside = np.minimum((edges + highs) / 2, 2 * edges + 1)
    net = 1 - brackets.marginal(inside)
    virtual = inside - brackets.due(inside) - net * inside
    # A payment to those strictly above a threshold draws people to just above it.
    lows = edges * np.where(np.append(0.0, brackets.lump_sum[inner]) < 0, _JUST_ABOVE, 1.0)
    return [_Segment(*values) for values in np.column_stack([lows, highs, net, virtual]).tolist()]


def _reaches(income: float, segment: _Segment, elasticity: float) -> float:
    """The log potential income at which the segment's slope calls for this income."""
    return math.log(income) - elasticity * math.log(segment.net) if income > 0 else -math.inf


def _switch(lower: _Segment, upper: _Segment, elasticity: float) -> float:
    """The log potential income from which the upper segment is the better one."""
    edge = upper.low
    step = upper.virtual - lower.virtual + (upper.net - lower.net) * edge
    if lower.high == edge and upper.net <= lower.net and abs(step) <= 1e-12 * edge:
        return _reaches(edge, upper, elasticity)
    left, right = math.log(edge) - _FAR, math.log(edge) + _FAR
    while right - left > 1e-13 * max(1.0, abs(left)):
        middle = (left + right) / 2
        if _utility(upper, middle, elasticity) > _utility(lower, middle, elasticity):
            right = middle
        else:
            left = middle
    return right


def _utility(segment: _Segment, log_potential: float, elasticity: float) -> float:
    potential, power = math.exp(log_potential), 1 + 1 / elasticity
    income = min(max(potential * segment.net**elasticity, segment.low), segment.high)
    effort = math.exp(min(power * math.log(income / potential), 600.0))
    return segment.virtual + segment.net * income - potential * effort / power
