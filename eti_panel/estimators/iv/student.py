"""Critical values and p-values of t and F. Importing SciPy for them would take longer than most estimates."""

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
    return f_tail(t * t, 1, degrees)


def f_tail(statistic: float, numerator: int, denominator: int) -> float:
    """The probability that a variable with the F distribution exceeds the statistic."""
    odds = numerator * statistic / denominator
    if not 0 < odds < math.inf:
        return float(odds <= 0)
    a, b = denominator / 2, numerator / 2
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    front = math.exp(b * math.log(odds) - (a + b) * math.log1p(odds) - log_beta)
    if odds > (b + 1) / (a + 1):
        return front * _beta_fraction(1 / (1 + odds), a, b)
    return 1 - front * _beta_fraction(odds / (1 + odds), b, a)


def _beta_fraction(x: float, a: float, b: float) -> float:
    """The incomplete beta function's continued fraction, from its tail: Abramowitz and Stegun (1964), 26.5.8."""
    fraction = 1.0
    for m in range(100 + 10 * math.isqrt(math.ceil(min(a, b))), -1, -1):
        fraction = 1 + (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)) / fraction
        fraction = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / fraction
    return 1 / (a * fraction)
