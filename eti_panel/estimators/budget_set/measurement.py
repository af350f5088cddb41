"""The mean tax on true incomes, from incomes that are recorded with errors of a known size.

Let M(v) be the mean tax when the errors have v times their variance. The data give M(1), and adding noise gives M at
any higher v. The tax on true incomes is M(0), which is extrapolated.
"""

from collections.abc import Callable

import numpy as np

from eti_panel.estimators.arrays import Floats

_STEPS = np.arange(-7.0, 8.0)
"""In standard deviations of the error. Sums over these stand for integrals over the added noise."""
_VARIANCES = np.array([1.0, 2.0, 3.0, 4.0])
_POWERS = np.array([0, 0.5, 1, 2])
"""A smooth distribution makes M a power series in v. People at a kink add a term in its root."""


def without_error(tax: Callable[[Floats], Floats], income: Floats, share: float, amount: Floats) -> Floats:
    """Terms whose mean is that of `tax` at true incomes. The error's variance is `(share x income)^2 + amount^2`."""
    # The square of a recorded income holds the error's variance too.
    spread = np.sqrt(((share * income) ** 2 + amount**2) / (1 + share**2))
    lowest = np.minimum(income, 0)
    terms = (
        mass * tax(np.maximum(income + step * spread, lowest)) for step, mass in zip(_STEPS, _kernel(), strict=True)
    )
    return sum(terms, np.zeros(len(income)))


def _kernel() -> Floats:
    noise = np.exp(-(_STEPS**2) / (2 * (_VARIANCES[1:, None] - 1)))
    masses = np.vstack([_STEPS == 0, noise / noise.sum(axis=1, keepdims=True)])
    kernel: Floats = np.linalg.inv(_VARIANCES[:, None] ** _POWERS)[0] @ masses
    return kernel
