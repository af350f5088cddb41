"""The names and definitions of the columns that the panel adds to the register's."""

from collections.abc import Iterable
from dataclasses import dataclass

from eti_panel.options.panel import PanelOptions

RATE, RATE_END = "__rate", "__rate_end"
"""The marginal rate in the base year and in the end year."""
_CHANGE = {
    None: "log net-of-tax rate",
    "virtual": "log real virtual income (nonlabor income + marginal rate x income - tax due)",
    "net": "log real net income (nonlabor income + income - tax due)",
}


def regressor_column(effect: str | None = None) -> str:
    return f"dlog_{effect or 'ntr'}"


def instrument_column(source: str, effect: str | None = None) -> str:
    """`source` is "synthetic", "cell", "mid" or "lagK". Without an income effect it is the net-of-tax rate's."""
    return f"z_{effect}_{source}" if effect else f"z_{source}"


def outcome_stem(outcome: str) -> str:
    """What stands for one of `outcomes` in the names of its columns."""
    return f"minus_{outcome[1:]}" if outcome.startswith("-") else outcome


def income_column(lag: int, outcome: str = "income") -> str:
    return f"log_{outcome_stem(outcome)}" + f"_lag{lag}" * bool(lag)


def spline_names(pieces: int) -> list[str]:
    return [f"spline_{piece + 1}" for piece in range(pieces)]


@dataclass(frozen=True)
class Measure:
    """A feature of the budget, whose change is a regressor and has instruments. By default, the net-of-tax rate."""

    effect: str | None = None
    margin: str | None = None
    earlier_law: int = 0
    """Under the law of so many years earlier."""

    @property
    def regressor(self) -> str:
        return regressor_column(self.effect) + self._suffix

    def instrument(self, source: str) -> str:
        return instrument_column(source, self.effect) + self._suffix

    @property
    def words(self) -> str:
        earlier = f" under the law of {self.earlier_law} years earlier" if self.earlier_law else ""
        return _CHANGE[self.effect] + (f" on {self.margin}" if self.margin else "") + earlier

    @property
    def _suffix(self) -> str:
        return f"_{self.margin}" if self.margin else f"_law{self.earlier_law}" if self.earlier_law else ""


def measures(options: PanelOptions, margins: Iterable[str] = ()) -> list[Measure]:
    return [
        Measure(),
        *(Measure(effect=effect) for effect in options.income_effects),
        *(Measure(margin=margin) for margin in margins),
        *(Measure(earlier_law=years + 1) for years in range(options.response_lags)),
    ]


def _described(options: PanelOptions, margins: Iterable[str]) -> list[tuple[str, str]]:
    """In the order of the export."""
    measured = measures(options, margins)

    def instruments(source: str, income: str) -> list[tuple[str, str]]:
        return [(each.instrument(source), f"Instrument: change in {each.words} at {income}.") for each in measured]

    found = [("dlog_income", "Change in log real income from the base year to the end year.")]
    found += [(measure.regressor, f"Change in {measure.words}.") for measure in measured]
    found += [("log_income", "Log real income in the base year.")]
    found += instruments("synthetic", "the base year's real income")
    for lag in options.lags:
        found += instruments(f"lag{lag}", f"the real income of {lag} years before the base year")
        found.append((income_column(lag), f"Log real income {lag} years before the base year."))
    if options.mid_period:
        found += instruments("mid", "the incomes that the middle year's income predicts")
        found.append(("log_income_mid", f"Log real income {options.span // 2} years after the base year."))
    for name in options.outcomes:
        found.append((f"dlog_{outcome_stem(name)}", f"Change in log real {name}, where both are positive."))
        for lag in (0, *options.lags) if options.outcome_levels else ():
            year = f"{lag} years before the base year" if lag else "in the base year"
            found.append((income_column(lag, name), f"Log real {name} {year}, where it is positive."))
    for name in options.components:
        found.append((f"contribution_{name}", f"The part of dlog_income that comes from the real change in {name}."))
    found += [(f"change_{name}", f"{name} in the end year less {name} in the base year.") for name in options.changes]
    if options.placebo:
        earlier = ["dlog_income", "dlog_ntr", *(f"dlog_{outcome_stem(name)}" for name in options.outcomes)]
        found += [(f"{name}_before", f"{name} over the span that ends in the base year.") for name in earlier]
    if options.cell:
        pairs = f"{'the other pairs' if options.leave_one_out else 'the pairs'} of the same cell and base year"
        for measure in measured:
            mean = f"mean of {measure.instrument('synthetic')} over {pairs}"
            found.append((measure.instrument("cell"), f"Instrument: {mean}."))
        found.append(("log_income_cell", "Log of mean real base-year income in the cell and base year."))
    for margin in (measure.margin for measure in measured if measure.margin):
        found.append((f"marginal_rate_{margin}", f"The marginal tax rate on {margin} in the base year."))
    found += [(name, f"Computed as: {' '.join(expression.split())}") for name, expression in options.columns]
    for piece, name in enumerate(spline_names(options.spline_pieces), start=1):
        found.append((name, f"The part of log_income in piece {piece} of the linear spline; the pieces add up to it."))
    return found


def definitions(options: PanelOptions, margins: Iterable[str] = ()) -> dict[str, str]:
    return dict(_described(options, margins))


def made_columns(options: PanelOptions, margins: Iterable[str] = ()) -> list[str]:
    """A name comes twice if one of the study's own takes that of another column."""
    return [name for name, _ in _described(options, margins)]
