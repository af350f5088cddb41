"""The names and definitions of the columns that the panel adds to the register's."""

from eti_panel.options.panel import PanelOptions

RATE = "__rate"
"""The base year's marginal rate."""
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


def income_column(lag: int) -> str:
    return f"log_income_lag{lag}" if lag else "log_income"


def spline_names(pieces: int) -> list[str]:
    return [f"spline_{piece + 1}" for piece in range(pieces)]


def _described(options: PanelOptions) -> list[tuple[str, str]]:
    sources = {"synthetic": "the base year's real income"}
    sources |= {f"lag{lag}": f"the real income of {lag} years before the base year" for lag in options.lags}
    if options.mid_period:
        sources["mid"] = "the incomes that the middle year's income predicts"
    found = [
        ("dlog_income", "Change in log real income from the base year to the end year."),
        ("log_income", "Log real income in the base year."),
    ]
    for effect in (None, *options.income_effects):
        found.append((regressor_column(effect), f"Change in {_CHANGE[effect]}."))
        for source, income in sources.items():
            found.append((instrument_column(source, effect), f"Instrument: change in {_CHANGE[effect]} at {income}."))
        if options.cell:
            pairs = "the other pairs" if options.leave_one_out else "the pairs"
            mean = f"mean of {instrument_column('synthetic', effect)} over {pairs} of the same cell and base year"
            found.append((instrument_column("cell", effect), f"Instrument: {mean}."))
    found += [(income_column(lag), f"Log real income {lag} years before the base year.") for lag in options.lags]
    if options.mid_period:
        found.append(("log_income_mid", f"Log real income {options.span // 2} years after the base year."))
    if options.cell:
        found.append(("log_income_cell", "Log of mean real base-year income in the cell and base year."))
    found += [(f"dlog_{name}", f"Change in log real {name}, where both are positive.") for name in options.outcomes]
    found += [(f"change_{name}", f"{name} in the end year less {name} in the base year.") for name in options.changes]
    if options.placebo:
        earlier = ["dlog_income", "dlog_ntr", *(f"dlog_{name}" for name in options.outcomes)]
        found += [(f"{name}_before", f"{name} over the span that ends in the base year.") for name in earlier]
    for piece, name in enumerate(spline_names(options.spline_pieces), start=1):
        found.append((name, f"The part of log_income in piece {piece} of the linear spline; the pieces add up to it."))
    return found


def definitions(options: PanelOptions) -> dict[str, str]:
    return dict(_described(options))


def made_columns(options: PanelOptions) -> list[str]:
    """A name comes twice if one of the `outcomes` takes that of another column."""
    return [name for name, _ in _described(options)]
