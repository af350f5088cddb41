"""The tables and figures of a fit."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from eti_panel.findings import Chart, Mark, Table
from eti_panel.methods.labor_supply.effects import OUTCOMES, Effects
from eti_panel.methods.labor_supply.fit import Fit
from eti_panel.methods.labor_supply.fitted import Prediction
from eti_panel.methods.labor_supply.parameters import Parameter
from eti_panel.methods.labor_supply.responses import mean_outcomes


def tables_and_charts(
    fit: Fit, parameters: Sequence[Parameter], prediction: Prediction, effects: Effects
) -> tuple[tuple[Table, ...], tuple[Chart, ...]]:
    tables = [_parameters(parameters), _hours(fit, prediction), _checks(fit, prediction)]
    marks = (Mark("bars", "observed", "Observed"), Mark("points", "predicted", "Predicted"))
    charts = [Chart("hours", "Observed and predicted hours", "hours", marks, "Weekly hours", "Share of people")]
    if fit.data.design.spec.reform_year is not None:
        tables.append(_deciles(effects))
        title, points = "The reform's effect on hours", (Mark("bars", "hours_change"),)
        charts.append(Chart("deciles", title, "decile", points, "Decile of disposable income", "Weekly hours"))
    return tuple(tables), tuple(charts)


def _parameters(parameters: Sequence[Parameter]) -> Table:
    rows = [(entry.name, entry.estimate, entry.se, entry.persons) for entry in parameters]
    schema = {"parameter": pl.String, "estimate": pl.Float64, "se": pl.Float64, "persons": pl.Int64}
    return Table("parameters", "Parameters", pl.DataFrame(rows, schema, orient="row"), "persons", ("parameter",))


def _hours(fit: Fit, prediction: Prediction) -> Table:
    choices = fit.data.choices
    frame = pl.DataFrame(
        {
            "hours": fit.data.design.hours,
            "persons": choices.persons,
            "observed": choices.weights / choices.weights.sum(),
            "predicted": prediction.weights / choices.weights.sum(),
        }
    )
    # The fit reproduces the shares at zero hours and at peaks, so a predicted share is hidden with the observed one.
    return Table("hours", "Observed and predicted hours", frame, "persons", ("hours",), counts=("persons", "observed"))


def _checks(fit: Fit, prediction: Prediction) -> Table:
    choices, disliking = fit.data.choices, prediction.disliking_leisure
    rows = [
        ("Alternatives at or below subsistence", choices.closed, choices.with_closed),
        # Nearly everyone is as telling as nearly nobody.
        ("People whose utility falls with leisure", disliking, min(disliking, fit.data.rows - disliking)),
    ]
    if wages := fit.data.wages:
        trimmed = wages.sample.workers - wages.sample.terms.rows
        rows.append(("Workers left out of the wage equation for a missing or implausible wage", trimmed, trimmed))
    rows = [(check, count, persons or fit.data.rows) for check, count, persons in rows]
    frame = pl.DataFrame(rows, {"check": pl.String, "count": pl.Float64, "persons": pl.Int64}, orient="row")
    return Table("checks", "Checks", frame, "persons", ("check",))


def _deciles(effects: Effects) -> Table:
    rows = []
    for decile in np.flatnonzero(effects.persons).tolist():
        earnings = effects.outcomes[0, 0, OUTCOMES.index("earnings"), decile]
        row = {"decile": decile + 1, "persons": effects.persons[decile]}
        row["top_share"] = effects.top_earnings[decile] / earnings
        means = mean_outcomes(effects, slice(decile, decile + 1))
        for name in ("hours", "earnings", "revenue"):
            row |= {
                name: means[name]["before"],
                f"{name}_change": means[name]["change"],
                f"{name}_se": means[name]["se"],
            }
        rows.append(row | {"mechanical_revenue_change": means["mechanical_revenue"]["change"]})
    frame = pl.DataFrame(rows).cast({pl.Null: pl.Float64})
    return Table("deciles", "The reform's effects by decile, per person", frame, "persons", ("decile",), "top_share")
