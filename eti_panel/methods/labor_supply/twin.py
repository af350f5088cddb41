"""The study's panel and IV specification, as far as they carry over to two simulated years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.edits import Edit
from eti_panel.engine.partitions import PERSON, YEAR, Partition, Store
from eti_panel.engine.reuse import afresh
from eti_panel.errors import DataError, EstimationError, StudyError
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.iv.analysis import estimate as estimate_iv
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.labor_supply.design import Design
from eti_panel.methods.labor_supply.fit import Fit
from eti_panel.methods.labor_supply.fitted import Replicate
from eti_panel.methods.labor_supply.simulated import CHANCE, SOURCE, simulated_register, tilt_column
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import build_panel
from eti_panel.panel.columns import income_column, instrument_column
from eti_panel.panel.edits import edited_panel
from eti_panel.panel.panel import Panel
from eti_panel.panel.percentiles import yearly_percentiles

_SAMPLE_RULES = ("where", "min_income", "kink_distance")
_REGRESSORS = ("lags", "cell", "income_effects", "nonlabor_income", "changes", "outcomes", "spline_pieces")
_FOREIGN = ("grid", "endogenous", "extra_instruments", "interact", "rates", "response_lags")


@dataclass(frozen=True)
class Twin:
    inputs: Inputs
    panel: PanelOptions
    iv: IvOptions
    ceilings: dict[int, float] | None
    """The nominal income at the register's `trim_percentile`, in both years."""

    @classmethod
    def of(cls, design: Design, inputs: Inputs, named: IvOptions | None) -> "Twin":
        """Percentiles are the register's: those of one simulated group would select other people."""
        assert design.spec.reform_year is not None
        first, last = sorted((design.year, design.spec.reform_year))
        rules = inputs.panel.options if inputs.panel else PanelOptions()
        keys = {key: getattr(rules, key) for key in (*_SAMPLE_RULES, *(_REGRESSORS if named else ()))}
        if named:
            wanted = {name.lower() for name in (*named.columns(), *(n for edit in _edits(inputs) for n in edit.inputs))}
            keys["columns"], keys["keep"] = _computed(rules, wanted)
        if rules.min_percentile:
            floor = _percentile(inputs, design, rules.where, rules.min_percentile, first)
            keys["min_income"] = max(inputs.prices.real(np.array([floor]), np.array([first]))[0], rules.min_income or 0)
        ceilings = None
        if top := rules.trim_percentile:
            ceilings = {year: _percentile(inputs, design, rules.where, top, year) for year in (first, last)}
        return cls(inputs, PanelOptions.parse(keys | {"span": last - first}), _specification(design, named), ceilings)

    def columns(self) -> list[str]:
        """The register's columns that the simulated people must carry."""
        held = {name.lower() for name in required(self.inputs.register, "a register").columns}
        named = [*self.panel.named_columns(), *self.iv.columns()]
        named += [name for edit in _edits(self.inputs) for name in edit.inputs]
        return [name for name in (*named, *(name.removesuffix("_end") for name in named)) if name.lower() in held]

    def elasticity(
        self, fit: Fit, estimates: Replicate, nearby: Sequence[Replicate] = ()
    ) -> tuple[float, float, list[float]]:
        """With its error at given parameters, from who is in the sample and from the draws; and its value under each
        of `nearby`. For those, the same simulated people are weighted by how much likelier they become."""
        inputs, design = self.inputs, fit.data.design
        workers = replace(inputs.workers, progress=None)
        amounts = [name for name in (self.panel.nonlabor_income, *self.panel.amounts) if name]
        with inputs.scratch() as store:
            register = simulated_register(fit.fitted, estimates, nearby, fit.data.pieces, amounts, workers, store)
            if self.ceilings:
                trimmed = workers.map(partial(_trim, design.income, self.ceilings, store), [*enumerate(register.parts)])
                register = replace(register, parts=tuple(trimmed))
            options = self.panel.model_copy(update={"lags": ()})
            try:
                panel = build_panel(register, design.tax, inputs.prices, options, workers, store, checked=False)
            except StudyError as error:
                raise EstimationError(f"Two simulated years cannot serve all of [panel]. {error}") from None
            except DataError as error:
                # What follows the colon names a rule, which could show the income at a percentile.
                raise EstimationError(f"{str(error).partition(':')[0].rstrip('.')}.") from None
            finish = partial(_finish, self.panel, len(nearby), store)
            parts = tuple(workers.map(finish, [*enumerate(panel.parts)]))
            panel = replace(panel, parts=parts, options=self.panel, knots=(inputs.panel or panel).knots)
            panel = edited_panel(panel, _edits(inputs), workers)
            simulated = replace(inputs, workers=workers, register=register, diagnostics=False, earlier=(), reuse=afresh)
            tilted = (replace(panel, weight=tilt_column(number)) for number in range(len(nearby)))
            return *self._fit(simulated, panel), [self._fit(simulated, other)[0] for other in tilted]

    def _fit(self, inputs: Inputs, panel: Panel) -> tuple[float, float]:
        (found,) = estimate_iv([self.iv], replace(inputs, panel=panel))
        if found.elasticity is None or found.se is None:
            raise EstimationError(" ".join(found.warnings))
        return found.elasticity, found.se


def _edits(inputs: Inputs) -> Sequence[Edit]:
    return inputs.panel.edits if inputs.panel else ()


def _computed(rules: PanelOptions, wanted: set[str]) -> tuple[dict[str, str], list[str]]:
    """Those of `[panel.columns]` and of `keep` that the `wanted` columns need."""
    needed, columns = set(wanted), {}
    for name, expression in reversed(rules.columns):
        if name.lower() in needed:
            columns[name] = expression
            needed |= {source.lower() for source in sql.columns_in(expression)}
    return dict(reversed(columns.items())), [name for name in rules.keep if name.lower() in needed]


def _specification(design: Design, named: IvOptions | None) -> IvOptions:
    if named is None:
        # Simulated earnings have no mean reversion and no trend to control for.
        return IvOptions.parse({"name": design.spec.name, "income_control": "none"})
    foreign = [key for key in _FOREIGN if getattr(named, key)]
    foreign += ["outcome"] * (named.outcome.lower() != "income")
    foreign += ['instrument = "mid"'] * ("mid" in named.instrument)
    foreign += ['income_control = "spline_and_deviation"'] * (named.income_control == "spline_and_deviation")
    if foreign:
        raise StudyError(
            f"[[iv]] '{named.name}' has `{foreign[0]}`, which two simulated years of earnings cannot serve."
        )
    # Simulated people share no shocks, and one base year could not carry clusters such as years, or trends.
    return named.model_copy(update={"by": (), "cluster": (), "income_trends": False, "placebo_reforms": False})


def _percentile(inputs: Inputs, design: Design, where: str | None, percentile: float, year: int) -> float:
    """In a year that the register lacks, that of the fit's year at the new prices."""
    (incomes,) = yearly_percentiles(required(inputs.register, "a register"), where, [percentile], inputs.workers)
    return incomes.get(year, incomes.get(design.year, np.inf) * design.growth)


def _trim(income: str, ceilings: dict[int, float], store: Store, job: tuple[int, Partition]) -> Partition:
    number, part = job
    below = pl.col(income) <= pl.col(YEAR).replace_strict(ceilings, return_dtype=pl.Float64)
    return store.put(f"trimmed-{number}", part.read().filter(below.all().over(PERSON)))


def _finish(options: PanelOptions, tilts: int, store: Store, job: tuple[int, Partition]) -> Partition:
    """Make one cluster of a person's copies, turn the tilts into weights, and add the lags.

    The model is static: earlier real earnings are those of the base year, and so give the same instruments.
    """
    number, part = job
    copies = {PERSON: SOURCE} | {income_column(lag): income_column(0) for lag in options.lags}
    for effect in (None, *options.income_effects):
        copies |= {
            instrument_column(f"lag{lag}", effect): instrument_column("synthetic", effect) for lag in options.lags
        }
    weights = {name: pl.col(CHANCE) * (1 + pl.col(name).cast(pl.Float64)) for name in map(tilt_column, range(tilts))}
    return store.put(f"finished-{number}", part.read().with_columns(**copies, **weights))
