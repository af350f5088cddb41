import numpy as np
import polars as pl
from scipy.special import ndtr

from eti_panel.estimators.behavior import choice_rule, choose
from eti_panel.methods.indirect.analysis import estimate
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register
from eti_panel.simulation.presets import preset
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

DK = preset("DK")
PAPER = {"noise": 0, "distribution": "normal"}
YEARS = range(2000, 2004)


def people(persons, seed=0, economy=DK, **behavior):
    return economy.behaving(**behavior).draw(persons, np.random.default_rng(seed))[0]


def findings(frame, tax=DK.tax, weight=None, **keys):
    register = Register.trusted(frame.sort("pid", "year"), "pid", "income", weight)
    return estimate([IndirectOptions.parse({"name": "structural", **keys})], Inputs(register=register, tax=tax))


def fit(frame, tax=DK.tax, weight=None, **keys):
    (finding,) = findings(frame, tax, weight, **keys)
    return finding


def column(finding, name):
    return dict(finding.tables[0].frame.select("statistic", name).rows())


def z_score(finding, truth, parameter=None):
    if parameter is None:
        return (finding.elasticity - truth) / finding.se
    found = finding.fields["parameters"][parameter]
    return (found["estimate"] - truth) / found["se"]


def covers(finding, truth):
    return finding.ci[0] <= truth <= finding.ci[1]


def warns(finding, words):
    return any(words in warning for warning in finding.warnings)


def at_random(frame, share, seed=0):
    return pl.Series(np.random.default_rng(seed).random(frame.height) < share)


def log_normal(persons, permanent_share=0.64, seed=0):
    """Log potential incomes, (persons, years)."""
    permanent, *yearly = np.random.default_rng(seed).normal(size=(1 + len(YEARS), persons))
    return 10.5 + 0.55 * (np.sqrt(permanent_share) * permanent + np.sqrt(1 - permanent_share) * np.array(yearly)).T


def pareto_tailed(persons):
    """The log-normal body and the tail join where their hazards agree."""
    normal = (log_normal(persons) - 10.5) / 0.55
    return 10.5 + np.where(normal < 0.44, 0.55 * normal, 0.242 + np.log(ndtr(-0.44) / ndtr(-normal)) / 2)


def schedule(*brackets):
    """30% from zero, then each `lower`, `rate` and perhaps `lump_sum`."""
    rows = [(year, *map(float, (*bracket, 0)[:3])) for year in YEARS for bracket in ((0, 0.3), *brackets)]
    return Tax((Schedule.of(pl.DataFrame(rows, ["year", "lower", "rate", "lump_sum"], orient="row")),))


def responding(log_potential, tax, elasticity=0.4, share=1.0, noise=0.0):
    """Those beyond `share` act as if the first rate applied throughout."""
    person, log_potential = np.arange(log_potential.size) // len(YEARS), log_potential.ravel()
    income = choose([choice_rule(tax.brackets(YEARS[0], {}), elasticity)], np.zeros_like(person), log_potential)
    income = np.where(person < share * (person.max() + 1), income, np.exp(log_potential) * 0.7**elasticity)
    income *= np.exp(np.random.default_rng(1).normal(0, noise, len(income)))
    return pl.DataFrame({"pid": person, "year": np.resize(YEARS, len(person)), "income": income})
