import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.errors import StudyError
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.system import Tax

INCOMES = np.random.default_rng(0).uniform(5_000, 90_000, 300)
YEARS = np.full(len(INCOMES), 2000)
INCOME = pl.col("income")
DUE = (0.2 * INCOME + 0.2 * (INCOME - 40_000).clip(0)).alias("tax")


def people(function, frame=None, scale=True, base=None, **keys):
    tax = Tax.read([TaxOptions.parse({"calculator": function, **keys}, base)], "income")
    return tax.on(pl.DataFrame({"income": INCOMES}) if frame is None else frame, scale)


@pytest.mark.parametrize(
    "function",
    [
        lambda f: f.select(DUE).to_series(),
        lambda f: f.select(DUE).to_series().to_numpy(),
        lambda f: f.lazy().select(DUE),
        lambda f: f.with_columns(DUE).to_pandas().sort_values("income"),
        lambda f: f.with_columns(DUE).sample(fraction=1, shuffle=True, seed=1),
        lambda f: f.with_columns(DUE).reverse().to_arrow(),
    ],
)
def test_answers_in_order_or_with_the_key_are_matched(function):
    np.testing.assert_array_equal(people(function).rate(YEARS, INCOMES), np.where(INCOMES < 40_000, 0.2, 0.4))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda f: f.sort("income").select(DUE), "reorders"),
        (lambda f: f.reverse().select(DUE).to_series(), "reorders"),
        (lambda f: f.filter(INCOME > 9_000).with_columns(DUE), "dropped"),
        (lambda f: f.with_columns(DUE, row=0), "key"),
        (lambda f: f.select(tax=pl.when(INCOME < 40_000).then(20.0).otherwise(40.0)), "percent"),
        (lambda f: f.select(tax=100 * DUE / INCOME), "percent"),
        (lambda f: f.select(tax=30 * (INCOME - 5_000) / INCOME), "percent"),
        (lambda f: f.select(tax=pl.when(INCOME.gt(INCOMES[0])).then(40.0).otherwise(20.0)), "percent"),
        (lambda f: f.select(tax=100 * DUE), "percent"),
        (lambda f: f.select(DUE.cast(pl.Float32).cast(pl.Float64)), "single precision"),
        (lambda f: f.select(DUE + (0.05 * INCOME).round(2)), "round"),
        (lambda f: f.select(DUE.round(0)), "round"),
        (lambda f: f.select(DUE.round(2)), "round"),
        (lambda f: f.select(DUE.cast(pl.Float32)), "single precision"),
        (lambda f: f, "column 'tax'"),
        (lambda f: 0.3, "one number for each row"),
    ],
)
def test_other_answers_are_refused(function, message):
    with pytest.raises(StudyError, match=message):
        people(function).rate(YEARS, INCOMES)


def test_a_wide_step_serves_a_calculator_that_rounds():
    rates = people(lambda f: f.select(DUE.round(0)), step=1000).rate(YEARS, INCOMES)
    np.testing.assert_allclose(rates[INCOMES > 40_000], 0.4, atol=1e-3)


def test_a_smooth_tax_and_a_small_capped_credit_are_accepted():
    smooth = people(lambda f: f.select(tax=INCOME - 4 * INCOME**0.82)).rate(YEARS, INCOMES)
    np.testing.assert_allclose(smooth, 1 - 4 * 0.82 * INCOMES**-0.18, atol=2e-6)
    credit = people(lambda f: f.select(tax=-(0.01 * INCOME).clip(0, 90))).rate(YEARS, INCOMES)
    np.testing.assert_array_equal(credit, np.where(INCOMES < 9_000, -0.01, 0))


def test_a_currency_with_large_amounts_adds_no_noise_to_the_rate():
    large = pl.DataFrame({"income": INCOMES * 1e5})
    assert set(people(lambda f: 0.3 * f["income"], large).rate(YEARS, INCOMES * 1e5)) == {0.3}


def test_a_float32_income_and_a_one_cent_step():
    frame = pl.DataFrame({"income": pl.Series([150_000], dtype=pl.Float32)})
    assert people(lambda f: 0.3 * f["income"], frame, step=0.01).rate(YEARS[:1], np.array([150_000.0])) == [0.30]


def test_just_below_a_notch_the_rate_is_that_of_the_last_unit():
    notched = people(
        lambda f: 0.3 * f["income"] + 500 * (f["income"] > 1000).cast(int), pl.DataFrame({"income": [1000.0]})
    )
    assert notched.rate(YEARS[:1], np.array([1000.0])) == [0.3]


def test_other_amounts_scale_with_a_synthetic_income_but_not_at_the_margin():
    frame, keys = pl.DataFrame({"income": [100.0], "deduction": [20.0]}), {"money": "deduction"}

    def function(f):
        return 0.5 * (f["income"] - f["deduction"])

    assert people(function, frame, **keys).due(YEARS[:1], np.array([200.0])) == [80]
    assert people(function, frame, scale=False, **keys).due(YEARS[:1], np.array([200.0])) == [90]
    assert people(function, frame, **keys).rate(YEARS[:1], np.array([200.0])) == [0.5]


def test_an_error_in_the_function_gives_its_place_and_no_value(tmp_path):
    (tmp_path / "law.py").write_text("def tax(frame):\n    raise KeyError(frame['income'][0])\n")
    with pytest.raises(StudyError, match=r"KeyError at law\.py, line 2") as caught:
        people("law:tax", base=tmp_path).due(YEARS, INCOMES)
    assert str(int(INCOMES[0])) not in str(caught.value)
    assert caught.value.__context__ is None


def test_a_calculator_gives_the_panel_of_the_equal_schedule():
    rng = np.random.default_rng(1)
    rows = pl.DataFrame({"id": np.repeat(range(200), 6), "year": np.tile(range(2000, 2006), 200)})
    register = eti.read_register(rows.with_columns(income=rng.uniform(2e4, 6e4, 1200)), id="id", income="income")
    brackets = [(y, lower, rate) for y in range(2000, 2006) for lower, rate in ((0, 0.2), (4e4, 0.3 + (y - 2000) / 50))]
    schedule = pl.DataFrame(brackets, schema={"year": int, "lower": float, "rate": float}, orient="row")
    prices = pl.DataFrame({"year": range(2000, 2006), "index": 1.05 ** np.arange(6)})

    def law(f):
        return 0.2 * f["income"] + (0.1 + (f["year"] - 2000) / 50) * (f["income"] - 4e4).clip(0)

    a, b = (eti.build_panel(register, tax, prices, lags=1).lazy().collect() for tax in (schedule, {"calculator": law}))
    assert a["z_lag1"].drop_nulls().n_unique() > 2
    np.testing.assert_allclose(a.to_numpy(), b.to_numpy(), atol=1e-12)
