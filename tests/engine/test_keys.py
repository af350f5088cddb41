import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import stats

from eti_panel.engine.keys import factorize, uniforms

ROW = st.tuples(
    st.sampled_from([1, 2, -5, 2**62, 2**62 + 1]),
    st.sampled_from([None, "a", "A", ""]),
    st.sampled_from([0.5, 1.0, 3.0, 1e300]),
    st.sampled_from([None, True, False]),
)
SCHEMA = {"i": pl.Int64, "s": pl.String, "f": pl.Float64, "b": pl.Boolean}


@given(st.lists(ROW, max_size=30), st.lists(st.sampled_from(list(SCHEMA)), min_size=1, unique=True))
def test_codes_index_distinct_levels(rows, columns):
    frame = pl.DataFrame(rows, schema=SCHEMA, orient="row").select(columns)
    codes, levels = factorize(frame, columns)
    assert levels[codes].equals(frame)
    assert levels.height == len(set(frame.rows()))


@given(st.integers(0, 10**6), st.lists(st.sampled_from([1, 2, 255, 256, 257, 2**16, 2**20]), min_size=1, max_size=3))
def test_codes_on_a_grid_of_any_size_and_place(seed, spans):
    rng = np.random.default_rng(seed)
    lows = rng.choice([0, -1, 1990, -(2**31) + 1, 2**31 - 2**20], len(spans))
    frame = pl.DataFrame(
        {str(i): lows[i] + np.r_[0, span - 1, rng.integers(0, span, 50)] for i, span in enumerate(spans)}
    )
    codes, levels = factorize(frame, frame.columns)
    assert_frame_equal(levels[codes], frame)
    assert levels.height == len(set(frame.rows()))


def test_draws_are_uniform_independent_and_the_persons_own():
    people = np.arange(20_000, dtype=np.uint64)
    draws = uniforms(people, seed=1, draws=2)
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    others = np.column_stack([draws, uniforms(people, seed=2), np.roll(draws[:, 0], 1)])
    assert np.abs(np.corrcoef(others.T) - np.eye(4)).max() < 4 / np.sqrt(len(people))
    np.testing.assert_array_equal(uniforms(people[::-7], seed=1, draws=2), draws[::-7])
