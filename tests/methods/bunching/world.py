"""Small registers with a known elasticity, and short ways to estimate on them."""

import numpy as np
import polars as pl

from eti_panel.engine import contracts
from eti_panel.methods.bunching.analysis import estimate
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

TOP = {"kink": 50_000, "rates": [0.42, 0.52], "width": 100, "range": [-30, 30]}


def incomes(seed, people=40_000, elasticity=0.03, kink=50_000, rates=(0.42, 0.52), friction=100):
    """Potential income is uniform in logs within 15% of the kink."""
    rng = np.random.default_rng(seed)
    potential = kink * np.exp(rng.uniform(-0.15, 0.15, people))
    income = np.minimum(potential, np.maximum(kink, potential * ((1 - rates[1]) / (1 - rates[0])) ** elasticity))
    return income + (income == kink) * rng.normal(0, friction, people)


def people(income, year=2010, first_id=0, **columns):
    frame = pl.DataFrame({"id": first_id + np.arange(len(income)), "income": np.asarray(income, float)})
    return frame.with_columns(year=pl.lit(year, pl.Int64), **columns)


def schedule(rows, by=()):
    names = ["year", *by, "lower", "rate", "lump_sum"][: len(rows[0])]
    return Tax((Schedule.of(pl.DataFrame(rows, names, orient="row"), tuple(by)),))


def findings(frame=None, tax=None, weight=None, diagnostics=True, **keys):
    register = None if frame is None else Register.trusted(frame.sort("id", "year"), "id", "income", weight)
    spec = BunchingOptions.parse({"name": "top", **keys})
    found = estimate([spec], Inputs(register=register, tax=tax, diagnostics=diagnostics))
    # A run checks only the bins that it reads, so every test holds those that we make to the same contract.
    if made := [own.bins for own in found if own.bins is not None]:
        bins = pl.concat(made)
        contracts.enforce("bins", bins.drop("year") if bins["year"].is_null().all() else bins, "The yearly bins")
    return found


def finding(*arguments, **keys):
    (found,) = findings(*arguments, **keys)
    return found


def table(found, name):
    return next(own.frame for own in found.tables if own.name == name)


def counts(values, width=100.0, kink=50_000):
    """Centered bins, with the kink in the middle one."""
    lower = kink + width * (np.arange(len(values)) - len(values) // 2 - 0.5)
    return pl.DataFrame({"lower": lower, "count": pl.Series(list(values), dtype=pl.Float64)})
