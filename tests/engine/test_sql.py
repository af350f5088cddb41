import polars as pl
import pytest

from eti_panel.engine import sql
from eti_panel.errors import DataError, StudyError

ROWS = pl.DataFrame({"Age": [7, -7, None], "my col": ["a'b", "SECRET", None], "x": [0.0, 2.0, 1.0]})


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("age / 2", [3.5, -3.5, None]),
        ("floor(AGE / 5) * 3", [3.0, -6.0, None]),
        ("age * 1.5", [10.5, -10.5, None]),
        ("\"my col\" = 'a''b'", [True, False, None]),
        ("1 / x", [None, 0.5, 1.0]),
        ("try(ln(x)) > 0", [None, True, False]),
        ("4 -- a remark", [4, 4, 4]),
        ("'{x}'", ["{x}"] * 3),
    ],
)
def test_expressions(expression, expected):
    assert sql.evaluate(ROWS, expression).to_list() == expected


@pytest.mark.parametrize(
    "expression",
    [
        "x > avg(x)",
        "lag(x) over ()",
        "x > (select 1)",
        "random() < 0.5",
        "*",
        "x, x",
        "x from rows",
        "x; select 1",
        "x) as a, (x",
        "my col",
        "x >",
        "",
    ],
)
def test_anything_but_one_row_wise_expression_is_refused(expression):
    with pytest.raises(StudyError):
        sql.columns_in(expression)


def test_a_failure_on_a_value_does_not_show_the_value():
    with pytest.raises(DataError) as caught:
        sql.evaluate(ROWS[1:], 'cast("my col" as int)')
    assert "SECRET" not in str(caught.value)


def test_a_condition_must_be_true_or_false():
    with pytest.raises(StudyError, match="true or false"):
        sql.holds(ROWS, "age + 1")


def test_rows_keep_their_order_in_a_large_partition():
    rows = pl.DataFrame({"x": range(400_000)})
    assert (sql.evaluate(rows, "x + 0") == rows["x"]).all()


def test_an_enum_comes_back_as_text():
    values = sql.evaluate(pl.DataFrame({"sex": ["f", "m"]}), "cast(sex AS enum('m', 'f'))")
    assert (values.dtype, values.to_list()) == (pl.String, ["f", "m"])
