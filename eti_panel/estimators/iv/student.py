"""Critical values and p-values of Student's t. Importing SciPy for them would take longer than most estimates."""

import math
from functools import cache
from statistics import NormalDist


@cache
def critical_t(degrees: int) -> float:
    """For a two-sided 95% interval."""
    z = NormalDist().inv_cdf(0.975)
    if degrees > 300:
        # Abramowitz and Stegun (1964), 26.7.5.
        terms = [
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
            (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
        ]
        return z + sum(term / degrees**power for power, term in enumerate(terms, start=1))
    low, high = 0.0, math.pi / 2
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (middle, high) if _within(middle, degrees) < 0.95 else (low, middle)
    return math.sqrt(degrees) * math.tan(low)


def _within(angle: float, degrees: int) -> float:
    """P(|t| < sqrt(degrees) tan(angle)): Abramowitz and Stegun (1964), 26.7.3 and 26.7.4."""
    odd = degrees % 2
    term, total = math.cos(angle) ** odd, 0.0
    for power in range(odd, degrees - 1, 2):
        total += term
        term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
    return 2 / math.pi * (angle + math.sin(angle) * total) if odd else math.sin(angle) * total


def two_sided_p(t: float, degrees: int | None) -> float:
    """Under Student's t, or under the normal without `degrees`."""
    if degrees is None:
        return math.erfc(abs(t) / math.sqrt(2))
    if degrees > 2000:
        # A normal approximation that is good to seven decimals there.
        return two_sided_p(t * (1 - 1 / (4 * degrees)) / math.sqrt(1 + t * t / (2 * degrees)), None)
    return max(1 - _within(math.atan(abs(t) / math.sqrt(degrees)), degrees), 0.0)
