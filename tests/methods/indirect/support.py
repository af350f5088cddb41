import numpy as np
import polars as pl

from eti_panel.methods.indirect.analysis import estimate
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register
from eti_panel.simulation.presets import preset

DK = preset("DK")
PAPER = {"noise": 0, "distribution": "normal"}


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
    own = finding.fields["parameters"][parameter]
    return (own["estimate"] - truth) / own["se"]


def warns(finding, words):
    return any(words in warning for warning in finding.warnings)


def at_random(frame, share, seed=0):
    return pl.Series(np.random.default_rng(seed).random(frame.height) < share)
