"""A model in words: what it is, what it rests on, and the foot of its column in a table."""

from collections.abc import Iterable, Sequence

from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import PERSON
from eti_panel.hints import counted
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.options import IvOptions, factors, lag_of
from eti_panel.methods.iv.sample import Weight

_RATE = "change in the log net-of-tax rate"
_FORMS = {"log": "Log", "cubic": "Cubic", "spline": "Spline", "spline_and_deviation": "Two splines"}
_SOURCES = {
    "synthetic": ("Base year", "the change that the law alone makes at base-year income"),
    "mid": ("Mid-period", "the change that the law alone makes at incomes predicted from the middle year"),
    "cell": ("Cell mean", "the mean change that the law alone makes in the pair's cell and base year"),
    "groups": ("Group dummies", "a dummy for each group"),
}
_VALID_IF = {
    "synthetic": "The income control takes out all the mean reversion that base-year income puts in the instrument.",
    "mid": "The middle year's income is as closely related to the base year's shock as to the end year's.",
    "cell": "Apart from the tax and the fixed effects, incomes in all cells would have grown alike.",
    "groups": "Only the law moves a group's rates, and apart from the fixed effects all groups would have grown alike.",
}


def specification(model: Model) -> str:
    spec, sample = model.case.spec, model.sample
    regressors = [f"the {_RATE}" + (f" on each of {_listed(spec.rates)}" if spec.rates else "")]
    if spec.response_lags:
        regressors.append(f"the same under the law of each of the {counted(spec.response_lags, 'year')} before")
    regressors += [f"the change in log {spec.income_effect} income"] if spec.income_effect else []
    instruments = _listed([*(_source(source)[1] for source in spec.instrument), *spec.extra_instruments])
    left, right = _outcome(model), _listed([*regressors, *spec.endogenous])
    sentences = [
        {
            "2sls": f"Two-stage least squares of {left} on {right}, instrumented by {instruments}",
            "reduced_form": f"The reduced form: least squares of {left} on {instruments}",
            "least_squares": f"Least squares of {left} on {right}, without an instrument",
        }[spec.method]
    ]
    if spec.interact:
        sentences.append(f"Each level of {spec.interact} has its own elasticity, in one regression")
    controls = [*_income_controls(spec), *_controls(spec)]
    sentences.append(f"It controls for {_listed(controls)}" if controls else "It has no controls")
    if effects := _effects(model):
        sentences.append(f"It has fixed effects for {_listed(effects)}")
    if spec.weight != "none":
        cap = f", up to {spec.weight_cap:,.10g}" if spec.weight_cap else ""
        sentences.append(f"Pairs are weighted by real base-year {_weighted_by(spec)}{cap}")
    sentences += ["The register's sampling weights apply"] if _is_sampled(model) else []
    sentences.append(f"Standard errors are clustered by {_listed(_keys(sample.cluster))}")
    sentences += [f"It uses the pairs where {spec.where}"] if spec.where else []
    sentences += [f"Each group by {_listed(spec.by)} is estimated alone"] if spec.by else []
    return ". ".join(sentences) + "."


def rests_on(model: Model) -> tuple[str, ...]:
    spec = model.case.spec
    if spec.method == "least_squares":
        return ("It is for comparison only. A higher income raises the rate, which biases least squares downward.",)
    notes = [_valid_if(source) for source in (*spec.instrument, *spec.extra_instruments)]
    if spec.income_trends:
        notes.append(
            "Each year's trend by income level is proportional to log income. A shock to the top alone is not."
        )
    elif set(spec.instrument) - {"cell", "groups"}:
        notes.append("Without the reforms, growth by income level would have been the same in all base years.")
    if spec.response_lags:
        notes.append(f"People adjust fully within {counted(spec.response_lags, 'year')} after the year of a change.")
    else:
        notes.append("People adjust at once, and not ahead of a reform. A slow response makes the estimate too small.")
    if model.outcome[0].columns[0].lower() not in (spec.outcome.lower(), "dlog_income"):
        notes.append(f"The tax does not change for whom {spec.outcome} is positive in both years.")
    if not spec.income_effect:
        notes.append("There are no income effects.")
    notes.append("The tax does not change who has a positive income in the end year.")
    notes.append(f"Shocks are unrelated between clusters of {_listed(_keys(model.sample.cluster))}.")
    if spec.method == "reduced_form":
        notes.append("It is the response to the predicted change. Divide it by the first stage for the elasticity.")
    return tuple(notes)


def table_foot(model: Model) -> dict[str, str]:
    spec = model.case.spec
    sources = [*(_source(source)[0] for source in spec.instrument), *spec.extra_instruments]
    control = "Cell spline" if spec.income_control == "cell_spline" else _FORMS.get(spec.income_control, "None")
    if spec.income_control in _FORMS:
        control += f" in {spec.outcome}" * (spec.income_control_of == "outcome")
        control += (
            f", lag {spec.income_control_lag}" * bool(spec.income_control_lag) + ", IV" * spec.control_is_instrumented
        )
    weights = ["sampling"] * _is_sampled(model) + [_weighted_by(spec)] * (spec.weight != "none")
    return {
        "Outcome": spec.outcome,
        "Method": {"2sls": "2SLS", "reduced_form": "Reduced form", "least_squares": "OLS"}[spec.method],
        "Instrument": "None" if spec.method == "least_squares" else ", ".join(sources),
        "Income control": control,
        "Controls": ", ".join(["income trends"] * spec.income_trends + _controls(spec)) or "None",
        "Fixed effects": ", ".join(_effects(model)) or "None",
        "Weights": ", ".join(weights) or "None",
        "Clustered by": ", ".join(_keys(model.sample.cluster)),
    }


def labels(spec: IvOptions) -> dict[str, str]:
    """For the names of the model's coefficients and fields."""
    rate = "Change in log net-of-tax rate"
    words = {"dlog_ntr": rate, "log_income": "Log base-year income"}
    words |= {f"dlog_{effect}": f"Change in log {effect} income" for effect in ("virtual", "net")}
    words |= {f"dlog_ntr_{name}": f"{rate} on {name}" for name in spec.rates}
    for lag in range(1, spec.response_lags + 1):
        words[f"dlog_ntr_law{lag} - dlog_ntr"] = f"Part of the response after {counted(lag, 'year')}"
    words |= {f"z_{source}": f"Instrument: {_source(source)[0].lower()}" for source in spec.instrument}
    return words | {
        "trend_test": "Test of trends by income level",
        "instrument_level": "Level at which the instrument varies",
        "base_rate_test": "Test of the base year's rate",
        "lagged_estimate": "The same model on a lagged instrument",
        "attrition": "Effect of the instrument on leaving the sample",
        "equality_test": "Test of equal elasticities",
        "response_test": "Test of an immediate response",
        "conditional_f": "Conditional first-stage F",
    }


def _source(source: str) -> tuple[str, str]:
    """In two words, and in full."""
    if lag := lag_of(source):
        when = f"{counted(lag, 'year')} before the base year"
        return f"Lag {lag}", f"the change that the law alone makes at the income of {when}"
    return _SOURCES.get(source, (source, source))


def _valid_if(source: str) -> str:
    if lag := lag_of(source):
        return f"Transitory shocks to income are gone after {counted(lag, 'year')}."
    return _VALID_IF.get(source, f"{source} is related to the outcome only through the endogenous regressors.")


def _outcome(model: Model) -> str:
    name, column = model.case.spec.outcome, model.outcome[0].columns[0]
    return column if column.lower() == name.lower() else f"the change in log real {name}"


def _income_controls(spec: IvOptions) -> list[str]:
    lag, amount = spec.income_control_lag, spec.outcome if spec.income_control_of == "outcome" else "income"
    income = f"log {amount} {counted(lag, 'year')} before the base year" if lag else f"log base-year {amount}"
    control = {
        "log": income,
        "cubic": f"a cubic in {income}",
        "spline": f"a spline in {income}",
        "cell_spline": "a spline in the cell's log mean income",
        "spline_and_deviation": f"splines in {income} and in its change since",
    }.get(spec.income_control)
    controls = [control + " (instrumented)" * spec.control_is_instrumented] if control else []
    return controls + [f"a slope in log {amount} for each base year"] * spec.income_trends


def _controls(spec: IvOptions) -> list[str]:
    truncation = {"mills": ["inverse Mills ratio"], "propensity": ["propensity score"], None: []}[spec.truncation]
    return [*(" * ".join(term) for term in factors(spec.controls)), *truncation]


def _effects(model: Model) -> list[str]:
    return _keys([*model.sample.absorb, *[(PERSON,)] * model.sample.within_person])


def _keys(keys: Iterable[Key]) -> list[str]:
    return ["person" if key == (PERSON,) else " * ".join(key) for key in keys]


def _is_sampled(model: Model) -> bool:
    return isinstance(weight := model.sample.weight, Weight) and bool(weight.sampling)


def _weighted_by(spec: IvOptions) -> str:
    return spec.outcome if spec.weight == "outcome" else "income"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
