from dataclasses import replace

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON, Store
from eti_panel.methods.labor_supply.analysis import estimate
from eti_panel.methods.labor_supply.options import LaborSupplyOptions
from replication import job_choice_world as world

HECKMAN = {"wage_terms": ["education", "age"], "selection_terms": ["children", "other_income"], "draws": 8}


def people(persons=2000, seed=0, **keys):
    rng = np.random.default_rng(seed)
    return world.register(world.population(persons, rng), rng, **keys)


def fit_all(data, **keys):
    """`data` is a frame or inputs. The wage is known unless there are `wage_terms`."""
    wage = {} if "wage_terms" in keys else {"wage": "wage"}
    spec = LaborSupplyOptions.parse({"name": "jobs", **world.KEYS, "bootstrap": 0, **wage, **keys})
    return estimate([spec], world.inputs(data) if isinstance(data, pl.DataFrame) else data)


def fit(data, **keys):
    (finding,) = fit_all(data, **keys)
    return finding


def table(finding, name):
    return next(found.frame for found in finding.tables if found.name == name)


def warned(finding, text):
    return any(text in warning for warning in finding.warnings)


def in_partitions(inputs, count):
    frame = inputs.register.parts[0].read()
    parts = tuple(Store().put("", frame.filter(pl.col(PERSON) % count == part)) for part in range(count))
    return replace(inputs, register=replace(inputs.register, parts=parts))
