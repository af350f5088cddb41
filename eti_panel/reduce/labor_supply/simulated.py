"""A register of two years that the fitted model makes: the same people before and after the reform."""

from collections.abc import Sequence
from functools import partial
from math import ceil

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON, YEAR, Partition, Store, public, resolve
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.labor_supply.common_draws import common_draws
from eti_panel.estimators.labor_supply.wages import stratified_normals
from eti_panel.reduce.labor_supply.design import CHOOSES, SIMULATION_STREAM, SURPLUS, WEIGHT, Design
from eti_panel.reduce.labor_supply.fitted import Fitted
from eti_panel.registers.register import Register
from eti_panel.tax.calculator import Calculator

_PEOPLE = 15_000
"""A smaller sample is simulated several times over, to keep the noise of the draws well below the sampling error."""


def simulated_register(
    fitted: Fitted, replicate: int, pieces: Sequence[Partition], workers: Workers, store: Store
) -> Register:
    """Each replicate has draws of its own, so that the bootstrap holds the noise of the simulation too."""
    design = fitted.design
    assert design.spec.reform_year is not None
    random = design.equation is not None or design.spec.simulation == "draws"
    copies = ceil(_PEOPLE / sum(piece.rows for piece in pieces)) if random else 1
    task = partial(_simulate, fitted, replicate, copies, store)
    parts = tuple(part for part in workers.map(task, list(enumerate(pieces))) if part is not None)
    years = tuple(sorted((design.year, design.spec.reform_year)))
    return Register(parts, (PERSON,), design.income, WEIGHT, years, Flow())


def _simulate(
    fitted: Fitted, replicate: int, copies: int, store: Store, job: tuple[int, Partition]
) -> Partition | None:
    number, piece = job
    design, own = fitted.design, fitted.replicates[replicate]
    people = piece.read(name for name in piece.columns if name != SURPLUS).filter(pl.col(CHOOSES))
    if people.is_empty():
        return None
    uniforms = design.uniforms(people, SIMULATION_STREAM + replicate, 3 * copies).reshape(3, copies, -1)
    if own.equation:
        log_wages = own.equation.mean(design.wage_terms(people))
        log_wages = log_wages + own.equation.sd * stratified_normals(uniforms[2], copies)
    else:
        log_wages = design.log_wages(people)
    shares = []
    for reform in (False, True):
        choosers = design.choosers(fitted.model, people, design.net_earnings(people, log_wages, reform))
        each = fitted.model.probabilities(own.point, choosers)
        shares.append(np.broadcast_to(each, (len(each), copies, people.height)).reshape(len(each), -1))
    if design.spec.simulation == "expected":
        hours, chances = (design.hours @ np.array(shares))[None], np.ones((1, copies * people.height))
    else:
        first, second, chance = common_draws(shares[0], shares[1], uniforms[:2].reshape(2, -1))
        hours, chances = design.hours[np.array([[first, first], [first, second]])], np.array([1 - chance, chance])
    wages = np.broadcast_to(np.exp(log_wages), (copies, people.height)).ravel()
    return store.put(f"simulated-{number}", _person_years(design, people, hours, wages, chances))


def _person_years(design: Design, people: pl.DataFrame, hours: Floats, wages: Floats, chances: Floats) -> pl.DataFrame:
    """`hours` is (outcomes, before and after, copies of people). Each outcome of each copy becomes a person."""
    spec, count = design.spec, chances.size
    years = np.array([design.year, spec.reform_year])
    order = np.argsort(years)
    growth = np.tile(np.array([1.0, design.growth])[order], count)
    earnings = (spec.weeks * hours * wages)[:, order].transpose(0, 2, 1).ravel()
    source = np.repeat(np.arange(count) % people.height, 2)
    frame = people.select(public(people.columns))[source]
    amounts = {name: frame[name] for name in (resolve(own, frame.columns) for own in design.tax.money)}
    for layer in design.tax.layers:
        if isinstance(layer, Calculator):
            margin = resolve(layer.margin, frame.columns)
            amounts[margin] = frame[margin] - frame[design.income] + pl.Series(earnings)
    amounts[design.income] = pl.Series(earnings)
    return frame.with_columns(
        *((amount * pl.Series(growth)).alias(name) for name, amount in amounts.items()),
        pl.Series(resolve(spec.hours, frame.columns), hours[:, order].transpose(0, 2, 1).ravel()),
        pl.Series(YEAR, np.tile(years[order], count)),
        pl.Series(PERSON, np.repeat(np.arange(count), 2)),
        pl.Series(WEIGHT, people[WEIGHT].to_numpy()[source] * np.repeat(chances.ravel(), 2)),
    )
