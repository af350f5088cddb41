"""The examples' tables against the same laws written as arithmetic."""

import shutil
import tomllib

import numpy as np
import pytest

import eti_panel as eti
from eti_panel.api.tables import open_inputs
from replication.countries import COUNTRIES, EXAMPLES, lagged_estimate, prices

AMOUNTS = ("labor", "income", "capital", "deductions")


@pytest.fixture(scope="module", params=COUNTRIES)
def example(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(EXAMPLES / request.param)
        study = tomllib.loads((EXAMPLES / request.param / "study.toml").read_text(encoding="utf-8"))
        register = eti.read_register(**study["register"], link=study.get("link", ()), columns=study.get("columns"))
        register = register.filter("pid % 20 = 0")
        keys = {"lags": 2, "income_effects": "virtual", "margins": study.get("margins")}
        panel = eti.build_panel(register, study["tax"], "prices.csv", **keys)
        with open_inputs(panel) as inputs:
            yield COUNTRIES[request.param], register.lazy().collect(), panel.lazy().collect(), inputs.tax


def as_person(row, scale=1.0):
    person = {name: np.float64(np.nan if value is None else value) for name, value in row.items() if name != "sex"}
    return {name: value * scale if name.endswith(AMOUNTS) else value for name, value in person.items()}


def test_rates_and_instruments_equal_a_slow_calculators(example):
    country, register, panel, tax = example
    rows = {(row["pid"], row["year"]): row for row in register.rows(named=True)}
    margins = {"": (None, 0.01)} | {f"_{name}": (name, -0.01 if name == "deductions" else 0.01) for name in tax.margins}
    pairs = panel.drop_nulls("z_lag2").sample(150, seed=0)
    assert pairs["z_lag2"].n_unique() > 3
    for pair in pairs.rows(named=True):
        year = pair["year"]
        base, end, lag = (rows[pair["pid"], year + offset] for offset in (0, 3, -2))

        def at(row, law):
            return law, as_person(row, round(prices(law), 6) / round(prices(row["year"]), 6))

        def log_virtual(law, person):
            amount = country.rate(law, person) * person[country.income] - country.tax(law, person)
            return np.log(amount / prices(law)) if amount > 100 else np.nan

        for suffix, margin in margins.items():
            for column, first, last in (("dlog_ntr", base, end), ("z_synthetic", base, base), ("z_lag2", lag, lag)):
                before, after = (1 - country.rate(*at(*case), *margin) for case in ((first, year), (last, year + 3)))
                assert pair[column + suffix] == pytest.approx(np.log(after / before), abs=1e-6)
        if np.isfinite(virtual := log_virtual(*at(end, year + 3)) - log_virtual(*at(base, year))):
            assert pair["dlog_virtual"] == pytest.approx(virtual, abs=1e-3)


def test_traced_brackets_give_each_persons_tax_along_their_income(example):
    country, register, _, tax = example
    people = register.sample(200, seed=0)
    codes, table = tax.on(people, scale=False).bracket_table(people["year"].to_numpy())
    incomes = country.median * np.append(0, np.random.default_rng(0).lognormal(-0.2, 0.9, 50))
    gradual = country is COUNTRIES["german_style"]
    assert table.smooth.any() == gradual
    for row, code in zip(people.rows(named=True), codes, strict=True):
        person = as_person(row) | {country.income: incomes}
        due = country.tax(row["year"], person)
        # Steps of one point follow a rising rate to within half a point.
        np.testing.assert_allclose(table[code].due(incomes), due - due[0], atol=20 if gradual else 1e-3)
        np.testing.assert_allclose(
            table[code].marginal(incomes[1:]), country.rate(row["year"], person)[1:], atol=0.00501 if gradual else 1e-6
        )


@pytest.mark.parametrize("name", COUNTRIES)
def test_the_lagged_estimate_covers_the_truth(name, tmp_path):
    estimate = lagged_estimate(shutil.copytree(EXAMPLES / name, tmp_path / name))
    assert 0 < estimate.ci[0] < COUNTRIES[name].elasticity < estimate.ci[1]
