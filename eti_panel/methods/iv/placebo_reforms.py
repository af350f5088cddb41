"""`placebo_reforms`: how far a model misses a known response to reforms in other years, on the user's income paths."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeAlias

import numpy as np
import polars as pl

from eti_panel.estimators.kink_blur import WIDEST
from eti_panel.estimators.placebo import PlaceboErrors, placebo_errors
from eti_panel.findings import Chart, Finding, Mark, Table
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.placebo_incomes import Potentials, observed_blur
from eti_panel.methods.iv.placebo_laws import placebo_law
from eti_panel.methods.surviving import surviving
from eti_panel.panel.build import EmptyPanelError, build_panel
from eti_panel.panel.edits import edited_panel

Estimator: TypeAlias = Callable[[Sequence[IvOptions], Inputs], list[Finding]]
FIELD = "placebo_reforms"
SHIFTS = (-3, -2, -1, 1, 2, 3, 4)
_HIGHEST_RATIO = 1.5
_SMALLEST_MISS = 0.02
"""On millions of people any miss is many standard errors. A smaller one changes no conclusion."""
_FEWEST = 3
_WEAKEST = 3.0
"""A placebo whose standard error is this many times the actual one has had its reform moved out of the data."""
_LARGEST_ELASTICITY = 2.0
_CHART = Chart(
    "placebo_estimates",
    "Placebo reforms",
    "shift",
    (Mark("errors", "ci_low", y_high="ci_high"), Mark("points", "error")),
    "Years by which the reforms are moved",
    "Estimate less the elasticity put in",
    levels=(0,),
)


@dataclass(frozen=True)
class _Trial:
    """The findings of some models under one placebo law, to which people respond with `elasticity`."""

    shift: int
    elasticity: float
    findings: Sequence[Finding]


def with_placebo_reforms(
    specs: Sequence[IvOptions], findings: list[Finding], inputs: Inputs, estimate: Estimator
) -> list[Finding]:
    """Each placebo builds a register and a panel, which are dropped before the next is built."""
    asked = {spec.name: spec for spec in specs if spec.placebo_reforms}
    tested = [i for i, finding in enumerate(findings) if finding.name in asked and finding.ci]
    if not (tested and (inputs.diagnostics or inputs.checks)):
        return findings
    register = required(inputs.register, "the register behind the panel, for `placebo_reforms`")
    blur = observed_blur(register, required(inputs.tax, "a tax, for `placebo_reforms`"), inputs.workers)
    quick = replace(inputs, diagnostics=False, checks=False)
    lagged = surviving([model for spec in asked.values() if (model := _lagged(spec, quick))], quick, estimate)
    working = {i: _working_elasticity(findings[i], lagged) for i in tested}
    models_at: dict[float, list[IvOptions]] = defaultdict(list)
    for name, spec in asked.items():
        for elasticity in _knots([value for i, value in working.items() if findings[i].name == name]):
            models_at[elasticity].append(spec)
    trials = list(_trials(models_at, WIDEST if blur is None else blur, quick, estimate))
    return [_judged(finding, working[i], trials) if i in working else finding for i, finding in enumerate(findings)]


def _lagged(spec: IvOptions, inputs: Inputs) -> IvOptions | None:
    """The model on the longest lag, for the same people. None if there is no lag, or the model has only lags."""
    lag = max(required(inputs.panel, "a panel").options.lags, default=0)
    if not lag or (spec.grid is None and all(source.startswith("lag") for source in spec.instrument)):
        return None
    keys = {"instrument": (f"lag{lag}",), "income_control": "spline", "income_control_lag": lag}
    return spec.model_copy(update=keys | {"instrument_income_control": False, "groups": (), "grid": None})


def _working_elasticity(finding: Finding, lagged: Sequence[Finding]) -> float:
    """The best guess at the response in the data. Any of it that is left in them would pass for a miss."""
    matches = (other for other in lagged if other.name == finding.name and other.group.items() <= finding.group.items())
    best = next((other for other in matches if other.ci), finding)
    return round(min(max(best.elasticity or 0.0, 0.0), _LARGEST_ELASTICITY), 6)


def _knots(elasticities: Sequence[float]) -> list[float]:
    """At most three, however many groups there are. A miss is nearly linear in the elasticity between them."""
    values = sorted(set(elasticities))
    return values if len(values) <= 3 else [values[0], values[len(values) // 2], values[-1]]


def _trials(
    models_at: Mapping[float, Sequence[IvOptions]], blur: float, inputs: Inputs, estimate: Estimator
) -> Iterator[_Trial]:
    register, tax = required(inputs.register, "a register"), required(inputs.tax, "a tax")
    report, done, total = inputs.workers.progress or (lambda *_: None), count(), len(models_at) * len(SHIFTS)
    quiet = replace(inputs, workers=replace(inputs.workers, progress=None))
    for elasticity, specs in sorted(models_at.items()):
        with inputs.scratch() as store:
            potentials = Potentials.of(register, tax, elasticity, blur, quiet.workers, store)
            for shift in SHIFTS:
                report("Placebo reforms", next(done), total)
                law = placebo_law(tax, inputs.prices, register.years, shift)
                yield _Trial(shift, elasticity, _under(potentials, specs, replace(quiet, tax=law), estimate))
    report("Placebo reforms", total, total)


def _under(potentials: Potentials, specs: Sequence[IvOptions], inputs: Inputs, estimate: Estimator) -> list[Finding]:
    """`inputs` holds the placebo law, and still the actual panel."""
    law, actual, workers = required(inputs.tax, "a tax"), required(inputs.panel, "a panel"), inputs.workers
    with inputs.scratch() as store:
        register = potentials.under(law, workers, store)
        try:
            panel = build_panel(register, law, inputs.prices, actual.options, workers, store, checked=False)
        except EmptyPanelError:
            return []
        placebo = replace(inputs, register=register, panel=edited_panel(panel, actual.edits, workers))
        return surviving(specs, placebo, estimate)


def _placebos(finding: Finding, working: float, trials: Sequence[_Trial]) -> Iterator[tuple[int, float, float]]:
    """The shift, error and standard error of each placebo that can tell something about this finding."""
    assert finding.elasticity is not None and finding.se is not None
    for shift in SHIFTS:
        found = [
            (trial.elasticity, other.elasticity, other.se)
            for trial in trials
            for other in trial.findings
            if (trial.shift, other.name, other.group) == (shift, finding.name, finding.group) and other.ci
        ]
        if not found:
            continue
        put_in, estimates, standard_errors = np.array(found).T
        se = float(np.interp(working, put_in, standard_errors))
        # A law that is the same in all years is its own placebo.
        if 0 < se < _WEAKEST * finding.se and np.abs(estimates - finding.elasticity).min() > 1e-9:
            yield shift, float(np.interp(working, put_in, estimates - put_in)), se


def _judged(finding: Finding, working: float, trials: Sequence[_Trial]) -> Finding:
    assert finding.elasticity is not None and finding.se is not None
    placebos = list(_placebos(finding, working, trials))
    if len(placebos) < _FEWEST:
        reason = (
            f"Fewer than {_FEWEST} placebo reforms could be estimated, so `placebo_reforms` says nothing here. They "
            "need a law that changes, and enough years to move its changes to."
        )
        return replace(finding, fields={**finding.fields, FIELD: None}, warnings=(*finding.warnings, reason))
    frame = pl.DataFrame(placebos, ["shift", "error", "se"], orient="row")
    errors = placebo_errors(frame["error"].to_numpy(), frame["se"].to_numpy(), finding.elasticity, finding.se)
    matters = errors.ratio > _HIGHEST_RATIO and errors.size > _SMALLEST_MISS
    field = {"bias": errors.bias, "spread": errors.spread, "ratio": errors.ratio, "ci": list(errors.ci)}
    field |= {"placebos": len(placebos), "working_elasticity": working, "matters": matters}
    judged = replace(
        finding, fields={**finding.fields, FIELD: field}, warnings=finding.warnings + (_warning(errors),) * matters
    )
    if not finding.charts:
        return judged
    margin = 1.96 * pl.col("se")
    frame = frame.with_columns(ci_low=pl.col("error") - margin, ci_high=pl.col("error") + margin)
    table = Table(_CHART.table, "Errors under placebo reforms", frame, keys=("shift",))
    return replace(judged, tables=(*finding.tables, table), charts=(*finding.charts, _CHART))


def _warning(errors: PlaceboErrors) -> str:
    cause = (
        f"The misses lean one way, by {errors.bias:+.2f}, as when mean reversion reaches the instrument: try a lag "
        "in `instrument` and the same in `income_control_lag`."
        if abs(errors.bias) > errors.spread
        else "The misses go both ways, as when a whole income group or region shares its shocks: try "
        "`income_trends = true`, or `cluster` by region."
    )
    return (
        f"Under placebo reforms on these income paths, this model misses a known elasticity by {errors.size:.2f}, "
        f"which is {errors.ratio:.1f} times its standard error. {cause} An interval that allows for such misses runs "
        f"from {errors.ci[0]:.2f} to {errors.ci[1]:.2f}."
    )
