import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eti_panel.engine.partitions import PERSON
from eti_panel.errors import DataError
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax


def tax_of(*layers):
    return Tax.read([TaxOptions.parse(layer) for layer in layers], "income")


def layer(rows, by=(), **keys):
    names = ["year", *by, "lower", "rate", "lump_sum"][: len(rows[0])]
    return {"schedule": pl.DataFrame(rows, schema=names, orient="row"), "by": by, **keys}


def ask(tax, what, incomes, year=2000, **traits):
    people = tax.on(pl.DataFrame({PERSON: range(len(incomes)), **traits}))
    return getattr(people, what)(np.full(len(incomes), year), np.array(incomes, float)).tolist()


def test_the_upper_rate_applies_at_a_threshold_and_none_below_the_first():
    tax = tax_of(layer([(2000, 200, 0.5), (2000, 100, 0.25)]))
    assert ask(tax, "rate", [-5, 99.99, 100, 199.99, 200]) == [0, 0, 0.25, 0.25, 0.5]
    assert ask(tax, "due", [-5, 100, 200, 300]) == [0, 0, 25, 75]


def test_an_income_indexed_onto_a_threshold_is_at_it():
    indexed = 700 * 0.7 / 0.49
    assert indexed < 1000
    assert ask(tax_of(layer([(2000, 0, 0.25), (2000, 1000, 0.5)])), "rate", [indexed]) == [0.5]


def test_a_lump_sum_is_due_strictly_above_its_threshold():
    tax = tax_of(layer([(2000, 0, 0.0, None), (2000, 100, 0.0, 30.0)]))
    assert ask(tax, "due", [100, 100.01]) == [0, 30]


@given(st.integers(0, 10**6))
def test_layers_add_up_as_in_a_loop_over_rows(seed):
    rng = np.random.default_rng(seed)
    tables = [
        [
            (year, group, float(lower), rng.uniform(-0.1, 0.45))
            for year in (2000, 2003)
            for group in "abc"
            for lower in rng.choice(50, rng.integers(1, 18), replace=False)
        ]
        for _ in range(2)
    ]
    tax = tax_of(layer(tables[0], ["g"]), layer(tables[1], ["h"]))
    frame = pl.DataFrame({"g": rng.choice(list("abc"), 40), "h": rng.choice(list("abc"), 40)})
    years, incomes = rng.choice([2000, 2003], 40), rng.integers(-2, 55, 40).astype(float)

    def slow_rate(year, income, groups):
        reached = [
            [row for row in t if row[:2] == (year, g) and row[2] <= income] for t, g in zip(tables, groups, strict=True)
        ]
        return sum(max(rows)[3] for rows in reached if rows)

    cases = list(zip(years, incomes, frame.rows(), strict=True))
    rates = [slow_rate(*case) for case in cases]
    dues = [sum(slow_rate(year, unit, groups) for unit in range(int(income))) for year, income, groups in cases]
    people = tax.on(frame)
    np.testing.assert_allclose(people.rate(years, incomes), rates, atol=1e-12)
    np.testing.assert_allclose(people.due(years, incomes), dues, atol=1e-9)
    codes, summed = people.brackets(years)
    np.testing.assert_allclose([summed[c].due(incomes[[i]])[0] for i, c in enumerate(codes)], dues, atol=1e-9)


def test_a_finite_difference_blends_the_rates_near_a_kink():
    tax = tax_of(layer([(2000, 0, 0.2), (2000, 1020, 0.4)], relative_step=0.05))
    assert ask(tax, "rate", [500, 1000]) == [0.2, 0.32]


def test_a_group_matches_whatever_its_type():
    tax = tax_of(layer([(2000, "01", 0, 0.1), (2000, "02", 0, 0.2)], ["Region"]))
    assert ask(tax, "rate", [1, 1], region=[2.0, 1.0]) == [0.2, 0.1]


@pytest.mark.parametrize(
    ("layers", "year", "message"),
    [
        ([[(2000, 0, 0.3)]], 2001, "lacks the year 2001"),
        ([[(2000, 0, 1.0)]], 2000, "100%"),
        ([[(2000, 0, 0.6)], [(2000, 0, 0.4)]], 2000, "add up to a marginal rate of 100% or more in 2000"),
        ([[(2000, 0, 0.1), (2000, 0, 0.2)]], 2000, "same `lower` in 2000"),
        ([[(2000, 0, 0.1), (2000, None, 0.2)]], 2000, "lower"),
    ],
)
def test_refusals(layers, year, message):
    with pytest.raises(DataError, match=message):
        ask(tax_of(*map(layer, layers)), "rate", [5], year)


def test_an_unknown_group_is_named_only_when_many_share_it():
    tax = tax_of(layer([(2000, "north", 0, 0.1)], ["region"]))
    with pytest.raises(DataError, match="region = south in 2000"):
        ask(tax, "rate", [1] * 10, region=["south"] * 10)
    with pytest.raises(DataError, match="'region'") as caught:
        ask(tax, "rate", [1] * 9, region=["south"] * 9)
    assert "south" not in str(caught.value)


def test_prices_deflate_to_the_base_year_and_refuse_a_missing_year():
    prices = Prices({2000: 80.0, 2002: 100.0}, 2002)
    assert prices.real(np.array([8.0, 8.0]), np.array([2000, 2002])).tolist() == [10, 8]
    with pytest.raises(DataError, match="lacks the year 2001"):
        prices.at(np.array([2000, 2001]))


def test_a_guessed_code_page_is_reported(tmp_path):
    (tmp_path / "s.csv").write_bytes("year,town,lower,rate\n2000,Ærø,0,0.3\n".encode("cp1252"))
    tax = tax_of({"schedule": tmp_path / "s.csv", "by": "town"})
    assert ask(tax, "rate", [1], town=["Ærø"]) == [0.3]
    assert "windows-1252" in tax.warnings[0]
