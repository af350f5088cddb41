"""What an estimate's checks say, in sentences for a reader who does not know the tests."""

from collections.abc import Iterator, Mapping
from typing import Any

from eti_panel.findings import Chart
from eti_panel.report.formats import cell, fixed, one_line
from eti_panel.report.reported import Reported
from eti_panel.report.summaries import decimals, interval
from eti_panel.report.words import heading

_LEVEL = 0.05
_WEAK = 10
_TESTS = {
    "j_test": (
        "The model's extra conditions agree with one another",
        "The model's extra conditions disagree, so at least one instrument or assumption fails",
    ),
    "trend_test": (
        "Income growth by income level shows no sign of differing between base years",
        "Income growth by income level differs between base years",
    ),
    "base_rate_test": (
        "The base year's tax rate does not predict growth, as it would if mean reversion were left",
        "The base year's tax rate predicts growth, a sign that mean reversion is left",
    ),
    "response_test": (
        "There is no sign that the response goes on after the year of the change",
        "The response goes on after the year of the change",
    ),
    "pre_trend_test": (
        "Before the reform, the groups' incomes show no sign of moving apart",
        "The groups' incomes were already moving apart before the reform",
    ),
    "control_test": (
        "The controls' incomes show no sign of growing otherwise than those of people with half as much",
        "The controls' incomes grow otherwise than those of people with half as much, whom the reform also left alone",
    ),
    "validation_test": (
        "At the incomes that the reform left alone, growth has the same pattern before and over it",
        "Even at the incomes that the reform left alone, the pattern of growth changed",
    ),
    "equality_test": ("The groups' elasticities cannot be told apart", "The groups' elasticities differ"),
    "fit_test": ("The fitted model agrees with the data", "The fitted model misses the data by more than chance would"),
}
"""What it means that a test passes, and that it rejects."""


def readings(estimate: Reported) -> list[str]:
    """A field that is missing, or that disclosure control removed, says nothing."""
    return [" ".join(sentences) for name, value in estimate.fields.items() if (sentences := list(_read(name, value)))]


def _read(name: str, value: Any) -> Iterator[str]:
    match value:
        case {"p_value": float(p_value)} if name in _TESTS:
            chance = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
            yield f"{_TESTS[name][p_value < _LEVEL]} ({chance})."
    match name, value:
        case "first_stage_f", float():
            side = "under" if value < _WEAK else "above"
            yield f"The first-stage F is {value:,.1f}, {side} the usual threshold of {_WEAK} for a weak instrument."
        case "trend_test", {"elasticity": float(elasticity)}:
            yield f"With a slope in income for each base year, the elasticity would be {elasticity:.3f}."
        case "placebo", {"estimate": float(number), "se": float(se)}:
            verdict = "cannot be told from 0" if _covers_zero(value) else "differs from 0"
            yield f"A placebo, in which there is no response to find, gives {_with_error(number, se)}. That {verdict}."
        case "attrition", {"estimate": 0.0, "se": 0.0}:
            yield "Nobody leaves the sample for lack of a positive income in the end year."
        case "attrition", {"estimate": float(number), "se": float(se)}:
            verdict = "shows no effect on" if _covers_zero(value) else "affects"
            yield f"The instrument {verdict} who leaves the sample for lack of a positive income in the end year."
            yield f"Its coefficient is {_with_error(number, se)}."
        case "lagged_estimate", {"estimate": float(number), "se": float(se)}:
            yield f"With an instrument built on earlier income, the same model gives {_with_error(number, se)}."
        case "instrument_level", {"columns": list(columns), "share": float(share), "clustered": bool(clustered)}:
            yield f"{share:.0%} of the instrument's variation lies between groups by {' and '.join(columns)}."
            yield f"The standard errors {'allow' if clustered else 'do not allow'} for shocks that such a group shares."
        case "response_path", [{"estimate": float(first)}, *_, {"estimate": float(last), "lag": int(lag)}]:
            later = "a year later" if lag == 1 else f"{lag} years later"
            yield f"The elasticity is {first:.3f} in the year of a change, and {last:.3f} in all {later}."
        case "placebo_reforms", {"bias": float(bias), "spread": float(spread), "ratio": float(ratio), "ci": list(ci)}:
            yield f"With the reforms moved to other years, the model misses a known response by {bias:z.3f} on average."
            yield f"The misses have a spread of {spread:.3f}, and are {ratio:.1f} times as large as the errors say."
            yield f"Allowing for them, the 95% interval is {interval(ci, 3)}."
        case "noise", float():
            yield f"People typically miss the income that they aim at by {value:.1%}."
        case "inert_share", float():
            yield f"{value:.0%} of people do not respond to the notch at all."
        case "implications", {"revenue_maximizing_rate": {"estimate": float(best)}, "top_rate": float(rate)}:
            yield f"If this elasticity holds at the top, a top rate of {best:.0%} would raise the most revenue."
            yield f"The top rate in the sample is {rate:.0%}."


def _covers_zero(record: Mapping[str, Any]) -> bool:
    low, high = record.get("ci") or (record["estimate"] - 1.96 * record["se"], record["estimate"] + 1.96 * record["se"])
    return bool(low <= 0 <= high)


def statements(estimate: Reported, chart: Chart) -> tuple[str, ...]:
    """What a chart prints. They come from the estimate's values, so never from one that was suppressed."""
    stated: list[tuple[str, Any, Any]] = [("Slope", chart.fitted.slope, chart.fitted.se)] if chart.fitted else []
    values = {**estimate.fields, "elasticity": estimate.elasticity, "elasticity_se": estimate.se}
    for name in chart.states:
        value = values.get(name)
        record = value if isinstance(value, dict) else {"estimate": value, "se": values.get(f"{name}_se")}
        stated.append((estimate.labels.get(name, heading(name)), record["estimate"], record.get("se")))
    return tuple(f"{one_line(words)}: {_with_error(number, se)}" for words, number, se in stated if number is not None)


def _with_error(number: float, se: float | None) -> str:
    texts = [cell(round(value)) if abs(number) >= 100 else fixed(value, decimals([se])) for value in (number, se or 0)]
    return (f"{texts[0]} (s.e. {texts[1]})" if se else texts[0]).replace("-", "\N{MINUS SIGN}")
