"""A correct step misses a refit by the square of the change in weights. Any fault in it misses by the first power."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from eti_panel.estimators.labor_supply.wages import draw_weights
from eti_panel.methods.labor_supply import analysis
from eti_panel.methods.labor_supply.design import CHOSEN, Design
from replication import job_choice_world as world
from tests.estimators.labor_supply.test_job_choice import finite_differences
from tests.methods.labor_supply.support import HECKMAN, fit, people

SIZES = (0.02, 0.002)


def tilted(size):
    """Weights that move the mean and spread of wages, participation and hours."""
    wage = pl.col("wage").log() - pl.col("wage").log().mean()
    return people(1000).with_columns(tilt=1 + size * (wage + wage**2 + (pl.col("hours") - 35) / 50))


def order(errors):
    """The power of the size with which an error shrinks."""
    return np.log(np.divide(*errors)) / np.log(np.divide(*SIZES))


@pytest.fixture
def stepped_and_refitted(monkeypatch):
    fits = []
    monkeypatch.setattr(analysis, "_results", lambda finding, found, *_: fits.append(found) or finding)
    monkeypatch.setattr(Design, "bootstrap_weights", lambda _, rows: rows["tilt"].to_numpy()[None])

    def both(size, **keys):
        for weight in (None, "tilt"):
            fit(replace(world.inputs(tilted(size), weight), diagnostics=False), **keys, where="tilt > 0")
        return fits[-2:]

    return both


def test_a_step_follows_a_refit_to_second_order(stepped_and_refitted):
    errors = []
    for size in SIZES:
        first, second = (found.fitted for found in stepped_and_refitted(size))
        errors.append(np.abs(first.model.reported(first.replicates()[1].point) - second.model.reported(second.point)))
    np.testing.assert_array_equal(order(errors).round(), 2)


def unexplained(stepped, refitted):
    """What a step leaves of the change in wage offers, and in the score of the choices under the refitted offers.

    The draws are reweighted. A refit would move them, which adds simulation noise of the first order.
    """
    fitted, rows = stepped.fitted, stepped.data.pieces[0].read()
    design, step, wanted = fitted.design, fitted.replicates()[1], refitted.fitted.design.equation
    terms, choosers = design.wage_terms(rows), design.choosers(fitted.model, rows)

    def score(point, equation, weights):
        on_draws = draw_weights(design.log_wages(rows), terms, design.equation, equation)

        def value(at):
            chances = fitted.model.probabilities(at, choosers)[rows[CHOSEN].to_numpy(), :, np.arange(rows.height)]
            return np.log((chances.T * on_draws).sum(axis=0)) @ weights

        return finite_differences(value, point)

    left = score(step.point, wanted, rows["tilt"].to_numpy()) - score(fitted.point, design.equation, np.ones(1000))
    gaps = step.equation.mean(terms) - wanted.mean(terms), step.equation.sd - wanted.sd, left
    return [np.linalg.norm(gap) for gap in gaps]


def test_a_step_moves_wages_and_choices_together_to_second_order(stepped_and_refitted):
    errors = [unexplained(*stepped_and_refitted(size, **HECKMAN)) for size in SIZES]
    np.testing.assert_array_equal(order(errors).round(), 2)


def test_errors_of_responses_are_the_slopes_of_refits(monkeypatch):
    """Two replications, at plus and minus a tilt so large that whole steps would leave the likelihood's ridge."""
    keys = {"reform_year": 2007, "where": "tilt is not null"}
    monkeypatch.setattr(analysis.Validation, "of", lambda *_: None)
    monkeypatch.setattr(Design, "bootstrap_weights", lambda _, rows: np.ones((0, rows.height)))
    low, high = (fit(world.inputs(tilted(size), "tilt"), **keys).fields for size in (-1e-3, 1e-3))
    signs = np.array([[1], [-1]])
    monkeypatch.setattr(Design, "bootstrap_weights", lambda _, rows: 1 + signs * (rows["tilt"].to_numpy() - 1))
    found = fit(tilted(2.0), **keys).fields
    spread = np.std([2.0, -2.0], ddof=1) / 2e-3
    for name, effect in found["reform"].items():
        slope = high["reform"][name]["change"] - low["reform"][name]["change"]
        assert effect["se"] == pytest.approx(spread * abs(slope), rel=1e-3), name
    for name, se in found["wage_elasticity_se"].items():
        slope = high["wage_elasticity"][name] - low["wage_elasticity"][name]
        assert se == pytest.approx(spread * abs(slope), rel=1e-3), name
