import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eti_panel.engine.matching import first_rows, matching_rows

SCHEMA = {"i": pl.Int64, "s": pl.String, "f": pl.Float64}
ROW = st.tuples(
    st.sampled_from([0, 1, -1, 2**63 - 1, -(2**63), None]),
    st.sampled_from(["a", "A", "", None]),
    st.sampled_from([0.0, -0.0, 0.5, None]),
)


def slow_first_rows(rows):
    seen = {}
    return [seen.setdefault(row, position) for position, row in enumerate(rows)]


@given(st.lists(ROW, max_size=30), st.lists(st.sampled_from(list(SCHEMA)), min_size=1, unique=True))
def test_first_rows_are_those_of_a_dictionary(rows, columns):
    keys = pl.DataFrame(rows, schema=SCHEMA, orient="row").select(columns)
    assert first_rows(keys).tolist() == slow_first_rows(keys.rows())


@pytest.mark.parametrize("step", [1, 10**6, 2**40])
def test_many_ids_that_compete_for_slots(step):
    ids = np.random.default_rng(0).integers(-30_000, 30_000, 50_000) * step
    assert first_rows(pl.DataFrame({"id": ids})).tolist() == slow_first_rows(ids.tolist())


def test_keys_match_across_widths_and_a_null_matches_nothing():
    distinct = pl.DataFrame({"id": pl.Series([-1, 44], dtype=pl.Int8)})
    assert matching_rows(pl.DataFrame({"id": [44, 255, None, 300, -1]}), distinct).to_list() == [1, None, None, None, 0]
