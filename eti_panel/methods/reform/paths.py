"""Both groups' paths and the test of their trends, for event studies and repeated cross sections."""

import numpy as np
import polars as pl

from eti_panel.findings import Chart, Mark, Table
from eti_panel.methods.reform import cautions
from eti_panel.methods.reform.design import Exhibits
from eti_panel.methods.reform.groups import CONTROL
from eti_panel.methods.reform.plan import Plan
from eti_panel.methods.reform.regression import Solved


def paths(plan: Plan, solved: Solved, outcome: str) -> Exhibits:
    """`outcome` says in words what the paths show."""
    levels, contrasts, cells = solved.levels, solved.contrasts, solved.cells
    years = np.array(plan.years)[levels]
    after, reference = years >= plan.spec.year, years == plan.reference
    elasticities, errors = contrasts.ratios(after)
    control = cells.means[levels, CONTROL] - cells.means[levels[reference], CONTROL]
    persons, shares = cells["shown_persons"][levels].min(axis=1), cells.top_shares[levels]
    columns = {
        "year": years,
        "control": control,
        "treated": control + contrasts.income,
        "difference": contrasts.income,
        "difference_se": contrasts.errors[0],
        "first_stage": contrasts.net_rate,
        "first_stage_se": contrasts.errors[1],
        "elasticity": elasticities,
        "se": errors,
    }
    frame = pl.DataFrame(columns).fill_nan(None)
    margin = solved.critical * pl.col("difference_se")
    # Every year is measured from the reference year, and so rests on its people too.
    table = frame.with_columns(
        difference_low=pl.col("difference") - margin,
        difference_high=pl.col("difference") + margin,
        persons=np.minimum(persons, persons[reference]).clip(1).astype(np.int64),
        top_share=np.maximum(shares, shares[reference]),
    )
    sketches = np.hstack([cells.sketches[levels], cells.sketches[levels[reference]].repeat(len(levels), axis=0)])
    drift = max(contrasts.drift(~after, solved.elasticity), contrasts.carried_drift(years, ~after, solved.elasticity))
    test = cautions.judged(contrasts.equality_test(~after), drift, contrasts.first_stage(after))
    title = f"The two groups by year, relative to {plan.reference}"
    return Exhibits(
        {"by_year": frame.to_dicts(), "pre_trend_test": test},
        (Table("by_year", title, table, "persons", ("year",), "top_share", sketches=sketches),),
        _charts(plan, outcome),
        tuple(cautions.of_pre_trends(plan, test)),
        {("pre_trend_test",): int(persons[~after].min())},
    )


def _charts(plan: Plan, outcome: str) -> tuple[Chart, ...]:
    def chart(title: str, marks: tuple[Mark, ...], y_label: str, states: tuple[str, ...] = ()) -> Chart:
        rules = (plan.spec.year - 0.5,)
        return Chart("by_year", title, "year", marks, "Year", y_label, rules, levels=(0,), states=states)

    both = (Mark("line", "treated", "Treated"), Mark("line", "control", "Control"))
    difference = (Mark("errors", "difference_low", y_high="difference_high"), Mark("points", "difference"))
    return (
        chart(f"The reform of {plan.spec.year}", both, f"{outcome}, {plan.reference} = 0", ("elasticity",)),
        chart("Treated less control, with 95% intervals", difference, outcome),
        chart("First stage: treated less control", (Mark("points", "first_stage"),), "Log net-of-tax rate"),
    )
