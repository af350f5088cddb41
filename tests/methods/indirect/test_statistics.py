"""The observed statistics against appendix C, written out on a balanced panel."""

import numpy as np
import polars as pl
import pytest

from eti_panel.simulation.presets import KINKS, NET_OF_TAX
from tests.methods.indirect.support import PAPER, at_random, column, fit, people


def logit(x):
    return 0.5 + 0.5 * np.tanh(50 * x)


def kernel(x, q):
    return logit(x + q) * (1 - logit(x - q)) / logit(q) ** 2


def test_the_statistics_are_those_of_appendix_c():
    frame = people(1500)
    y = np.log(frame["income"].to_numpy()).reshape(-1, 12)
    low, high = np.log(NET_OF_TAX["DK"])
    to_kink, x = np.log(KINKS) - y, y - y.mean(axis=0)
    below, growth = logit(to_kink), np.diff(x)
    expected = {
        "mean_below_kink": (12 + x) * below,
        "mean_above_kink": (12 + x) * (1 - below),
        "mean_growth": growth,
        "share_at_kink": kernel(to_kink, 0.001) / (low - high),
        "share_around_kink": kernel(to_kink, 0.15) * (1 - kernel(to_kink, 0.001)),
        "moves_up": below[:, :-1] * (1 - below[:, 1:]),
        "moves_down": (1 - below[:, :-1]) * below[:, 1:],
        "variance_level": x**2,
        "variance_growth": growth**2,
        "covariance_level": x[:, :-1] * x[:, 1:],
        "covariance_growth_tax": growth * np.diff(below * low + (1 - below) * high),
    }
    observed = column(fit(frame, **PAPER), "observed")
    assert {name: observed[name] for name in expected} == pytest.approx(
        {name: own.mean() for name, own in expected.items()}, abs=1e-9
    )
    # The two forms differ in the weight of the first and the last year's variance.
    assert observed["covariance_growth"] == pytest.approx(np.mean(growth[:, :-1] * growth[:, 1:]), abs=0.002)


def test_a_share_rests_on_the_people_whom_it_counts():
    """So that disclosure control can hide it when they are few."""
    frame = people(300, elasticity=0)
    to_kink = np.log(frame["income"].to_numpy()).reshape(-1, 12) - np.log(KINKS)
    persons = column(fit(frame, **PAPER), "persons")
    assert persons["variance_level"] == 300
    for name, least, most in [
        ("share_at_kink", np.abs(to_kink) < 0.01, np.abs(to_kink) < 0.04),
        ("mean_below_kink", to_kink > 0, to_kink > -0.02),
        ("moves_up", (to_kink[:, :-1] < 0) & (to_kink[:, 1:] > 0), (to_kink[:, :-1] < 0.02) & (to_kink[:, 1:] > -0.02)),
    ]:
        assert least.any(axis=1).sum() <= persons[name] <= most.any(axis=1).sum() < 300


def test_years_are_matched_by_the_calendar():
    frame = people(1500)
    frame = frame.filter(at_random(frame, 0.6), pl.col("year") != 2008)
    x = frame.select("pid", "year", x=pl.col("income").log() - pl.col("income").log().mean().over("year"))
    one, two = (
        x.join(x.with_columns(pl.col("year") - lag), ["pid", "year"]).select((pl.col("x_right") - pl.col("x")) ** 2)
        for lag in (1, 2)
    )
    observed = column(fit(frame, **PAPER), "observed")
    assert observed["variance_growth"] == pytest.approx(one.mean().item())
    assert observed["covariance_growth"] == pytest.approx(two.mean().item() / 2 - one.mean().item())
