"""The paper's Tables 1 to 3, and its figures over the rates of growth."""

from statistics import NormalDist

import numpy as np
import polars as pl

from eti_panel.estimators.budget_set.means import Value
from eti_panel.findings import Chart, Mark, Table
from eti_panel.methods.budget_set.effects import Effects
from eti_panel.methods.budget_set.fit import SLOPES, Fit
from eti_panel.methods.budget_set.scores import SLUTSKY_GRID, Scores


def interval(value: float, se: float) -> tuple[float, float]:
    reach = NormalDist().inv_cdf(0.975) * se
    return value - reach, value + reach


def growth(effects: Effects, fit: Fit) -> Table:
    rows = []
    for rate in effects.rates:
        income = effects.at(rate, "income") if "income" in fit.sizes else None
        elasticity = _cells(effects, "elasticity", effects.elasticity(effects.at(rate, "slope")), bounds=True)
        error = effects.error(rate) * fit.model.plan.unit
        rows.append({"growth": rate, **elasticity, **_cells(effects, "income_effect", income, True), "rmse": error})
    return Table("growth", "Effects by rate of productivity growth", _floats(rows), keys=("growth",))


def growth_charts(effects: Effects, fit: Fit) -> tuple[Chart, ...]:
    def chart(title: str, column: str, label: str, band: bool) -> Chart:
        marks = [Mark("band", f"{column}_low", "95% interval", f"{column}_high")] * band + [Mark("line", column)]
        return Chart("growth", title, "growth", tuple(marks), "Yearly productivity growth", label, (effects.growth,))

    income = [chart("Income effect by growth", "income_effect", "Income effect", True)] * ("income" in fit.sizes)
    elasticity = chart("Elasticity by growth", "elasticity", "Elasticity", True)
    return elasticity, *income, chart("Cross-fitted error by growth", "rmse", "Root mean squared error", False)


def slutsky(effects: Effects, scores: Scores, digits: int, persons: int) -> Table:
    rows = []
    for rate in effects.rates:
        values: list[float | None] = [None] * 5
        if (counts := scores.sums.get((rate, "slutsky"))) is not None:
            quantiles = SLUTSKY_GRID[np.searchsorted(counts.cumsum(), counts.sum() * np.array([0.5, 0.75, 0.95]))]
            share, mean = round(effects.means[rate, "holds"].value, digits), effects.means[rate, "slutsky"].value
            values = [share, mean, *quantiles.round(3)]
        rows.append({"growth": rate, **dict(zip(("share", "mean", "median", "p75", "p95"), values, strict=True))})
    # A twentieth of the people lie beyond the last quantile.
    frame = _floats(rows).with_columns(persons=persons // 20)
    return Table("slutsky", "Slutsky condition (holds at or below 0)", frame, "persons", keys=("growth",))


def linearized(effects: Effects, fit: Fit) -> Table:
    rows = []
    for name in SLOPES:
        linear = fit.model.linear_fits.get(name)
        elasticity = effects.elasticity(effects.means[name, 0]) if linear else None
        income = effects.means[name, 1] if linear and len(linear.coefficients) > 1 else None
        rows.append(_cells(effects, "elasticity", elasticity) | _cells(effects, "income_effect", income))
    frame = _floats(rows).insert_column(0, pl.Series("instrument", list(SLOPES)))
    return Table("linearized", "IV estimates on linearized budgets", frame, keys=("instrument",))


def _cells(effects: Effects, name: str, estimate: Value | None, bounds: bool = False) -> dict[str, float | None]:
    names = [name, f"{name}_se", *[f"{name}_low", f"{name}_high"] * bounds]
    if estimate is None:
        return dict.fromkeys(names)
    se = effects.means.se(estimate)
    return dict(zip(names, (estimate.value, se, *interval(estimate.value, se)), strict=False))


def _floats(rows: list[dict[str, float | None]]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=dict.fromkeys(rows[0], pl.Float64))
