"""The tables and figures of the diagnostics."""

from collections.abc import Mapping
from math import log, sqrt

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.iv.fit import Fit
from eti_panel.findings import Chart, Line, Mark, Table
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.binned import Binned
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.sample import Weight
from eti_panel.methods.iv.solution import Solution
from eti_panel.methods.iv.tallies import (
    RATES,
    InstrumentTally,
    LevelTally,
    MovesTally,
    ReversionTally,
    TailTally,
    Tally,
)
from eti_panel.methods.iv.variables import base_years
from eti_panel.panel.columns import RATE
from eti_panel.panel.panel import Panel

_NET = "Instrument, net of controls"
_REVERSION = Chart(
    "mean_reversion",
    "Mean reversion",
    "log_income",
    (Mark("points", "dlog_income"),),
    "Log real base-year income",
    "Change in log real income",
)
_BY_YEAR = Chart(
    "instrument_by_year",
    "Where the variation comes from",
    "year",
    (Mark("bars", "share_of_variation"),),
    "Base year",
    "Share of net variance",
)


def detailed(model: Model, inputs: Inputs) -> bool:
    """Whether the model gets tables and its controls' coefficients. The points of a grid do not."""
    return inputs.diagnostics and not model.case.point


def has_tables(model: Model, inputs: Inputs) -> bool:
    """They describe the instrument of one elasticity in the whole sample."""
    return detailed(model, inputs) and model.case.spec.method == "2sls" and not model.level


def tail_threshold(spec: IvOptions, panel: Panel) -> float | None:
    """In logs. None where the sample has lost its top, or the elasticity is not that of everyone's taxed income."""
    whole = spec.outcome.lower() == "income" and spec.method == "2sls" and not (spec.rates or spec.interact)
    if not whole or panel.options.trim_percentile or RATE not in panel.parts[0].columns:
        return None
    return log(spec.top_income) if spec.top_income else panel.top


def tallies(fits: Mapping[int, tuple[Model, Fit]], absorbed: Absorbed, panel: Panel, inputs: Inputs) -> list[Tally]:
    """What pass two must count for the models on one group."""
    found: list[Tally] = list({LevelTally((model.level.column,)) for model, _ in fits.values() if model.level})
    if not inputs.diagnostics:
        return found
    thresholds = {tail_threshold(model.case.spec, panel) for model, _ in fits.values()}
    found += [TailTally(threshold, Weight(panel.weight)) for threshold in thresholds if threshold is not None]
    shown = {number: fitted for number, fitted in fits.items() if has_tables(fitted[0], inputs)}
    for number, (model, fit) in shown.items():
        series = _binned_series(fit)
        deviation = sqrt(series[0] @ fit.space.gram @ series[0] / absorbed.moments.weight)
        column = model.excluded[0].columns[0] if model.excluded else "z_synthetic"
        found.append(InstrumentTally(number, series, deviation, column, base_years(panel)))
    if shown:
        found += [ReversionTally(panel.summary.mean, panel.summary.deviation), MovesTally(_band(inputs))]
    # A panel that was read from a frame may lack what a table describes.
    return [tally for tally in found if isinstance(tally, LevelTally | TailTally) or _can_count(tally, absorbed, panel)]


def _can_count(tally: Tally, absorbed: Absorbed, panel: Panel) -> bool:
    unknown = set(panel.summary.incomplete) - set(absorbed.job.sample.complete)
    return set(tally.columns) <= set(panel.parts[0].columns) - unknown


def _binned_series(fit: Fit) -> Floats:
    """With one instrument, that instrument; otherwise the combination of them that identifies the elasticity."""
    regressor, outcome = (fit.space.net(series, fit.control_basis) for series in (fit.regressors[:, 0], fit.outcome))
    if len(fit.instruments) == 1:
        return np.array([fit.space.net(fit.excluded[:, 0], fit.control_basis), regressor, outcome])
    influence = fit.influence[:, 0]
    return np.array([influence / (influence @ fit.space.gram @ influence), regressor, outcome])


def _band(inputs: Inputs) -> int:
    """Where schedules differ by group, whole percents would scatter one bracket over many rows."""
    return 1 if inputs.tax and not inputs.tax.by and not inputs.tax.differenced else 5


def exhibits(solution: Solution, panel: Panel, inputs: Inputs) -> tuple[tuple[Table, ...], tuple[Chart, ...]]:
    assert solution.inference
    sums, number = solution.sums, solution.number
    tables, charts = list[Table](), list[Chart]()
    if ("stages", number) in sums:
        stages = _means(sums["stages", number]).drop("weight")
        title = "First stage and reduced form, net of controls"
        tables.append(Table("stages", title, stages, "persons", ("bin",), "top_share"))
        charts += _stage_charts(solution.inference.fit)
    if ("reversion",) in sums:
        title, growth = "Income growth by base-year income", _means(sums["reversion",]).drop("weight")
        tables.append(Table("mean_reversion", title, growth, "persons", ("bin",), "top_share"))
        charts.append(_REVERSION)
    if ("years", number) in sums:
        variation = pl.col("net_square") * pl.col("weight")
        years = _means(sums["years", number]).select(
            year=pl.col("bin") + base_years(panel)[0] - 1,
            mean="mean",
            sd=(pl.col("square") - pl.col("mean") ** 2).clip(0).sqrt(),
            share_of_variation=variation / variation.sum(),
            persons="persons",
            top_share="top_share",
        )
        tables.append(
            Table("instrument_by_year", "The instrument by base year", years, "persons", ("year",), "top_share")
        )
        charts.append(_BY_YEAR)
    if ("moves",) in sums:
        tables.append(_transitions(sums["moves",], sums["movers",], _band(inputs)))
    return tuple(tables), tuple(charts)


def _stage_charts(fit: Fit) -> list[Chart]:
    """The ratio of the two lines' slopes is the elasticity."""
    instrument, *others = _binned_series(fit)
    first, reduced = (
        float(instrument @ fit.space.gram @ series / (instrument @ fit.space.gram @ instrument)) for series in others
    )
    rate, outcome = (Mark("points", "dlog_ntr"),), (Mark("points", "outcome"),)
    return [
        Chart("stages", "First stage", "instrument", rate, _NET, "Change in log net-of-tax rate", fitted=Line(first)),
        Chart("stages", "Reduced form", "instrument", outcome, _NET, "Change in log outcome", fitted=Line(reduced)),
    ]


def _transitions(moves: Ints, movers: Ints, band: int) -> Table:
    rates, (start, finish) = np.array(RATES[::band]), np.nonzero(moves)
    transitions = pl.DataFrame(
        {
            "rate_at_unchanged_income": rates[start],
            "rate_at_actual_income": rates[finish],
            "pairs": moves[start, finish],
            "persons": movers[start, finish].astype(np.int64),
        }
    )
    title = "Bracket transitions: marginal rates in the end year, in percent"
    title += ", by the lower edge of 5-point bands" * (band > 1)
    return Table("transitions", title, transitions, "persons", counts=("pairs",))


def _means(binned: Binned) -> pl.DataFrame:
    return (
        binned.means()
        .with_columns(top_share=(pl.col("largest") / pl.col("weight")).clip(upper_bound=1))
        .drop("largest")
    )
