"""The tables and figures of the diagnostics."""

from collections.abc import Mapping
from math import log, sqrt

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.fit import Fit
from eti_panel.findings import Chart, Mark, Table
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.sample import Weight
from eti_panel.methods.iv.solution import Solution
from eti_panel.methods.iv.tallies import RATES, Binned, InstrumentTally, SampleTally, TailTally, Tally
from eti_panel.panel.panel import Panel

_NET = "Instrument, net of controls"
CHARTS = (
    Chart("stages", "First stage", "instrument", (Mark("points", "dlog_ntr"),), _NET, "Change in log net-of-tax rate"),
    Chart("stages", "Reduced form", "instrument", (Mark("points", "outcome"),), _NET, "Change in log outcome"),
    Chart(
        "mean_reversion",
        "Mean reversion",
        "log_income",
        (Mark("points", "dlog_income"),),
        "Log real base-year income",
        "Change in log real income",
    ),
    Chart(
        "instrument_by_year",
        "Where the variation comes from",
        "year",
        (Mark("bars", "share_of_variation"),),
        "Base year",
        "Share of net variance",
    ),
)


def detailed(model: Model, inputs: Inputs) -> bool:
    """Whether the model gets tables and its controls' coefficients. The points of a grid do not."""
    return inputs.diagnostics and not model.case.point


def tail_threshold(spec: IvOptions, panel: Panel) -> float | None:
    """In logs. None where the sample has lost its top, or the elasticity is not that of the taxed income."""
    if spec.outcome.lower() != "income" or panel.options.trim_percentile:
        return None
    return log(spec.top_income) if spec.top_income else panel.top


def tallies(fits: Mapping[int, tuple[Model, Fit]], absorbed: Absorbed, panel: Panel, inputs: Inputs) -> list[Tally]:
    """What pass two must count for the models on one group."""
    if not inputs.diagnostics:
        return []
    thresholds = {tail_threshold(model.case.spec, panel) for model, _ in fits.values()}
    found: list[Tally] = [TailTally(own, Weight(panel.weight)) for own in thresholds if own is not None]
    shown = {number: own for number, own in fits.items() if detailed(own[0], inputs)}
    if shown:
        found.append(SampleTally(panel.summary.mean, panel.summary.deviation, _band(inputs)))
    for number, (model, fit) in shown.items():
        series = _binned_series(fit)
        deviation = sqrt(series[0] @ fit.space.gram @ series[0] / absorbed.moments.weight)
        column = model.excluded[0].columns[0] if model.excluded else "z_synthetic"
        found.append(InstrumentTally(number, series, deviation, column, _years(panel)))
    return found


def _binned_series(fit: Fit) -> Floats:
    """With one instrument, that instrument; otherwise the combination of them that identifies the elasticity."""
    regressor, outcome = (fit.space.net(own, fit.control_basis) for own in (fit.regressors[:, 0], fit.outcome))
    if len(fit.instruments) == 1:
        return np.array([fit.space.net(fit.excluded[:, 0], fit.control_basis), regressor, outcome])
    influence = fit.influence[:, 0]
    return np.array([influence / (influence @ fit.space.gram @ influence), regressor, outcome])


def _band(inputs: Inputs) -> int:
    """Where schedules differ by group, whole percents would scatter one bracket over many rows."""
    return 1 if inputs.tax and not inputs.tax.by and not inputs.tax.differenced else 5


def _years(panel: Panel) -> range:
    return range(panel.summary.first_year, panel.summary.last_year + 1)


def tables(solution: Solution, panel: Panel, inputs: Inputs) -> tuple[Table, ...]:
    sums, number = solution.sums, solution.number
    stages = _means(sums["stages", number], ["instrument", "dlog_ntr", "outcome"])
    reversion = _means(sums["reversion",], ["log_income", "dlog_income"])
    yearly: Binned = sums["years", number]
    years = _means(yearly, ["mean", "sd", "net_sd"]).select(
        year=pl.col("bin") + _years(panel)[0] - 1,
        mean="mean",
        sd=(pl.col("sd") - pl.col("mean") ** 2).clip(0).sqrt(),
        share_of_variation=pl.Series(yearly.sums[3][yearly.persons > 0] / yearly.sums[3].sum()),
        persons="persons",
        top_share="top_share",
    )
    rates, moves = np.array(RATES[:: _band(inputs)]), sums["moves",]
    start, finish = np.nonzero(moves)
    transitions = pl.DataFrame(
        {
            "rate_at_unchanged_income": rates[start],
            "rate_at_actual_income": rates[finish],
            "pairs": moves[start, finish],
            "persons": sums["movers",][start, finish].astype(np.int64),
        }
    )
    title = "Bracket transitions: marginal rates in the end year, in percent"
    title += ", by the lower edge of 5-point bands" * (_band(inputs) > 1)
    return (
        Table("stages", "First stage and reduced form, net of controls", stages, "persons", ("bin",), "top_share"),
        Table("mean_reversion", "Income growth by base-year income", reversion, "persons", ("bin",), "top_share"),
        Table("instrument_by_year", "The instrument by base year", years, "persons", ("year",), "top_share"),
        Table("transitions", title, transitions, "persons", counts=("pairs",)),
    )


def _means(binned: Binned, names: list[str]) -> pl.DataFrame:
    used = np.flatnonzero(binned.persons)
    weight, *sums = binned.sums[:, used]
    return pl.DataFrame(
        {
            "bin": used + 1,
            **{name: own / weight for name, own in zip(names, sums, strict=True)},
            "persons": binned.persons[used].astype(np.int64),
            "top_share": np.minimum(binned.largest[used] / weight, 1),
        }
    )
