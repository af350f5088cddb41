from dataclasses import replace
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError
from eti_panel.methods.labor_supply import analysis, simulated
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax
from replication import job_choice_world as world
from tests.methods.labor_supply.support import HECKMAN, fit, in_partitions, people, table, warned
from tests.support import run_text

PRICES = {"index": world.price_index(), "base_year": 2004}


@pytest.fixture(autouse=True)
def small_simulations(monkeypatch):
    monkeypatch.setattr(simulated, "_PEOPLE", 20_000)


def test_responses_are_those_of_the_plain_model_at_the_estimates():
    frame = people()
    finding = fit(frame, reform_year=2007, bootstrap=10)
    parameters, reform = finding.fields["parameters"], finding.fields["reform"]
    assert finding.fields["wage_elasticity"] == pytest.approx(world.wage_elasticities(frame, parameters))
    assert {name: effect["change"] for name, effect in reform.items()} == pytest.approx(
        world.reform_effects(frame, parameters)
    )

    deciles = table(finding, "deciles")
    np.testing.assert_allclose(deciles["persons"], 200, atol=4)
    for name in ("hours", "earnings", "revenue"):
        assert np.average(deciles[f"{name}_change"], weights=deciles["persons"]) == pytest.approx(
            reform[name]["change"]
        )
    earnings = frame["wage"].to_numpy()[:, None] * world.WEEKS * world.GRID
    after = (world.probabilities(frame, 2007, parameters) * earnings).sum(axis=1)
    assert finding.top_shares["reform", "earnings"] == pytest.approx(after.max() / after.sum())
    net = (world.probabilities(frame, truth=parameters) * (earnings - world.tax_due(earnings, 2004))).sum(axis=1)
    ranked = frame.sort((pl.Series(net) + frame["other_income"]) / frame["household"].sqrt())
    top = world.reform_effects(ranked.tail(deciles["persons"][-1]), parameters)
    assert deciles["mechanical_revenue_change"][-1] == pytest.approx(top["mechanical_revenue"])


def plain_eti(frame):
    """The ratio of two covariances, with marginal rates from the plain tax."""
    before, after = (frame.filter(year=year)["income"].to_numpy() / world.PRICES[year] for year in (2004, 2007))
    before, after = (income[(before > 0) & (after > 0)] for income in (before, after))

    def log_ntr(income, year):
        return np.log(1 - (world.tax_due(income + 0.01, year) - world.tax_due(income, year)) / 0.01)

    instrument, change = (log_ntr(income, 2007) - log_ntr(before, 2004) for income in (before, after))
    return np.cov(instrument, np.log(after / before))[0, 1] / np.cov(instrument, change)[0, 1]


def test_the_simulated_eti_is_that_of_a_plain_simulation(monkeypatch):
    monkeypatch.setattr(simulated, "_PEOPLE", 100_000)
    frame = people(1000)
    finding = fit(frame, reform_year=2007)
    many = pl.concat([frame] * 400).with_columns(pid=pl.int_range(pl.len()))
    plain = world.register(many, np.random.default_rng(1), (2004, 2007), finding.fields["parameters"])
    assert finding.elasticity == pytest.approx(plain_eti(plain), abs=0.005)
    assert finding.elasticity > 0.02
    assert finding.se is None


def test_expected_hours_give_the_eti_of_expected_earnings():
    frame = people()
    finding = fit(frame, reform_year=2007, simulation="expected")
    years = []
    for year, price in world.PRICES.items():
        hours = world.probabilities(frame, year, finding.fields["parameters"]) @ world.GRID
        years.append(frame.select(year=year, income=price * world.WEEKS * pl.col("wage") * hours))
    assert finding.elasticity == pytest.approx(plain_eti(pl.concat(years)), rel=1e-4)


def test_a_reform_can_be_simulated_backwards():
    frame = people(4000, years=(2004, 2007))
    forward = fit(frame, reform_year=2007)
    backward = fit(frame, year=2007, reform_year=2004, subsistence=world.SUBSISTENCE * world.PRICES[2007])
    assert backward.elasticity == pytest.approx(forward.elasticity, abs=0.005)
    assert backward.fields["reform"]["hours"]["change"] == pytest.approx(
        -forward.fields["reform"]["hours"]["change"], rel=0.1
    )


def test_the_eti_does_not_depend_on_partitions():
    inputs = world.inputs(people(600))
    whole = fit(inputs, **HECKMAN, reform_year=2007, bootstrap=10)
    cut = replace(in_partitions(inputs, 2), workers=Workers(partition_bytes=2**19))
    pieces = fit(cut, **HECKMAN, reform_year=2007, bootstrap=10)
    assert (pieces.elasticity, pieces.se) == pytest.approx((whole.elasticity, whole.se), rel=1e-5)
    np.testing.assert_allclose(table(pieces, "deciles"), table(whole, "deciles"), rtol=1e-5)


def test_a_reform_that_treats_all_alike_has_effects_but_no_eti():
    flat = pl.DataFrame({"year": [2004, 2007], "lower": 0.0, "rate": [0.35, 0.25]})
    finding = fit(replace(world.inputs(people()), tax=Tax((Schedule.of(flat),))), reform_year=2007)
    assert finding.elasticity is None
    assert warned(finding, "No simulated ETI")
    assert finding.fields["reform"]["hours"]["change"] > 0


def test_a_calculator_gives_the_results_of_its_schedule():
    def calculator(rows):
        due = {
            year: price * world.tax_due(rows["income"].to_numpy() / price, year) for year, price in world.PRICES.items()
        }
        return np.where(rows["year"] == 2004, due[2004], due[2007])

    register = eti.read_register(people(1000), id="pid", income="income")
    keys = {**world.KEYS, "wage": "wage", "reform_year": 2007, "bootstrap": 0}
    found, expected = (
        eti.labor_supply(register, tax, PRICES, **keys) for tax in ({"calculator": calculator}, world.schedule())
    )
    assert found.elasticity == pytest.approx(expected.elasticity, rel=1e-4)
    assert found.reform["revenue"] == pytest.approx(expected.reform["revenue"])


@pytest.fixture(scope="module")
def register():
    frame = people(3000, years=(2004, 2007), noise=0.02).with_columns(region=pl.col("pid") % 5)
    earlier = frame.filter(year=2004).with_columns(year=pl.lit(2003, pl.Int64))
    return eti.read_register(pl.concat([earlier, frame]), id="pid", income="income")


def validate(register, rules, iv, **keys):
    prices = {"index": pl.concat([pl.DataFrame({"year": 2003, "index": 1.0}), world.price_index()]), "base_year": 2004}
    panel = eti.build_panel(register, world.schedule(), prices, **rules)
    return eti.labor_supply(panel, iv=iv, **world.KEYS, wage="wage", reform_year=2007, bootstrap=0, **keys)


@pytest.mark.parametrize(
    ("rules", "iv"),
    [
        ({"lags": 1, "unchanged": "region", "placebo": True}, {"instrument": "lag1", "income_control_lag": 1}),
        ({"cell": ["education", "children"], "min_cell_size": 5}, {"instrument": "cell", "income_control": "none"}),
        ({"min_percentile": 33, "trim_percentile": 99}, {"income_control": "cubic", "cluster": "region"}),
        ({"income_effects": "virtual", "nonlabor_income": "other_income"}, {"income_effect": "virtual"}),
        ({"min_income": 150_000}, {"truncation": "mills", "controls": ["age", "education"], "weight": "income"}),
        (
            {
                "columns": {"older": "age_end > 45", "senior": "older and education > 12", "unused": "age_lag1"},
                "lags": 1,
            },
            {"controls": "senior", "income_control": "log"},
        ),
    ],
)
def test_iv_specifications_carry_over_to_the_simulated_panel(register, rules, iv):
    result = validate(register, rules, iv)
    assert result.elasticity is not None, result.warnings
    assert abs(result.validation["difference"]) < 3.5 * result.validation["panel_se"]


def test_a_filter_on_the_panel_applies_to_the_simulated_people(register):
    prices = {"index": pl.concat([pl.DataFrame({"year": 2003, "index": 1.0}), world.price_index()]), "base_year": 2004}
    panel = eti.build_panel(register, world.schedule(), prices).filter("region < 2")
    keys = {**world.KEYS, "wage": "wage", "reform_year": 2007, "bootstrap": 0}
    filtered = eti.labor_supply(panel, iv={"income_control": "log"}, **keys)
    assert filtered.elasticity > 0
    assert filtered.elasticity == pytest.approx(
        validate(register, {}, {"income_control": "log", "where": "region < 2"}).elasticity
    )


def test_a_percentile_floor_is_the_registers_own(register):
    incomes = register.lazy().filter(pl.col("year") == 2004, pl.col("income") > 0).collect()["income"]
    floors = {"min_percentile": 40}, {"min_income": np.quantile(incomes, 0.4, method="inverted_cdf")}
    first, second = (validate(register, rules, {"income_control": "log"}, where="education > 14") for rules in floors)
    assert first.elasticity == pytest.approx(second.elasticity)
    assert any("may cover other people" in warning for warning in first.warnings)


def test_a_specification_that_the_model_cannot_serve_is_refused(register, monkeypatch):
    monkeypatch.delattr(analysis, "fit_model")
    with pytest.raises(StudyError, match="`outcome`"):
        validate(register, {"outcomes": "other_income"}, {"outcome": "other_income"})


STUDY = """
[register]
files = "register.parquet"
id = "pid"
income = "income"

[columns]
young = "age < 44"

[[tax]]
schedule = "schedule.csv"

[prices]
index = "prices.csv"

[panel]
min_income = 200000

[[iv]]
name = "panel"
income_control = "log"
by = ["young"]

[[labor_supply]]
name = "jobs"
hours = "hours"
wage = "wage"
nonlabor_income = "other_income"
household_size = "household"
subsistence = 60000
taste_terms = ["age", "children"]
opportunity_terms = ["education"]
peaks = [37.5]
year = 2004
reform_year = 2007
compare = "panel"
by = ["young"]
bootstrap = 10
"""


def test_a_study_sets_the_model_beside_the_panel_for_each_group(tmp_path):
    people(16_000, years=(2004, 2007), noise=0.02).write_parquet(tmp_path / "register.parquet")
    world.schedule().write_csv(tmp_path / "schedule.csv")
    world.price_index().write_csv(tmp_path / "prices.csv")
    estimates = run_text(tmp_path, STUDY)["estimates"]
    assert [found["kind"] for found in estimates] == ["iv", "iv", "labor_supply", "labor_supply"]
    for panel, model in zip(estimates[:2], estimates[2:], strict=True):
        compared = model["validation"]
        assert (model["group"], compared["panel"]) == (panel["group"], panel["elasticity"])
        assert compared["difference"] == pytest.approx(model["elasticity"] - panel["elasticity"])
        assert compared["difference_se"] == pytest.approx(np.hypot(model["se"], panel["se"]))
        statistic = abs(compared["difference"]) / compared["difference_se"]
        assert compared["p_value"] == pytest.approx(2 * NormalDist().cdf(-statistic))
        assert model["ci"][0] > 0
    assert len(list((tmp_path / "out" / "release" / "figures").glob("jobs*.png"))) == 2


def test_the_model_agrees_with_a_panel_large_enough_to_tell():
    """A panel of the sample's own size cannot tell the ETI from zero, so agreement with it would show nothing.

    The large panel repeats the sample's people at the true parameters. Chance fails one seed in 1,000 or so.
    """
    rng, iv = np.random.default_rng(0), {"income_control": "log"}
    sample = world.population(16_000, rng)
    many = pl.concat([sample] * 50).with_columns(pid=pl.int_range(pl.len()))
    frames = (world.register(persons, rng, (2004, 2007)) for persons in (sample, many))
    registers = (eti.read_register(frame, id="pid", income="income") for frame in frames)
    small, large = (eti.build_panel(register, world.schedule(), PRICES, min_income=200_000) for register in registers)
    model = eti.labor_supply(small, iv=iv, **world.KEYS, wage="wage", reform_year=2007, bootstrap=10)
    panel = eti.iv(large, **iv)
    reach = NormalDist().inv_cdf(1 - 0.001 / 2) * np.hypot(model.se, panel.se)
    assert abs(model.elasticity - panel.elasticity) < reach < panel.elasticity / 2
