from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError
from eti_panel.methods.dispatch import estimate
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.placebo_incomes import Potentials
from eti_panel.methods.iv.placebo_laws import placebo_law
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import build_panel
from eti_panel.registers.register import Register
from eti_panel.simulation.country import country
from eti_panel.simulation.presets import one_kink, preset
from eti_panel.tax.prices import Prices
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax
from replication.economies import MODELS, Design

SMALL = {"lags": [2], "span": 2}


def model(name="lagged", **keys):
    return IvOptions.parse({"name": name, **MODELS[name], "placebo_reforms": True, **keys})


def incomes(register):
    return pl.concat(part.read(["income"]) for part in register.parts).to_series().to_numpy()


def moved(register, tax, prices, shift, elasticity=0.4, blur=0.0):
    law = placebo_law(tax, prices, register.years, shift)
    return incomes(Potentials.of(register, tax, elasticity, blur, Workers(), Store()).under(law, Workers(), Store()))


def test_no_shift_returns_the_data_under_falling_rates_and_notches():
    brackets = {"lower": [0.0, 1e5, 1.1e5, 3e5], "rate": [-0.3, 0.6, 0.2, 0.1], "lump_sum": [0, 0, 900, -50]}
    table = pl.concat(pl.DataFrame({"year": year, **brackets}) for year in range(2003, 2015))
    rows = one_kink("any", 0.7, 0.5).draw(300, np.random.default_rng(0))[0]
    rows = rows.with_columns(income=pl.when(pl.col("pid") > 20).then("income").when(pl.col("pid") > 10).then(-5.0))
    register = Register.trusted(rows, "pid", "income")
    np.testing.assert_array_equal(moved(register, Tax((Schedule.of(table),)), Prices(), 0), incomes(register))


def test_placebo_incomes_are_those_that_the_simulator_draws_under_the_placebo_law():
    economy = replace(country(8), whole_incomes=False).behaving(noise=0)
    register = economy.register(500, 0)
    twin = replace(economy)
    twin.__dict__["tax"] = placebo_law(economy.tax, economy.prices, economy.years, 2)
    actual, expected = incomes(register), incomes(twin.register(500, 0))
    # A buncher's potential income is known only to lie in a range.
    inside = ~np.isclose(actual[:, None], economy.layers[0].table["lower"].to_numpy(), rtol=1e-4).any(axis=1)
    assert np.abs(np.log(expected / actual)).mean() > 0.01
    assert moved(register, economy.tax, economy.prices, 2)[inside] == pytest.approx(expected[inside], rel=3e-4)


@pytest.mark.parametrize(("shift", "first_low_year"), [(-3, 2013), (2, 2018)])
def test_a_placebo_law_moves_the_reform_keeps_real_thresholds_and_swaps_regions(shift, first_low_year):
    economy = country(12)
    national, regional = placebo_law(economy.tax, economy.prices, economy.years, shift).layers
    for year in economy.years:
        brackets = national.brackets(year, {})
        real = economy.prices.real(brackets.lower[-1:], np.array([year]))[0]
        expected = (66_000, 0.24) if year >= first_low_year else (60_000, 0.30)
        assert (real, brackets.rate[-1]) == pytest.approx(expected, rel=0.002)
    placebo, actual = (
        [tuple(layer.brackets(year, {"region": region}).rate[0] for year in years) for region in range(1, 31)]
        for layer, years in ((regional, range(2014, 2019)), (economy.tax.layers[1], range(2014 - shift, 2019 - shift)))
    )
    assert placebo != actual
    assert sorted(placebo) == sorted(actual)


def test_kinds_of_taxpayer_keep_their_own_law():
    rows = [(2001, region, joint, 0, region / 100 + joint / 2) for region in range(9) for joint in (0, 1)]
    table = pl.DataFrame(rows, ["year", "region", "joint", "lower", "rate"], orient="row")
    law = placebo_law(Tax((Schedule.of(table, ("region", "joint")),)), Prices(), [2001], 1)
    rates = np.array([[law.brackets(2001, {"region": r, "joint": j}).rate[0] for j in (0, 1)] for r in range(9)])
    assert rates[:, 1] - rates[:, 0] == pytest.approx(0.5)


def test_shocks_to_top_incomes_are_flagged():
    (found,) = estimate([model()], Design({"top_shock": 0.06}).inputs(6000, 0, SMALL))
    placebos = found.fields["placebo_reforms"]
    assert placebos["ratio"] > 1.5
    assert placebos["ci"][0] < min(found.ci[0], 0.3) < max(found.ci[1], 0.3) < placebos["ci"][1]
    assert any("Under placebo reforms" in warning and "income_trends" in warning for warning in found.warnings)


def test_a_sound_model_is_left_alone_and_a_biased_one_is_sized():
    inputs = Design({"process": "ma1"}, regional_reforms=True, years=9, reform_year=2005).inputs(6000, 0, SMALL)
    specs = [model(), model("bare", income_control="none")]
    sound, biased = estimate(specs, inputs)
    assert not any("placebo" in warning for warning in sound.warnings)
    assert sound.elasticity == estimate([model(placebo_reforms=False)], inputs)[0].elasticity
    placebos = biased.fields["placebo_reforms"]
    assert placebos["working_elasticity"] == pytest.approx(sound.elasticity, abs=1e-6)
    assert placebos["bias"] == pytest.approx(biased.elasticity - 0.3, abs=0.1)


@pytest.mark.parametrize("keys", [{"outcome": "wages"}, {"extra_instruments": ["z"]}])
def test_a_model_that_does_not_follow_the_law_is_refused(keys):
    with pytest.raises(StudyError, match="placebo_reforms cannot test this model"):
        model(**keys)


def test_groups_get_their_own_placebos_whatever_the_partitions_and_no_rows_are_left(tmp_path):
    economy = preset("DK").behaving(phi=0.98, persistence=0)
    rows = economy.draw(1200, np.random.default_rng(0))[0].filter(pl.col("year") < 2011)
    keys = {"instrument": "lag1", "income_control": "log", "income_control_lag": 1, "absorb": ()}
    keys |= {"by": "odd", "placebo_reforms": True}
    register = eti.read_register(rows, id="pid", income="income", columns={"odd": "pid % 2"}, threads=1)
    panel = eti.build_panel(register, economy.layers[0].table, span=1, lags=1)
    alone = eti.iv(panel.filter("odd = 1"), **keys | {"by": ()})

    parts = [
        Register.trusted(half.with_columns(odd=pl.col("pid") % 2), "pid", "income") for half in rows.iter_slices(4800)
    ]
    split = replace(parts[0], parts=tuple(half.parts[0] for half in parts))
    pairs = build_panel(split, economy.tax, Prices(), PanelOptions(span=1, lags=1), Workers(), Store())
    inputs = Inputs(register=split, tax=economy.tax, panel=pairs, workdir=tmp_path)
    even, odd = (found.fields["placebo_reforms"] for found in estimate([IvOptions(name="by", **keys)], inputs))
    assert even["working_elasticity"] != odd["working_elasticity"]
    assert (odd["bias"], odd["ratio"]) == pytest.approx([alone.placebo_reforms[key] for key in ("bias", "ratio")])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("years", "highest_kink", "instrument"), [(2, 1e6, "synthetic"), (5, 250_000, "groups")])
def test_too_few_years_or_a_law_that_never_changes_leave_no_placebo(years, highest_kink, instrument):
    economy = replace(one_kink("steady", 0.7, 0.5), years=tuple(range(2003, 2003 + years)))
    schedule = economy.layers[0].table.with_columns(pl.col("lower").clip(0, highest_kink))
    rows = economy.draw(500, np.random.default_rng(0))[0].with_columns(kind=pl.col("pid") % 5)
    panel = eti.build_panel(
        eti.read_register(rows, id="pid", income="income", threads=1), schedule, span=1, cell="kind"
    )
    found = eti.iv(panel, instrument=instrument, income_control="none", placebo_reforms=True)
    assert found.placebo_reforms is None
    assert "need a law that changes" in " ".join(found.warnings)
