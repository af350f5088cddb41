import re

import polars as pl
import pytest

from eti_panel.engine import dialects, sql
from eti_panel.engine.value_labels import coded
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


PEOPLE = pl.DataFrame({"age": [20, 40, None], "kids": [1, 6, 0], "town": ["a&b", "SECRET", None]})


@pytest.mark.parametrize(
    ("stata", "expected"),
    [
        ("age > 25 & kids == 6", [False, True, False]),
        ("(age < 25) | (kids == 0)", [True, False, True]),
        ("age > 25 & kids", [False, True, False]),
        ("!missing(age, town)", [True, True, False]),
        ("missing(age) | inlist(kids, 1, 2)", [True, False, True]),
        ("inrange(age, 30, 50) & town ~= 'a&b'", [False, True, None]),
        ("age != . && !(kids == 1)", [False, True, False]),
        ("!is.na(age) & kids %in% c(1, 2)", [True, False, False]),
        ("max(kids, 2) == 2", [True, False, True]),
    ],
)
def test_stata_and_r_are_told_what_to_write(stata, expected):
    with pytest.raises(StudyError, match="Stata") as caught:
        sql.holds(PEOPLE, stata)
    assert sql.holds(PEOPLE, str(caught.value).split("`")[-2]).to_list() == expected


@pytest.mark.parametrize(
    "condition",
    [
        "kids == 6",
        "kids & 4 = 4",
        "(kids & 2) > 0",
        "4 & kids > 0",
        "kids = (2 | 4)",
        "kids != 1 and ~kids < -1",
        "town || '!' = 'SECRET!'",
    ],
)
def test_sql_that_only_looks_like_stata_is_left_alone(condition):
    assert sql.holds(PEOPLE, condition).fill_null(False).to_list() == [False, True, False]
    assert not list(dialects.doubts(condition))


@pytest.mark.parametrize("condition", ["kids & age > 25", "kids = 1 | age"])
def test_bits_that_may_be_meant_as_and_get_a_warning(condition):
    assert "`and`" in next(dialects.doubts(condition))


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("town + 1", "'town' holds text"),
        ("town > 1", "compares text with a whole number"),
        ("coalesce(town, 1)", "mixes text"),
        ("flor(age)", "no function `flor`"),
        ("age like '2%'", "`like` does not take"),
        ("if(age > 1, 2)", "`if` does not take"),
    ],
)
def test_errors_are_in_a_users_words(expression, words):
    with pytest.raises(StudyError, match=words) as caught:
        sql.evaluate(PEOPLE, expression)
    assert not re.search("Error|VARCHAR|BIGINT|SECRET", str(caught.value))


def test_one_part_of_a_condition_shields_the_other():
    assert sql.holds(ROWS, "ln(x) > 0.1 and x > 0").to_list() == [False, True, False]
    with pytest.raises(DataError):
        sql.holds(ROWS, "ln(x) > 0.1 and x < 2")


def test_a_label_that_two_codes_share():
    def selected(condition):
        return sql.holds(PEOPLE, coded(condition, lambda _: {0: "None", 1: "Some", 6: "Some"})).to_list()

    assert selected("kids = 'Some'") == selected("kids not in ('None')") == [True, True, False]
    with pytest.raises(StudyError, match="Several codes"):
        selected("kids > 'Some'")
