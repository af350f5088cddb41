import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.errors import DataError, StudyError
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.system import Tax
from eti_panel.tax.taxsim import Taxsim

taxsim_py = pytest.importorskip("taxsim_py")
INPUTS = {"pwages": "income", "intrec": "interest", "mstat": "status", "state": "st"}
ONE = {"income": [60_000.0], "interest": [2_000.0], "status": [1], "st": [6]}


def ask(what, rows=ONE, year=2005, income=None, **keys):
    options = TaxOptions.parse({"calculator": "taxsim", "inputs": INPUTS, "state_codes": "fips", **keys})
    frame = pl.DataFrame(rows)
    people = Tax.read([options], "income").on(frame)
    return getattr(people, what)(np.full(frame.height, year), frame["income"].to_numpy() if income is None else income)


def direct(rows, year, **keys):
    frame = pl.DataFrame(rows).rename({column: name for name, column in INPUTS.items()})
    return taxsim_py.calculate_taxes(frame, year=year, state_id_type="fips", **keys)


def test_rates_are_taxsims_own_as_shares():
    rng = np.random.default_rng(0)
    rows = {
        "income": rng.lognormal(10.3, 0.8, 400),
        "interest": rng.uniform(0, 3000, 400),
        "status": rng.integers(1, 3, 400),
        "st": rng.choice([6, 36, 48, 55], 400),
        "frate": np.zeros(400),
    }
    expected = direct({name: rows[name] for name in ONE}, 1984, mtr=85)
    np.testing.assert_allclose(ask("rate", rows, 1984), (expected["frate"] + expected["srate"]) / 100, atol=1e-4)


def test_a_synthetic_income_scales_every_amount():
    expected = direct(ONE | {"income": [90_000.0], "interest": [3_000.0]}, 2005)
    due = ask("due", income=np.array([90_000.0]), taxes=["federal", "state", "payroll"])
    assert due[0] == pytest.approx(expected.select("fiitax", "siitax", "tfica").sum_horizontal()[0])


def test_state_codes_are_never_assumed():
    assert ask("due", ONE | {"st": [5]}, state_codes="taxsim") == ask("due") != ask("due", state_codes="taxsim")
    with pytest.raises(StudyError, match="state_codes"):
        ask("due", state_codes=None)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"inputs": {**INPUTS, "swage": "interest"}}, StudyError, "Did you mean 'swages'"),
        ({"inputs": {"pwages": "income", "mstat": "status"}}, StudyError, "needs a `state`"),
        ({"rows": ONE | {"interest": [None]}}, DataError, "missing 'interest'"),
        ({"rows": ONE | {"st": [3]}}, DataError, "not fips state codes"),
        ({"rows": ONE | {"st": ["CA"]}}, DataError, "whole numbers"),
        ({"rows": ONE | {"status": [0]}}, DataError, "filing statuses"),
        ({"year": 1970}, DataError, "lacks the year 1970"),
    ],
)
def test_what_taxsim_would_misread_is_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        ask("due", **arguments)


def test_the_us_example_recovers_its_elasticity(tmp_path):
    from examples.us_taxsim import ELASTICITY, write_study

    (estimate,) = eti.run(
        write_study(tmp_path, persons=120_000, states=6, seed=0), tmp_path / "out", threads=1
    ).estimates
    assert estimate.se < 0.05
    assert abs(estimate.elasticity - ELASTICITY) < 3 * estimate.se


FAMILY = {"pwages": "income", "swages": "partner", "mstat": "status", "sage": "his_age", "depx": "kids"}
FAMILY |= {"age1": "first", "age2": "second"}


def family(inputs=FAMILY, **values):
    row = {"income": 30_000.0, "partner": 0.0, "status": 1, "his_age": 0, "kids": 0, "first": 0, "second": 0} | values
    options = TaxOptions.parse({"calculator": "taxsim", "inputs": inputs, "taxes": "federal"})
    return Taxsim.of(options)(pl.DataFrame({"year": [2017], **row}))[0]


def test_a_child_aged_0_is_a_child_while_dependents_are_left():
    assert family(kids=1) == family(kids=1, first=1) < family(kids=1, first=30)
    assert family(kids=2, first=4) == family(kids=2, first=4, second=1) < family(kids=1, first=4)
    assert family(kids=1, second=4) == family(kids=1, first=4)
    with pytest.raises(StudyError, match="needs `depx`"):
        family({name: column for name, column in FAMILY.items() if name != "depx"})


def test_a_blank_is_no_child_or_spouse_only_where_there_is_none():
    assert family(first=None, second=None, partner=None, his_age=None) == family()
    assert family(kids=1, second=None) == family(kids=1, first=1)
    for values in ({"kids": 2, "second": None}, {"status": 2, "partner": None}):
        with pytest.raises(DataError, match="missing"):
            family(**values)


def test_only_a_joint_return_has_a_spouse():
    assert family(status=2, partner=9_000.0) > family(status=2) > family(status=2, his_age=70)
    assert family(his_age=70) == family()
    with pytest.raises(DataError, match="`swages` only on a joint return, but 'partner'"):
        family(partner=9_000.0)
