"""Observed beside predicted means, and the error of the simulated ETI."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from eti_panel.methods.labor_supply import simulated
from eti_panel.methods.labor_supply.effects import REACH
from eti_panel.methods.labor_supply.validation import Validation
from replication import job_choice_world as world
from tests.methods.labor_supply.support import HECKMAN, fit, people, table, warned


@pytest.fixture
def captured(monkeypatch):
    """The validation and the fit, in place of a simulated ETI."""
    found = []
    monkeypatch.setattr(Validation, "complete", lambda self, finding, model: found.extend([self, model]) or finding)
    return found


def test_the_means_are_those_of_the_register_and_of_the_plain_model(captured):
    frame = people().with_columns(w=1.0 + pl.col("pid") % 3, income=pl.when(pl.col("pid") >= 100).then("income"))
    finding = fit(world.inputs(frame, "w"), reform_year=2007)
    known = frame.drop_nulls("income")
    shares = world.probabilities(known, truth=finding.fields["parameters"])
    offered, income = known["wage"].to_numpy()[:, None] * world.WEEKS * world.GRID, known["income"].to_numpy()
    amounts = {
        "earnings": lambda earnings: earnings,
        "revenue": lambda earnings: world.tax_due(earnings, 2004),
        "mechanical_revenue_change": lambda earnings: world.tax_due(earnings, 2007) - world.tax_due(earnings, 2004),
    }
    for name, amount in amounts.items():
        plain = np.average([amount(income), (shares * amount(offered)).sum(axis=1)], axis=1, weights=known["w"])
        assert list(finding.fields["means"][name].values()) == pytest.approx(plain)
    assert table(finding, "means")["measure"].to_list() == list(amounts)
    assert finding.support["means", "earnings"] == np.count_nonzero(income)
    assert finding.top_shares["means", "earnings"] >= (income * known["w"]).max() / (income * known["w"]).sum()
    assert not warned(finding, "The model misses")


@pytest.mark.parametrize(("factor", "missed"), [(1.05, False), (1.15, True), (0.85, True)])
def test_a_gap_past_a_tenth_is_warned_of(factor, missed):
    finding = fit(people().with_columns(pl.col("wage") * factor))
    assert warned(finding, "The model misses earnings") == missed
    assert list(finding.fields["means"]) == ["earnings", "revenue"]


def test_a_model_that_fits_the_levels_can_still_miss_the_reform(captured):
    frame, _ = world.continuous_hours(5000, np.random.default_rng(0))
    keys = {"grid": list(range(10, 80, 5)), "peaks": [], "opportunity_terms": []}
    assert warned(fit(frame, **keys, reform_year=2007), "misses the reform's change in revenue")


@pytest.mark.parametrize("keys", [{}, HECKMAN], ids=["known", "heckman"])
def test_reweighted_people_move_the_eti_as_new_simulations_do(captured, monkeypatch, keys):
    """Along the direction in which the ETI is least certain, over a step large enough to stand out of the noise."""
    monkeypatch.setattr(simulated, "_PEOPLE", 60_000)
    fit(replace(world.inputs(people(1000)), diagnostics=False), **keys, reform_year=2007, bootstrap=10)
    validation, model = captured
    axes = model.axes()
    used = np.abs(axes).any(axis=0)
    np.testing.assert_allclose((axes.T @ axes)[np.ix_(used, used)], model.covariance[np.ix_(used, used)], atol=1e-9)

    step = np.zeros(len(model.covariance))
    step[-model.fitted.model.size] = 0.15 * model.fitted.point[0]
    if equation := model.fitted.design.equation:
        step[equation.offer[0]] = 0.05
    stepped = replace(model.fitted, shifts=np.array([step, -step]))
    estimates, up, down = stepped.replicates()
    elasticity, _, (moved, _) = validation.twin.elasticity(model, estimates, stepped.replicates(REACH)[1:])
    high, low = (validation.twin.elasticity(model, other)[0] for other in (up, down))
    assert (moved - elasticity) / REACH == pytest.approx((high - low) / 2, rel=0.2)


def test_the_etis_error_does_not_depend_on_the_seed_or_the_replications(monkeypatch):
    monkeypatch.setattr(simulated, "_PEOPLE", 40_000)
    inputs = replace(world.inputs(people(1000)), diagnostics=False)
    first, second = (fit(inputs, reform_year=2007, bootstrap=count, seed=count).se for count in (10, 30))
    assert first == pytest.approx(second, rel=0.05)


def test_expected_hours_get_an_error_from_whole_steps():
    finding = fit(people(1000), reform_year=2007, simulation="expected", bootstrap=10)
    assert (finding.ci[1] - finding.elasticity) / finding.se == pytest.approx(2.262, abs=0.001)
