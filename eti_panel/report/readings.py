"""What an estimate's checks say, in sentences for a reader who does not know the tests."""

from collections.abc import Callable, Mapping
from typing import Any

from eti_panel.findings import Chart
from eti_panel.report.formats import cell, fixed, one_line
from eti_panel.report.reported import Reported
from eti_panel.report.summaries import decimals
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
        "Income growth by income level differs between base years, by the reform itself or by a trend that biases the "
        "estimate",
    ),
    "pre_trend_test": (
        "Before the reform, the groups' incomes show no sign of moving apart",
        "The groups' incomes were already moving apart before the reform",
    ),
    "equality_test": ("The groups' elasticities cannot be told apart", "The groups' elasticities differ"),
    "fit_test": (
        "The fitted model matches the counts in the bins",
        "The fitted model misses the counts in the bins by more than chance would",
    ),
}
"""What it means that a test passes, and that it rejects."""


def readings(estimate: Reported) -> list[str]:
    """A field that disclosure control removed says nothing."""
    found = []
    for name, value in estimate.fields.items():
        if name in _TESTS and value and value.get("p_value") is not None:
            found.append(f"{_TESTS[name][value['p_value'] < _LEVEL]} ({_chance(value['p_value'])}).")
        elif name in _OTHERS and value is not None:
            found.append(_OTHERS[name](value))
    return list(filter(None, found))


def _chance(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def statements(estimate: Reported, chart: Chart) -> tuple[str, ...]:
    """What a chart prints. They come from the estimate's values, so never from one that was suppressed."""
    stated: list[tuple[str, Any, Any]] = [("Slope", chart.fitted.slope, chart.fitted.se)] if chart.fitted else []
    values = {**estimate.fields, "elasticity": estimate.elasticity, "elasticity_se": estimate.se}
    for name in chart.states:
        value = values.get(name)
        record = value if isinstance(value, dict) else {"estimate": value, "se": values.get(f"{name}_se")}
        stated.append((estimate.labels.get(name, heading(name)), record["estimate"], record.get("se")))
    return tuple(f"{one_line(words)} {_with_error(number, se)}" for words, number, se in stated if number is not None)


def _with_error(number: float, se: float | None) -> str:
    texts = [cell(round(value)) if abs(number) >= 100 else fixed(value, decimals([se])) for value in (number, se or 0)]
    return (f"{texts[0]} (s.e. {texts[1]})" if se else texts[0]).replace("-", "\N{MINUS SIGN}")


def _is_zero(record: Mapping[str, Any]) -> bool:
    low, high = record.get("ci") or (record["estimate"] - 1.96 * record["se"], record["estimate"] + 1.96 * record["se"])
    return bool(low <= 0 <= high)


def _strength(statistic: float) -> str:
    verdict = "under" if statistic < _WEAK else "above"
    return f"The first-stage F is {statistic:,.1f}, {verdict} the usual threshold of {_WEAK} for a weak instrument."


def _placebo(record: Mapping[str, Any]) -> str:
    verdict = "cannot be told from 0" if _is_zero(record) else "is not 0"
    return (
        f"The placebo estimate, which should be 0, is {_with_error(record['estimate'], record['se'])}, and {verdict}."
    )


def _attrition(record: Mapping[str, Any]) -> str:
    if record.get("estimate") is None or record.get("se") is None:
        return ""
    verdict = "shows no effect on" if _is_zero(record) else "affects"
    return (
        f"The instrument {verdict} who lacks a positive income in the end year, and so leaves the sample: its "
        f"coefficient is {_with_error(record['estimate'], record['se'])}."
    )


def _placebo_reforms(record: Mapping[str, Any]) -> str:
    if record.get("bias") is None:
        return ""
    return (
        f"Made-up reforms, to which nobody can have responded, give estimates of {fixed(record['bias'], 3)} on "
        f"average, with a spread of {fixed(record['spread'], 3)}. That spread is {fixed(record['ratio'], 1)} times "
        f"the standard error. Allowing for them, the 95% interval is {cell(record['ci'])}."
    )


_OTHERS: dict[str, Callable[[Any], str]] = {
    "first_stage_f": _strength,
    "placebo": _placebo,
    "attrition": _attrition,
    "placebo_reforms": _placebo_reforms,
}
