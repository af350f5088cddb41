"""Apply a study's own estimators to many simulated registers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.findings import Finding
from eti_panel.methods.dispatch import estimate
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.surviving import surviving
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import build_panel
from eti_panel.registers.register import Register
from eti_panel.report.reported import group_label
from eti_panel.simulation.economy import ID, INCOME, Economy
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

_LARGEST_BATCH = 20
_WORTH_PROCESSES = 50


class World(Protocol):
    """A source of registers with one true elasticity."""

    @property
    def truth(self) -> float: ...

    @property
    def tax(self) -> Tax: ...

    @property
    def prices(self) -> Prices: ...

    def register(self, rng: np.random.Generator) -> Register: ...


@dataclass(frozen=True)
class Invented:
    """New people from an economy in every replication."""

    economy: Economy
    persons: int
    derived: Mapping[str, str]

    @property
    def truth(self) -> float:
        return self.economy.behavior.elasticity

    @property
    def tax(self) -> Tax:
        return self.economy.tax

    @property
    def prices(self) -> Prices:
        return self.economy.prices

    def register(self, rng: np.random.Generator) -> Register:
        return Register.trusted(derive(self.economy.draw(self.persons, rng)[0], self.derived), ID, INCOME)


class Draw(NamedTuple):
    """One estimate from one replication. Without an `elasticity`, `failure` says why."""

    name: str
    group: str
    truth: float
    replication: int
    elasticity: float | None
    se: float | None
    ci: tuple[float, float] | None
    persons: int
    failure: str


@dataclass(frozen=True)
class Experiment:
    specs: tuple[AnalysisOptions, ...]
    panel: PanelOptions | None
    seed: int

    def run(self, worlds: Sequence[World], replications: int, workers: Workers) -> list[Draw]:
        """A replication's draws come from the seed and its own number alone, so the workers do not matter."""
        size = max(1, min(_LARGEST_BATCH, replications // (4 * workers.slots)))
        jobs = [(world, range(replications)[at : at + size]) for world in worlds for at in range(0, replications, size)]
        report, done, draws = workers.progress or (lambda *_: None), 0, []
        report("Replications", 0, len(worlds) * replications)
        # A calculator may hold files, locks and state, so it stays in this process.
        many = len(worlds) * replications >= _WORTH_PROCESSES and not any(world.tax.calculated for world in worlds)
        results = (workers.on_processes() if many else workers).map(partial(_run_batch, self), jobs)
        for (_, batch), found in zip(jobs, results, strict=True):
            draws += found
            done += len(batch)
            report("Replications", done, len(worlds) * replications)
        return draws

    def findings(self, world: World, replication: int) -> list[Finding]:
        register = world.register(np.random.default_rng([self.seed, replication]))
        inputs = Inputs(register=register, tax=world.tax, prices=world.prices, diagnostics=False)
        if self.panel and any("panel" in spec.needs() for spec in self.specs):
            panel = build_panel(register, world.tax, world.prices, self.panel, inputs.workers, Store(), checked=False)
            inputs = replace(inputs, panel=panel)
        return surviving(self.specs, inputs, estimate)


def derive(frame: pl.DataFrame, derived: Mapping[str, str]) -> pl.DataFrame:
    for name, expression in derived.items():
        frame = frame.with_columns(sql.evaluate(frame, expression).alias(name))
    return frame


def _run_batch(experiment: Experiment, job: tuple[World, range]) -> list[Draw]:
    world, batch = job
    return [
        Draw(
            found.name,
            group_label(found.group),
            world.truth,
            replication,
            found.elasticity,
            found.se,
            found.ci,
            found.persons,
            " ".join(found.warnings[:1]) if found.elasticity is None else "",
        )
        for replication in batch
        for found in experiment.findings(world, replication)
    ]
