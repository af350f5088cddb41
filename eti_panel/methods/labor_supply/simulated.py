"""A register of two years that the fitted model makes: the same people before and after the reform."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import ceil

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition, Store, public, resolve
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.labor_supply.common_draws import common_draws, joint_chances
from eti_panel.estimators.labor_supply.wages import density_ratio, stratified_normals
from eti_panel.methods.labor_supply.design import CHOOSES, SIMULATION_STREAM, SURPLUS, WEIGHT, Design
from eti_panel.methods.labor_supply.fitted import Fitted, Replicate
from eti_panel.registers.register import Register

# A panel carries only public columns, so these have public names that no study would use.
CHANCE = "<simulated weight>"
SOURCE = "<simulated source>"
"""The place in its partition of the real person that a simulated one stands for. It ascends."""
_PEOPLE = 100_000
"""A smaller sample is simulated several times over."""
_RARE = 1e-6
_GOLDEN = (5**0.5 - 1) / 2


def tilt_column(number: int) -> str:
    """The relative change in a simulated person's chance under one of the `nearby` parameters."""
    return f"<simulated tilt {number}>"


def simulated_register(
    fitted: Fitted,
    estimates: Replicate,
    nearby: Sequence[Replicate],
    pieces: Sequence[Partition],
    amounts: Sequence[str],
    workers: Workers,
    store: Store,
) -> Register:
    """People keep their traits. `amounts`, and those that the tax reads, keep their real value."""
    design = fitted.design
    assert design.spec.reform_year is not None
    random = design.equation is not None or design.spec.simulation == "draws"
    copies = ceil(_PEOPLE / sum(piece.rows for piece in pieces)) if random else 1
    task = partial(_simulate, fitted, estimates, nearby, copies, amounts, store)
    parts = tuple(part for part in workers.map(task, list(enumerate(pieces))) if part is not None)
    years = tuple(sorted((design.year, design.spec.reform_year)))
    return Register(parts, (PERSON,), design.income, CHANCE, years, Flow())


def _simulate(
    fitted: Fitted,
    estimates: Replicate,
    nearby: Sequence[Replicate],
    copies: int,
    amounts: Sequence[str],
    store: Store,
    job: tuple[int, Partition],
) -> Partition | None:
    number, piece = job
    design, model = fitted.design, fitted.model
    people = piece.read(name for name in piece.columns if name != SURPLUS)
    people = people.filter(people[CHOOSES])
    if people.is_empty():
        return None
    uniforms = design.uniforms(people, SIMULATION_STREAM, 3 * copies).reshape(3, copies, -1)
    # Steps of the golden ratio spread a person's copies evenly over the choices, in no order of wage.
    uniforms[0] = (uniforms[0, 0] + _GOLDEN * np.arange(copies)[:, None]) % 1
    terms, equation = design.wage_terms(people), estimates.equation
    if equation:
        log_wages = equation.mean(terms) + equation.sd * stratified_normals(uniforms[2], copies)
    else:
        log_wages = design.log_wages(people)
    facing = [design.choosers(model, people, design.net_earnings(people, log_wages, new)) for new in (False, True)]

    def shares(point: Floats) -> list[Floats]:
        """Before and after: (alternatives, copies of people)."""
        shape = (len(design.hours), copies, people.height)
        return [np.broadcast_to(model.probabilities(point, side), shape).reshape(shape[0], -1) for side in facing]

    before, after = shares(estimates.point)
    tilts = {}
    if design.spec.simulation == "expected":
        hours, chances = (design.hours @ np.array([before, after]))[None], np.ones((1, copies * people.height))
    else:
        first, second, chance = common_draws(before, after, uniforms[:2].reshape(2, -1))
        outcomes = np.array([first, second])
        hours, chances = design.hours[np.array([[first, first], outcomes])], np.array([1 - chance, chance])
        drawn = joint_chances(before, after, first, outcomes)
        for index, other in enumerate(nearby):
            old, new = shares(other.point)
            joint = joint_chances(old, new, first, outcomes)
            ratio = np.divide(joint, drawn, out=np.ones_like(drawn), where=drawn > _RARE)
            if equation and other.equation:
                ratio *= density_ratio(log_wages, terms, equation, other.equation).ravel()
            tilts[tilt_column(index)] = np.maximum(ratio, _RARE) - 1
    wages = np.broadcast_to(np.exp(log_wages), (copies, people.height)).ravel()
    frame = _person_years(design, people, amounts, hours, design.spec.weeks * hours * wages, chances, tilts)
    return store.put(f"simulated-{number}", frame)


def _person_years(
    design: Design,
    people: pl.DataFrame,
    amounts: Sequence[str],
    hours: Floats,
    earnings: Floats,
    chances: Floats,
    tilts: Mapping[str, Floats],
) -> pl.DataFrame:
    """Each outcome of each copy becomes a person. Arrays are (outcomes, before and after, copies of people)."""
    years = np.array([design.year, design.spec.reform_year])
    order = np.argsort(years)

    def rows(values: Floats | Ints) -> pl.Series:
        """In the order of source, outcome, copy and year."""
        full = np.broadcast_to(values, hours.shape)[:, order].reshape(len(hours), 2, -1, people.height)
        return pl.Series(full.transpose(3, 0, 2, 1).ravel())

    person = np.repeat(np.arange(chances.size), 2)
    source = person // (chances.size // people.height)
    frame, growth = people.select(public(people.columns))[source], rows(np.array([[1.0], [design.growth]]))
    real = {name: frame[name] for name in (resolve(amount, frame.columns) for amount in (*amounts, *design.tax.money))}
    real[design.income] = rows(earnings)
    for formula in design.tax.formulas:
        if (margin := resolve(formula.margin, frame.columns)) != design.income:
            real[margin] = frame[margin] - frame[design.income] + real[design.income]
    made = {name: amount * growth for name, amount in real.items()} | {
        resolve(design.spec.hours, frame.columns): rows(hours),
        YEAR: rows(years[:, None]),
        PERSON: pl.Series(person),
        SOURCE: pl.Series(source),
        # Nothing is drawn for these people, so their seed need only tell them apart within the partition.
        SEED: pl.Series(source).cast(pl.UInt64),
        CHANCE: people[WEIGHT].gather(source) * rows(chances[:, None]),
    }
    made |= {name: rows(tilt[:, None]).cast(pl.Float32) for name, tilt in tilts.items()}
    return pl.DataFrame(frame.to_dict() | made)
