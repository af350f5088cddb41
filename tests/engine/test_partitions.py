import datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from eti_panel.engine.partitions import Store, scan
from eti_panel.errors import StudyError

ROWS = pl.DataFrame(
    {
        "byte": [-128, 0, 127],
        "past_byte": [0, 1, 128],
        "widest": [-(2**63), 0, 2**63 - 1],
        "gap": [1, None, 3],
        "Amount": [0.5, None, -1.0],
        "text": ["a", None, "long enough to leave its view"],
        "day": [datetime.date(2000, 1, 1)] * 3,
        "flag": [True, False, None],
    }
)


@pytest.mark.parametrize("place", ["memory", "scratch", "kept"])
@pytest.mark.parametrize("rows", [ROWS, ROWS.clear()], ids=["some", "none"])
def test_a_partition_gives_back_what_was_put(tmp_path, place, rows):
    store = Store(None if place == "memory" else tmp_path, packed=place == "kept")
    part = store.put("first", rows[:, :3]).beside(store.put("more", rows[:, 3:]))
    assert_frame_equal(part.read(), rows)
    assert_frame_equal(scan([part]).collect(), rows)
    assert_frame_equal(part.read(["amount", "byte"]), rows.select("Amount", "byte").rename(str.lower))
    with pytest.raises(StudyError, match="Did you mean 'Amount'"):
        part.read(["amont"])
    store.discard([part])
    assert not list(tmp_path.iterdir())
