import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eti_panel.estimators.brackets import Brackets
from eti_panel.tax.stacked import Stacked


@given(st.integers(0, 10**6), st.lists(st.integers(1, 9), min_size=1, max_size=4), st.booleans(), st.booleans())
def test_all_schedules_at_once_are_each_alone(seed, sizes, notched, positive):
    rng = np.random.default_rng(seed)
    schedules = [
        Brackets(np.sort(rng.choice(12, size, False)) * 10.0, rng.random(size), rng.random(size) * notched)
        for size in sizes
    ]
    # On the thresholds, a rounding error away from them, and between them.
    income = (rng.integers(-1, 26, 300) * 5.0 + 110 * positive) * rng.choice([1 - 1e-15, 1, 1 + 1e-15, 1 + 1e-9], 300)
    codes, stacked = rng.integers(0, len(sizes), 300), Stacked(schedules)
    for name in ("marginal", "due"):
        each = np.array([getattr(own, name)(income) for own in schedules])
        np.testing.assert_array_equal(getattr(stacked, name)(codes, income), each[codes, np.arange(300)])
