"""Differences and instruments, as steps on the pairs of one partition."""

import polars as pl

from eti_panel.panel.budgets import Situation, is_earning, level, log_real, real, with_budget, with_prices
from eti_panel.panel.columns import RATE, RATE_END, Measure, income_column, outcome_stem
from eti_panel.panel.design import Design
from eti_panel.panel.mid_period import MidPeriod, has_predictors
from eti_panel.panel.years import in_year
from eti_panel.tax.filing import MARGINAL, margin_column


def with_base_year(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    rows = with_budget(rows, design, Situation(traits=0, amounts=0, law=0), "base")
    rates = {f"marginal_rate_{margin}": margin_column(margin) for margin in design.tax.margins}
    rows = rows.with_columns(_outcome_levels(design, 0))
    return rows.with_columns(log_income=log_real(design, design.income, 0), **{RATE: MARGINAL}, **rates)


def with_changes(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """What happened between the base year and the end year."""
    options, span = design.options, design.options.span
    rows = with_budget(rows, design, Situation(traits=span, amounts=span, law=span), "end")
    changes = {RATE_END: pl.col(MARGINAL), "dlog_income": log_real(design, design.income, span) - pl.col("log_income")}
    changes |= {measure.regressor: level("end", measure) - level("base", measure) for measure in design.measures}
    changes |= {f"dlog_{name}": change for name, change in _outcome_changes(design, 0, span).items()}
    changes |= {f"contribution_{name}": _contribution(design, name) for name in options.components}
    for name in options.changes:
        base, end = (pl.col(in_year(design.column(name), offset)).cast(pl.Float64) for offset in (0, span))
        changes[f"change_{name}"] = end - base
    return rows.with_columns(change.alias(name) for name, change in changes.items())


def with_synthetic(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """Gruber and Saez (2002): the change in the budget at constant real income."""
    rows = with_budget(rows, design, Situation(traits=0, amounts=0, law=design.options.span), "to")
    return _with_instruments(rows, design, "synthetic", "base")


def with_lagged(rows: pl.LazyFrame, design: Design, lag: int) -> pl.LazyFrame:
    """Weber (2014): the synthetic change at the income of `lag` years earlier."""
    usable = is_earning(design, -lag)
    rows = with_budget(rows, design, Situation(traits=0, amounts=-lag, law=0), "from", usable)
    rows = with_budget(rows, design, Situation(traits=0, amounts=-lag, law=design.options.span), "to", usable)
    income = pl.when(usable).then(log_real(design, design.income, -lag))
    rows = _with_instruments(rows, design, f"lag{lag}")
    return rows.with_columns(income.alias(income_column(lag)), *_outcome_levels(design, lag))


def with_mid_period(rows: pl.LazyFrame, design: Design, model: MidPeriod) -> pl.LazyFrame:
    """Blomquist and Selin (2010): the change between the incomes that the middle year's income predicts."""
    span = design.options.span
    rows = with_prices(rows, design, span // 2, usable := has_predictors(design))
    rows = rows.with_columns(log_income_mid=pl.when(usable).then(log_real(design, design.income, span // 2)))
    for label, law, predicted in zip(("from", "to"), (0, span), model.predicted(design), strict=True):
        growth = (predicted - pl.col("log_income_mid")).exp()
        rows = with_budget(rows, design, Situation(0, span // 2, law, growth), label, usable)
    return _with_instruments(rows, design, "mid")


def with_earlier_changes(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """For the placebo: the changes over the span that ends in the base year."""
    before = -design.options.span
    usable = is_earning(design, before, design.tax.by)
    rows = with_budget(rows, design, Situation(traits=before, amounts=before, law=before), "from", usable)
    changes = {
        "income": pl.col("log_income") - log_real(design, design.income, before),
        "ntr": level("base", Measure()) - level("from", Measure()),
        **_outcome_changes(design, before, 0),
    }
    return rows.with_columns(
        pl.when(usable).then(change).alias(f"dlog_{name}_before") for name, change in changes.items()
    )


def _log_outcome(design: Design, outcome: str, offset: int) -> pl.Expr:
    return log_real(design, outcome.removeprefix("-"), offset, -1 if outcome.startswith("-") else 1)


def _outcome_changes(design: Design, start: int, end: int) -> dict[str, pl.Expr]:
    return {
        outcome_stem(outcome): _log_outcome(design, outcome, end) - _log_outcome(design, outcome, start)
        for outcome in design.options.outcomes
    }


def _outcome_levels(design: Design, lag: int) -> list[pl.Expr]:
    outcomes = design.options.outcomes if design.options.outcome_levels else ()
    return [_log_outcome(design, outcome, -lag).alias(income_column(lag, outcome)) for outcome in outcomes]


def _contribution(design: Design, component: str) -> pl.Expr:
    """The real change in a part of income, over the logarithmic mean of the two years' real incomes.

    For income itself that ratio is the change in its log, so the parts add up to `dlog_income` exactly.
    """
    span = design.options.span
    base, end = (real(design, design.income, offset) for offset in (0, span))
    growth = (end - base) / base
    mean = base * pl.when(growth == 0).then(1.0).otherwise(growth / growth.log1p())
    return (real(design, component, span) - real(design, component, 0)) / mean


def _with_instruments(rows: pl.LazyFrame, design: Design, source: str, start: str = "from") -> pl.LazyFrame:
    return rows.with_columns(
        (level("to", measure) - level(start, measure)).alias(measure.instrument(source)) for measure in design.measures
    )
