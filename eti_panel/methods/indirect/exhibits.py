"""The tables and the figure of a fit."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.likelihood.estimate import LikelihoodFit, fit_likelihood
from eti_panel.estimators.bunching.likelihood.histograms import Histograms
from eti_panel.estimators.indirect.flexible import Flexible, Zone
from eti_panel.estimators.indirect.selection import Outcome
from eti_panel.estimators.indirect.sites import Kind
from eti_panel.estimators.indirect.statistics import NAMES
from eti_panel.findings import Chart, Mark, Table

PLURALS = {Kind.KINK: "kinks", Kind.NOTCH: "notches", Kind.FALL: "falling rates"}
_CURVES = ("fitted", "counterfactual")
CHART = Chart(
    "around_thresholds",
    "Incomes around the thresholds",
    "distance",
    (Mark("points", "observed", "Observed"), *(Mark("line", name, name.capitalize()) for name in _CURVES[::-1])),
    "Log income less the log of the threshold",
    "Person-years",
    rules=(0.0,),
    rules_label="Threshold",
    states=("elasticity",),
)


def statistics(outcome: Outcome, set_aside: bool = False) -> Table:
    persons = outcome.model.observed.persons.copy()
    # The means below and above the kink add up to a constant, so either gives the other away.
    persons[:2] = persons[:2].min()
    frame = pl.DataFrame(
        {
            "statistic": NAMES,
            "observed": outcome.model.observed.statistics,
            "fitted": outcome.fit.fitted,
            "se": np.sqrt(np.diag(outcome.covariance)),
            "in_distance": outcome.fit.form.statistics,
            "persons": persons,
        }
    )
    title = "Statistics of the log-normal model, which is not used" if set_aside else "Observed and fitted statistics"
    return Table("statistics", title, frame, "persons", keys=("statistic", "in_distance"))


def of_flexible(found: Flexible) -> tuple[Table, Table]:
    rows = [_row(zone, True) for zone in found.zones] + [_row(zone, False) for zone in found.others]
    zones = pl.DataFrame(rows, schema_overrides={"inert_share": pl.Float64})
    title = "The elasticity and frictions in each part of the distribution"
    return Table("thresholds", title, zones, "persons", keys=("kind", "in_estimate")), _bins(found)


def _row(zone: Zone, in_estimate: bool) -> dict[str, object]:
    fit = zone.fit
    return {
        "kind": PLURALS[zone.kind],
        "threshold": float(f"{np.average(zone.data.kinks, weights=np.nansum(zone.data.counts, axis=1)):.3g}"),
        "elasticity": fit.elasticity,
        "low": fit.interval[0],
        "high": fit.interval[1],
        "noise": fit.noise,
        "rounding_share": float(sum(fit.heaping.values())),
        "inert_share": fit.at.inert if zone.kind == Kind.NOTCH else None,
        "fit_p_value": fit.test.p_value,
        "in_estimate": in_estimate,
        "persons": int(zone.persons[-1]),
    }


def _bins(found: Flexible) -> Table:
    zone = found.zones[0]
    bins = zone.first + np.arange(len(zone.data.pooled))
    frame = pl.DataFrame(
        {
            "bin": bins,
            "distance": bins * found.ground.width,
            "observed": zone.data.pooled,
            **dict(zip(_CURVES, _curves(zone.fit), strict=True)),
            "persons": zone.persons[:-1].astype(np.int64),
        }
    )
    refit = partial(_refit, zone.data, zone.fit.found.scale)
    return Table(CHART.table, CHART.title, frame, "persons", ("bin", "distance"), counts=("observed",), refit=refit)


def _curves(fit: LikelihoodFit) -> tuple[Floats, Floats]:
    """Where a floor or a ceiling hides a bin in some years, they cover the same years as its count."""
    scale = np.where(fit.model.data.known.any(axis=0), fit.found.scale, np.nan)
    return scale * fit.found.best.expected.counts, scale * fit.model.counterfactual(fit.at)


def _refit(data: Histograms, weight: float, pooled: Floats) -> dict[str, Floats]:
    """Each bin's count is dealt to the series by their totals, so that no bin's true count enters."""
    shares = data.known * np.nansum(data.counts, axis=1, keepdims=True)
    counts = np.where(data.known, pooled * shares / np.maximum(shares.sum(axis=0), 1e-300), np.nan)
    with suppress(EstimationError):
        return dict(zip(_CURVES, _curves(fit_likelihood(replace(data, counts=counts), weight=weight)), strict=True))
    return {name: np.full(len(pooled), np.nan) for name in _CURVES}
