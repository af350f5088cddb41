"""The net-of-tax rates and the net incomes that a pair faces, in fact or at a synthetic income."""

from dataclasses import dataclass

import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.engine.plans import names
from eti_panel.panel.columns import Measure
from eti_panel.panel.design import Design
from eti_panel.panel.years import in_year
from eti_panel.tax.filing import DUE, MARGINAL, TAXED, Filing, margin_column
from eti_panel.tax.schedule import Schedule


@dataclass(frozen=True)
class Situation:
    """Whose traits and amounts meet which law, each in years after the base year. Amounts grow with prices."""

    traits: int
    amounts: int
    law: int
    real_growth: pl.Expr | None = None
    """Of the income, on top of prices."""


def is_earning(design: Design, offset: int, complete: tuple[str, ...] = ()) -> pl.Expr:
    """Whether that year has a positive income, and the amounts that the tax cannot do without."""
    needed = [name for name in design.tax.required if name in (*design.tax.money, *complete)]
    known = (pl.col(in_year(design.column(name), offset)).is_not_null() for name in needed)
    return pl.all_horizontal(pl.col(in_year(design.income, offset)) > 0, *known)


def prices_column(offset: int) -> str:
    return f"__prices {offset:+}"


def with_prices(rows: pl.LazyFrame, design: Design, offset: int, needed: pl.Expr | None = None) -> pl.LazyFrame:
    """With the price level of that year, which the index must have for the `needed` rows."""
    if offset in (0, design.options.span):
        if prices_column(offset) in names(rows):
            return rows
        needed = None
    year = pl.col(YEAR) + offset
    return design.prices.with_level(rows, year if needed is None else pl.when(needed).then(year), prices_column(offset))


def log_real(design: Design, column: str, offset: int, sign: int = 1) -> pl.Expr:
    """Null unless the amount is positive, or with `sign=-1` negative. Needs `with_prices`."""
    amount = real(design, column, offset) if sign > 0 else -real(design, column, offset)
    return pl.when(amount > 0).then(amount.log())


def real(design: Design, column: str, offset: int) -> pl.Expr:
    return _real(design, pl.col(in_year(design.column(column), offset)).cast(pl.Float64), offset)


def with_budget(
    rows: pl.LazyFrame, design: Design, situation: Situation, label: str, usable: pl.Expr | None = None
) -> pl.LazyFrame:
    """With the `level` of each measure under this label, for the `usable` rows. Leaves the law's own rates too."""
    for earlier in reversed(range(design.options.response_lags + 1)):
        law, assessed = situation.law - earlier, usable
        if earlier:
            known = (pl.col(YEAR) + law).is_in(_years_of_law(design))
            assessed = known if usable is None else usable & known
        rows = _assessed(rows, design, situation, law, assessed, full=not earlier)
        wanted = (measure for measure in design.measures if measure.earlier_law == earlier)
        rows = rows.with_columns(
            _level(design, measure, situation).alias(f"__{label} {measure.regressor}") for measure in wanted
        )
    return rows


def level(label: str, measure: Measure) -> pl.Expr:
    """The log of a net-of-tax rate or of a real income, from `with_budget`."""
    return pl.col(f"__{label} {measure.regressor}")


def _assessed(
    rows: pl.LazyFrame, design: Design, situation: Situation, law: int, usable: pl.Expr | None, full: bool
) -> pl.LazyFrame:
    rows = with_prices(with_prices(rows, design, situation.amounts, usable), design, law, usable)
    income = _indexed(design, design.income, situation.amounts, law)
    if situation.real_growth is not None:
        income = income * situation.real_growth
    tax = design.tax
    columns = {name.lower(): in_year(design.column(name), situation.traits) for name in tax.by}
    columns |= {name.lower(): in_year(design.column(name), situation.amounts) for name in tax.money}
    filing = Filing(columns, due=full and bool(design.options.income_effects), margins=tax.margins if full else {})
    return tax.assess(rows, pl.col(YEAR) + law, income if usable is None else pl.when(usable).then(income), filing)


def _level(design: Design, measure: Measure, situation: Situation) -> pl.Expr:
    if measure.effect is None:
        return (1 - pl.col(margin_column(measure.margin) if measure.margin else MARGINAL)).log()
    nonlabor, income = design.options.nonlabor_income, pl.col(TAXED)
    kept = (_indexed(design, nonlabor, situation.amounts, situation.law) if nonlabor else 0.0) - pl.col(DUE)
    # Thoresen and Vattø, appendix A; Gruber and Saez (2002).
    amount = kept + (pl.col(MARGINAL) * income if measure.effect == "virtual" else income)
    # Under a flat tax, virtual income is zero up to rounding.
    return pl.when(amount > 1e-9 * income).then(_real(design, amount, situation.law).log())


def _indexed(design: Design, column: str, offset: int, to: int) -> pl.Expr:
    amount = pl.col(in_year(design.column(column), offset)).cast(pl.Float64)
    return amount if to == offset else amount * (pl.col(prices_column(to)) / pl.col(prices_column(offset)))


def _real(design: Design, amount: pl.Expr, offset: int) -> pl.Expr:
    return amount * design.prices.base_level / pl.col(prices_column(offset))


def _years_of_law(design: Design) -> list[int]:
    """Those that every table has. A calculator is trusted from the register's first year."""
    years = set(range(design.years[0] - design.options.response_lags, design.years[-1] + 1))
    for layer in design.tax.layers:
        if not isinstance(layer, Schedule):
            years &= set(range(design.years[0], design.years[-1] + 1))
            continue
        years &= layer.entries.years
        years &= layer.base.parameters.entries.years if layer.base and layer.base.parameters else years
    return sorted(years if design.prices.index is None else years & design.prices.index.keys())
