"""The Box-Cox transform `(x^e - 1) / e` of `log x`, and its derivatives in the exponent `e`."""

from math import factorial

import numpy as np

from eti_panel.estimators.arrays import Floats

_NEAR_LOG = 1e-3


def box_cox(log_x: Floats, exponent: float) -> Floats:
    if exponent == 0:
        return log_x.copy()
    value = exponent * log_x
    np.expm1(value, out=value)
    value *= 1 / exponent
    return value


def box_cox_derivatives(log_x: Floats, exponent: float) -> Floats:
    """The transform and its first two derivatives, stacked."""
    if abs(exponent) < _NEAR_LOG:
        # The closed forms cancel here, so sum the series of the integral of t^order exp(e t) from 0 to log x.
        series = [
            sum(exponent**k / factorial(k) * log_x ** (k + order + 1) / (k + order + 1) for k in range(6))
            for order in range(3)
        ]
        return np.array(series)
    stack = np.empty((3, *log_x.shape))
    power = np.expm1(exponent * log_x)
    np.multiply(power, 1 / exponent, out=stack[0])
    power += 1
    for order in (1, 2):
        power *= log_x
        np.subtract(power, order * stack[order - 1], out=stack[order])
        stack[order] *= 1 / exponent
    return stack
