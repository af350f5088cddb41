"""Bunching on another base, at people's own thresholds, and under laws whose brackets must be traced."""

import numpy as np
import polars as pl
import pytest

from eti_panel.engine.workers import Workers
from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.bunching.grid import Grid
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.rows import tally_register
from eti_panel.options.tax import TaxOptions
from eti_panel.registers.register import Register
from eti_panel.tax.system import Tax
from tests.methods.bunching.test_likelihood import blurred, near
from tests.methods.bunching.world import TOP, counts, finding, incomes, people

SIZE = 60_000
FIT = {"method": "likelihood", "diagnostics": False}
RNG = np.random.default_rng(0)
ALLOWANCE, JOINT = RNG.uniform(0, 20_000, SIZE).round(2), RNG.integers(2, size=SIZE)


def table(**columns):
    return pl.DataFrame(columns, strict=False).with_columns(year=2010)


def law(*layers, margins=None):
    return Tax.read([TaxOptions.parse(layer) for layer in layers], "income", margins)


FLAT = {"schedule": table(lower=[0.0], rate=[0.42])}
SURTAX = table(lower=[0.0, 50_000], rate=[0, 0.1], name=[None, "top"])


def test_a_named_bracket_stays_put_when_a_reform_adds_one():
    reformed = table(lower=[0.0, 20_000, 50_000, 90_000], rate=[0.3, 0.42, 0.52, 0.6], name=[None, None, "top", None])
    before = table(lower=[0.0, 50_000], rate=[0.42, 0.52], name=[None, "top"])
    tax = law({"schedule": pl.concat([before, reformed.with_columns(year=2011)])})
    frame, keys = pl.concat(people(incomes(year), year) for year in (2010, 2011)), {"diagnostics": False, "draws": 0}
    named = finding(frame, tax, bracket="top", width=100, range=[-30, 30], **keys)
    assert named.elasticity == pytest.approx(finding(frame, **TOP, **keys).elasticity)
    with pytest.raises(StudyError, match=r"no bracket named 'tip'\. Its names are 'top'"):
        finding(frame, tax, bracket="tip", **FIT)


def test_another_column_can_be_the_one_that_bunches():
    frame, keys = people(incomes(0)), TOP | {"diagnostics": False, "draws": 20}
    other = finding(frame.with_columns(taxable="income", income=1.0), **keys, income="taxable")
    assert (other.elasticity, other.se) == (finding(frame, **keys).elasticity, finding(frame, **keys).se)


@pytest.mark.parametrize("method", ["polynomial", "saez"])
def test_a_column_that_holds_one_kink_is_that_kink(method):
    frame, keys = people(incomes(0), limit=50_000), TOP | {"method": method, "diagnostics": False, "draws": 20}
    given, personal = finding(frame, **keys), finding(frame, **keys | {"kink": "limit"})
    assert (personal.elasticity, personal.se, personal.n) == pytest.approx((given.elasticity, given.se, given.n))


def test_a_threshold_that_differs_between_people_from_a_column_a_base_or_a_calculator():
    def tax_due(returns):
        return 0.42 * returns["income"] + 0.1 * (returns["income"] - returns["allowance"] - 50_000).clip(0)

    frame = people(blurred(0, SIZE, kink=50_000 + ALLOWANCE), allowance=ALLOWANCE, limit=50_000 + ALLOWANCE)
    by_column = finding(frame, kink="limit", rates=[0.42, 0.52], **FIT)
    assert near(by_column, 0.2)
    assert by_column.fields["kink"] == pytest.approx(60_000, rel=0.01)
    based = law(FLAT, {"schedule": SURTAX, "base": "income - allowance"})
    for keys in ({"bracket": "top"}, {"bracket": -1}, {"kink": "limit"}):
        assert finding(frame, based, **keys, **FIT).elasticity == pytest.approx(by_column.elasticity, rel=1e-3)
    few = frame.head(8_000)
    calculated = finding(few, law({"calculator": tax_due, "by": "allowance"}), bracket=1, **FIT)
    assert calculated.elasticity == pytest.approx(finding(few, based, bracket=1, **FIT).elasticity, rel=1e-3)


def test_the_base_itself_can_bunch_if_it_rises_with_income():
    taxable = blurred(1, SIZE)
    frame = people(taxable + ALLOWANCE, allowance=ALLOWANCE, taxable=taxable, scaled=0.9 * taxable)
    tax = law(FLAT, {"schedule": SURTAX, "base": "income - allowance"})
    direct = finding(people(taxable), kink=50_000, rates=[0.42, 0.52], **FIT)
    found = finding(frame, tax, income="taxable", bracket="top", **FIT)
    assert found.elasticity == pytest.approx(direct.elasticity, rel=1e-3)
    with pytest.raises(StudyError, match="no base that rises one for one"):
        finding(frame, tax, income="scaled", bracket="top", **FIT)


def test_a_base_apart_from_income_has_its_own_rates():
    capital = blurred(2, SIZE, rates=(0.27, 0.42))
    dividends = {"schedule": table(lower=[0.0, 50_000], rate=[0.27, 0.42]), "base": "capital", "money": "capital"}
    found = finding(
        people(30_000 + ALLOWANCE, capital=capital), law(FLAT, dividends), income="capital", bracket=1, **FIT
    )
    assert found.fields["rates"] == pytest.approx([0.27, 0.42])
    assert near(found, 0.2)


def test_splitting_and_a_rate_that_rises_gradually():
    rising = table(lower=[0.0, 30_000, 50_000], rate=[0.2, 0.2, 0.55], rate_end=[None, 0.42, None])
    tax, rng = law({"schedule": rising, "divisor": "1 + joint"}), np.random.default_rng(3)
    # Invert the first-order condition, income = potential times the net-of-tax rate to the elasticity.
    income = np.concatenate([np.linspace(10_000, 50_000, 500), np.geomspace(50_000, 1e9, 500)])
    rate = np.where(np.arange(1000) < 500, np.interp(income, [30_000, 50_000], [0.2, 0.42]), 0.55)
    size = 4 * SIZE
    joint, potential = rng.integers(2, size=size), 30_000 * (1 + rng.pareto(2.0, size))
    chosen = np.exp(np.interp(np.log(potential), np.log(income / (1 - rate) ** 0.3), np.log(income)))
    found = finding(people(chosen * (1 + joint), joint=joint), tax, bracket=-1, **FIT)
    assert found.elasticity == pytest.approx(0.3, rel=0.06)
    assert found.warnings == ()


def test_people_without_the_kink_are_counted_and_counts_are_refused():
    tax = law(FLAT, {"schedule": SURTAX, "base": "income * (1 - joint)"})
    frame = people(blurred(4, SIZE), joint=JOINT)
    steps = dict(finding(frame, tax, bracket="top", **FIT).sample.steps)
    assert steps["the rate rises, without a jump in tax due, at the person's threshold"] == (JOINT == 0).sum()
    with pytest.raises(EstimationError, match="no row is left after the step 'tax due jumps"):
        finding(frame, tax, bracket="top", notch=True, **FIT)
    with pytest.raises(StudyError, match="Give `kink` and `rates`"):
        finding(tax=tax, counts=counts([9] * 21), bracket="top")


def test_the_classes_do_not_grow_with_the_distinct_kinks():
    frame = people(blurred(5, SIZE, kink=50_000 + ALLOWANCE), limit=50_000.001 + ALLOWANCE)
    spec = BunchingOptions.parse({"name": "top", "kink": "limit", "rates": [0.42, 0.52], "method": "likelihood"})
    register = Register.trusted(frame, "id", "income")
    (tally,) = tally_register(spec, Grid(100, -30, 30), register, None, Workers()).groups.values()
    assert len(tally.kinks) <= 5
    assert tally.used == ((frame["income"] - frame["limit"]).abs() < 3_050).sum()
