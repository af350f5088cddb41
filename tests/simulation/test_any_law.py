"""Placebo reforms and the design check under calculators, bases and rising rates."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import eti_panel as eti
from eti_panel.api.tables import tax_options
from eti_panel.methods.iv.placebo_laws import placebo_law
from eti_panel.methods.new_incomes import following, with_incomes
from eti_panel.simulation.presets import preset
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

ECONOMY = preset("DK").behaving(noise=0.01)
YEARS = range(2003, 2010)
SCHEDULE = ECONOMY.layers[0].table
PRICES = Prices({year: 1.03 ** (year - 2003) for year in ECONOMY.years}, 2003)
STUDY = """
[register]
files = "rows.parquet"
id = "pid"
income = "income"
[prices]
index = "prices.csv"
[panel]
span = 1
[[iv]]
name = "plain"
income_control = "log"
[[tax]]
"""
LAWS = {
    "plain": 'schedule = "schedule.csv"',
    "calculator": f'calculator = "{__name__}:tax_due"',
    "base": 'schedule = "halved.csv"\nbase = "2 * (wage + rent)"\ndivisor = "2"\nmoney = ["wage", "rent"]\n'
    'margin = "wage"',
}


def tax_due(rows):
    due = np.zeros(rows.height)
    for year in rows["year"].unique():
        of_year = (rows["year"] == year).to_numpy()
        due[of_year] = ECONOMY.tax.brackets(year, {}).due(rows["income"].to_numpy()[of_year])
    return due


def check(folder, law):
    rows = ECONOMY.draw(400, np.random.default_rng(0))[0].filter(pl.col("year").is_in(YEARS))
    rows = rows.with_columns(rent=1000.0 * (pl.col("pid") % 7))
    rows.with_columns(wage=pl.col("income") - pl.col("rent")).write_parquet(folder / "rows.parquet")
    SCHEDULE.write_csv(folder / "schedule.csv")
    # Splitting doubles the tax, so half the rates make the plain law again.
    SCHEDULE.with_columns(pl.col("rate") / 2).write_csv(folder / "halved.csv")
    pl.DataFrame({"year": list(PRICES.index), "index": list(PRICES.index.values())}).write_csv(folder / "prices.csv")
    (folder / "study.toml").write_text(STUDY + law)
    return eti.montecarlo(like=folder / "study.toml", replications=2, noise=0.01, threads=1).table


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return check(tmp_path_factory.mktemp("plain"), LAWS["plain"])


@pytest.mark.parametrize("law", ["calculator", "base"])
def test_the_same_law_in_another_form_gives_the_same_check_and_placebos(tmp_path, plain, law):
    assert plain["placebo_ratio"].item() > 0
    assert_frame_equal(check(tmp_path, LAWS[law]), plain, rel_tol=1e-3, abs_tol=1e-4)


def test_a_base_that_falls_with_income_is_refused(tmp_path):
    with pytest.raises(eti.DataError, match="must be monotone"):
        check(tmp_path, 'schedule = "schedule.csv"\nbase = "abs(income - 100000)"')


def test_a_placebo_law_taxes_real_income_as_its_source_year_did():
    rising = pl.concat(
        pl.DataFrame({"year": year, "lower": [0.0, 9e4 + year], "rate": [0.1, 0.4], "rate_end": [year / 7000, 0.4]})
        for year in YEARS
    )
    allowances = pl.DataFrame({"year": list(YEARS), "allowance": np.linspace(1e3, 4e4, 7)})
    layer = {"schedule": rising, "base": "income - allowance + least(rent, 500 * (year - 2000))", "money": ["rent"]}
    tax = Tax.read(tax_options([layer | {"parameters": {"files": allowances}}]), "income")
    rows = pl.DataFrame({"income": np.geomspace(5e3, 4e5, 50), "rent": np.linspace(0, 9e3, 50)})
    then, now = np.full(50, 2005), np.full(50, 2007)
    actual, placebo = tax.on(rows), placebo_law(tax, PRICES, YEARS, 2).on(rows * 1.03**2)
    income = rows["income"].to_numpy()
    assert placebo.due(now, income * 1.03**2) == pytest.approx(actual.due(then, income) * 1.03**2)
    assert placebo.rate(now, income * 1.03**2) == pytest.approx(actual.rate(then, income), abs=1e-6)


def test_new_income_goes_to_the_margin_and_to_the_columns_made_from_it():
    layer = {"schedule": SCHEDULE, "base": "wage + rent", "money": ["wage", "rent"], "margin": "wage"}
    derived = {"income": "wage + rent", "share": "rent / income", "rent2": "2 * rent"}
    rows = pl.DataFrame({"wage": 6.0, "rent": 2.0, "income": 8.0, "share": 0.25, "rent2": 4.0})
    found = with_incomes(rows, "income", np.array([10.0]), Tax.read(tax_options([layer]), "income"), derived)
    assert found.row(0) == (8, 2, 10, 0.2, 4)


def test_a_column_made_from_income_as_it_was_in_the_files_stays():
    derived = {"raw": "income", "income": "income * 100", "rich": "income > 5", "x": "x / income", "poor": "not rich"}
    assert list(following(derived, ["income"])) == ["rich", "poor"]


def test_invented_people_choose_along_a_rising_rate(tmp_path):
    rising = pl.DataFrame({"year": 2000, "lower": [0, 10**6], "rate": [0.1, 0.6], "rate_end": [0.6, 0.6]})
    keys = {"persons": 300, "tax": rising, "spread": 0.3}
    taxed, free = (
        pl.read_parquet(eti.simulate(tmp_path / str(e), elasticity=e, **keys).with_name("income_2000.parquet"))[
            "income"
        ]
        for e in (0.5, 0)
    )
    assert taxed.to_numpy() == pytest.approx((free * (0.9 - 0.5e-6 * taxed) ** 0.5).to_numpy(), rel=0.004)
    assert "rate_end" in (tmp_path / "0/schedule.csv").read_text()
