"""The warnings of a fit."""

from collections.abc import Iterator

import numpy as np

from eti_panel.estimators.bunching.resample import Z
from eti_panel.estimators.indirect.flexible import Flexible
from eti_panel.estimators.indirect.selection import REJECTS, Outcome
from eti_panel.estimators.indirect.sites import Kind
from eti_panel.estimators.indirect.statistics import NAMES

SELECTED = (
    "The sample is selected on income. The model allows for a floor and a ceiling that are the same for "
    "everyone in a year; any other rule on income biases the estimate."
)
_INSTEAD = "so the flexible model is fitted, to incomes near the kinks alone."
PERSONAL = f"Brackets differ from person to person, which the log-normal model does not allow, {_INSTEAD}"
REJECTED = 'The sample rejects the log-normal model. `distribution = "normal"` gives its estimate all the same.'
_NO_BUNCHING = (
    "There is no clear bunching, so the estimate depends on how much the model lets frictions hide. "
    "See how it moves with `noise`."
)


def of_normal(outcome: Outcome) -> Iterator[str]:
    found, design = outcome.fit, outcome.model.design
    yield from _cut(bool(np.isfinite(design.floor).all()), bool(np.isfinite(design.ceiling).all()))
    if not found.converged:
        yield 'No estimate: the search did not converge. If incomes are not log-normal, try `distribution = "local"`.'
        return
    if outcome.test.p_value < REJECTS:
        yield "The J test rejects the model at 1%, and the interval does not allow for a wrong model."
    if found.at_limit[0]:
        yield "The elasticity is at zero, the least that the model allows."
    excess = NAMES.index("excess_at_kink")
    if outcome.model.observed.statistics[excess] < Z * np.sqrt(outcome.covariance[excess, excess]):
        yield _NO_BUNCHING
    for name, at_limit in zip(("sd", "phi", "persistence", "noise"), found.at_limit[1:], strict=True):
        if at_limit:
            yield f"The parameter `{name}` is at a limit of its range, and the standard errors take it as known."
    if (found.form.free_noise or outcome.test.p_value < REJECTS) and design.schedules.jump.any():
        yield (
            "The model leaves nobody in the dominated range of a notch. People who stay there pull the estimate "
            'towards zero, far below their share. `distribution = "local"` allows for them.'
        )


def of_set_aside(normal: Outcome | None, kind: Kind) -> Iterator[str]:
    if normal is not None:
        unseen = "takes round incomes for bunching" if kind == Kind.KINK else "leaves nobody in the dominated range"
        fault = unseen if normal.accepted else "fails the J test"
        fate = f"gives {normal.fit.point.elasticity:.3f} but {fault}" if normal.fit.converged else "does not converge"
        yield f"The log-normal model {fate}, {_INSTEAD}"


def unfitted(reason: str) -> str:
    return f"The log-normal model cannot be fitted ({reason}), {_INSTEAD}"


def of_flexible(found: Flexible) -> Iterator[str]:
    fits, kind = [zone.fit for zone in found.zones], found.zones[0].kind
    yield from _cut(any(zone.floored for zone in found.zones), any(zone.capped for zone in found.zones))
    if any(fit.misfits and fit.test.p_value < REJECTS / len(fits) for fit in fits):
        yield (
            "Incomes near the kinks do not have the model's shape. The interval is widened for the misfit, but not "
            "for a bias. See the figure, and use `where` to leave out a group that does not face this tax."
        )
    if fits[0].humped:
        yield (
            "The density of income is not smooth near the kinks. A hump, such as a pay scale, may pass for bunching: "
            "see the figure, and leave out its group with `where`. If it is bunching with a wide blur, set `noise`."
        )
    if found.ground.noise is None and fits[0].too_blurred:
        yield "Frictions reach the widest that the model can see, and wider ones hide a response. Try a larger `noise`."
    if fits[0].off_center:
        yield "Part of the peak lies beside the threshold, and counts as bunching. Check the thresholds in `[[tax]]`."
    if fits[0].hole_cut_off:
        yield "The hole above the notch reaches beyond the model's window, so the elasticity may be larger."
    if found.disagree:
        yield (
            "The elasticity differs between the thresholds, so the estimate is an average, with a wider interval. "
            "The table `thresholds` gives each, and a band of incomes in `where` picks one."
        )
    if kind == Kind.FALL:
        yield (
            "The estimate rests on the hole that a falling rate should leave. People who do not respond fill that "
            "hole, which biases it. Compare with [[iv]]."
        )
    elif found.interval[0] == 0:
        yield _NO_BUNCHING


def _cut(bottom: bool, top: bool) -> Iterator[str]:
    if ends := [end for end, cut in (("bottom", bottom), ("top", top)) if cut]:
        yield f"Incomes in the sample stop short at the {' and the '.join(ends)}, so the model is cut there too."
