"""Known elasticities come back, with standard errors of the right size."""

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr

from eti_panel.estimators.behavior import choice_rule, choose
from eti_panel.estimators.indirect import sketch
from eti_panel.simulation.presets import one_kink
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax
from tests.methods.indirect.support import DK, PAPER, at_random, column, covers, fit, people, warns, z_score


@pytest.mark.parametrize(("process", "persistence"), [("ar1", 0.6), ("ma1", 0.45)])
@pytest.mark.parametrize("weighting", ["optimal", "identity"])
def test_the_papers_design(process, persistence, weighting):
    found = fit(people(10_000, process=process), process=process, weighting=weighting, **PAPER)
    for parameter, truth in {None: 0.6, "sd": 0.7, "phi": 0.5, "persistence": persistence}.items():
        assert abs(z_score(found, truth, parameter)) < 3.5
    assert found.se == pytest.approx({"optimal": 0.0092, "identity": 0.0105}[weighting], rel=0.1)
    assert (found.fields["converged"], found.fields["j_test"]["df"], found.warnings) == (True, 6, ())


def test_standard_errors_and_the_j_test_have_their_nominal_size():
    """Under unequal weights, gaps and a floor. With 60 draws, a standard deviation is good to about 9%."""
    found = []
    for seed in range(60):
        frame = people(1500, seed).filter(pl.col("year") < 2009).with_columns(w=1.0 + pl.col("pid") % 3)
        found.append(fit(frame.filter(at_random(frame, 0.9, seed)), weight="w", where="income > 60000", **PAPER))
    for parameter, truth in {None: 0.6, "sd": 0.7}.items():
        scores = [z_score(each, truth, parameter) for each in found]
        assert abs(np.mean(scores)) < 0.45
        assert 0.72 < np.std(scores) < 1.28
    excess = [each.fields["j_test"]["statistic"] - each.fields["j_test"]["df"] for each in found]
    assert abs(np.mean(excess)) < 3 * np.sqrt(12 / 60)


def test_an_untidy_register_with_many_brackets():
    """Two groups of unequal income that people move between, inflation, a recession, a falling rate and a notch."""
    rng, years = np.random.default_rng(1), np.arange(2003, 2015)
    level = np.cumprod(np.r_[1, np.full(11, 1.07)]) * np.where(years == 2009, 0.9, 1)
    brackets = [(0, 0.0, 0), (60e3, 0.2, 0), (120e3, 0.45, 0), (170e3, 0.3, 0), (260e3, 0.3, 3000), (350e3, 0.55, 0)]
    rows = [
        (year, married, lower * (1 + married / 2) * 1.06**i, rate * (0.85 if year > 2008 else 1), lump * 1.06**i)
        for i, year in enumerate(years.tolist())
        for married in (0, 1)
        for lower, rate, lump in brackets
    ]
    table = pl.DataFrame(rows, ["year", "married", "lower", "rate", "lump_sum"], orient="row")
    tax = Tax((Schedule.of(table, ("married",)),))
    frame = people(10_000, elasticity=0, entry=0.3, exit=0.3)
    frame = frame.filter(at_random(frame, 0.85)).with_columns(
        married=(pl.col("year") > 1995 + pl.col("pid") % 25).cast(pl.Int64)
    )
    year = frame["year"].to_numpy()
    codes, schedules = tax.on(frame).brackets(year)
    potential = np.log(frame["income"].to_numpy() * level[year - 2003]) + 0.3 * frame["married"].to_numpy()
    income = choose([choice_rule(each, 0.35) for each in schedules], codes, potential)
    found = fit(frame.with_columns(income=income * (rng.random(len(income)) > 0.03)), tax, **PAPER)
    assert abs(z_score(found, 0.35)) < 3.5
    assert found.se < 0.01
    assert found.fields["j_test"]["p_value"] > 0.001


@pytest.mark.parametrize(
    ("where", "ends", "named"),
    [
        ("income > 150000", "at the bottom,", True),
        ("income between 150000 and 600000", "at the bottom and the top", True),
        ("real > 120000", "at the bottom,", False),
    ],
)
def test_a_rule_on_income_cuts_the_model_too(where, ends, named):
    frame = people(10_000).with_columns(real=pl.col("income") / 1.03 ** (pl.col("year") - 2003))
    found = fit(frame, where=where, **PAPER)
    assert abs(z_score(found, 0.6)) < 3.5
    assert abs(z_score(found, 0.7, "sd")) < 3.5
    assert warns(found, ends)
    assert warns(found, "selected on income") == named


@pytest.mark.parametrize("noise", [0.005, 0.1])
def test_noise_is_found(noise):
    frame = people(10_000, noise=noise)
    found = fit(frame)
    assert abs(z_score(found, 0.6)) < 3.5
    assert abs(z_score(found, noise, "noise")) < 3.5
    assert abs(z_score(fit(frame, noise=noise, distribution="normal"), 0.6)) < 3.5
    assert z_score(fit(frame, **PAPER), 0.6) < -2


def test_fat_tails_send_the_estimate_to_the_kinks():
    frame = people(20_000, student_t=4)
    normal, found = fit(frame, **PAPER), fit(frame)
    assert z_score(normal, 0.6) < -5
    assert warns(normal, "J test rejects")
    assert covers(found, 0.6) and found.ci[0] > 0.55
    assert found.fields["distribution"] == "local"
    assert column(found, "observed") == column(normal, "observed")


def test_many_tax_groups_get_the_whole_models_optimum(monkeypatch):
    """The search runs on a few of the 40 towns, and takes their integrals from fewer still."""
    rng, frame = np.random.default_rng(0), people(16_000, elasticity=0).filter(pl.col("year") < 2006)
    frame = frame.with_columns(town=pl.col("pid") % 40)
    local = pl.DataFrame({"town": range(40), "lower": 0.0, "rate": rng.uniform(0, 0.2, 40)})
    tax = Tax((*DK.tax.layers, Schedule.of(local.join(frame.select("year").unique(), how="cross"), ("town",))))
    codes, schedules = tax.on(frame).brackets(frame["year"].to_numpy())
    potential = np.log(frame["income"].to_numpy()) + rng.normal(0.3, 0.15, 40)[frame["town"].to_numpy()]
    income = choose([choice_rule(each, 0.4) for each in schedules], codes, potential)
    frame = frame.with_columns(income=income * np.exp(rng.normal(0, 0.01, len(income))))
    monkeypatch.setattr(sketch, "_MANY_CELLS", 100)
    quick = fit(frame, tax)
    monkeypatch.setattr(sketch, "_MANY_CELLS", np.inf)
    whole = fit(frame, tax)
    assert quick.elasticity != whole.elasticity
    assert quick.elasticity == pytest.approx(whole.elasticity, abs=whole.se / 20)
    assert quick.se == pytest.approx(whole.se, rel=0.01)
    assert abs(z_score(quick, 0.4)) < 3.5 and abs(z_score(quick, 0.01, "noise")) < 3.5


def test_a_sample_of_top_earners():
    """No normal tail is as fat as Pareto's, but the kinks still give the elasticity."""
    frame = people(10_000, elasticity=0).filter(pl.col("year") < 2009)
    potential = 12.2 - np.log(ndtr((12 - np.log(frame["income"].to_numpy())) / 0.7)) / 2
    codes, schedules = DK.tax.on(frame).brackets(frame["year"].to_numpy())
    frame = frame.with_columns(income=choose([choice_rule(each, 0.1) for each in schedules], codes, potential))
    found = fit(frame, distribution="local")
    assert covers(found, 0.1) and found.ci[0] > 0.06


def test_a_search_that_runs_away_gives_no_number():
    economy = one_kink("slight", 1.0, 0.98)
    found = fit(people(3000, economy=economy, elasticity=9), economy.tax, distribution="normal")
    assert (found.elasticity, found.ci, found.fields["converged"]) == (None, None, False)
    assert warns(found, "did not converge")


def test_no_response_is_not_mistaken_for_proof_of_none():
    found = fit(people(5000, elasticity=0))
    assert 0 <= found.ci[0] <= found.elasticity < 0.015
    assert warns(found, "no clear bunching")


def test_a_parameter_at_its_limit_has_no_standard_error():
    found = fit(people(5000, phi=0, process="ma1"), process="ar1", **PAPER)
    assert found.fields["parameters"]["phi"]["se"] is None
    assert warns(found, "`phi` is at a limit")
