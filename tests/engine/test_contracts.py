import math

import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from eti_panel.engine import contracts
from eti_panel.errors import DataError

VALUES = st.lists(st.one_of(st.floats(-1.2, 1.2), st.floats(), st.none()), min_size=1, max_size=3)


@given(VALUES)
@example([0.5, math.nan])
@example([0.5, None])
@example([0.5, 1.0])
@example([0.99, -0.99])
def test_every_row_is_checked(rates):
    frame = pl.DataFrame({"rate": pl.Series(rates, dtype=pl.Float64)}).with_columns(
        year=pl.lit(2000, pl.Int64), lower=0.0
    )
    if all(rate is not None and -1 < rate < 1 for rate in rates):
        contracts.enforce("schedule", frame, "It")
    else:
        with pytest.raises(DataError, match="'rate' must be"):
            contracts.enforce("schedule", frame, "It")


def test_a_fault_gives_the_users_name_and_a_count_but_no_value():
    frame = pl.DataFrame({"year": 2000, "pay": 1.0, "w": [1.0, -4711.0, -4711.5]}).cast({"year": pl.Int64})
    with pytest.raises(DataError, match=r"'w' must be a sampling weight.* 2 rows") as caught:
        contracts.enforce("register", frame, "It", {"income": "pay", "weight": "w"})
    assert "4711" not in str(caught.value)
    assert caught.value.__context__ is None


def test_a_missing_column_is_named():
    with pytest.raises(DataError, match="'index' must be"):
        contracts.enforce("prices", pl.DataFrame({"year": [2000]}), "It")
