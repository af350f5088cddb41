"""What a reader must know before trusting a fit. No text holds a count."""

from collections.abc import Mapping, Sequence

import numpy as np

from eti_panel.estimators.labor_supply.job_choice import CONSUMPTION_EXPONENT, LEISURE_EXPONENT, WEIGHT
from eti_panel.hints import quoted
from eti_panel.methods.labor_supply.fit import Data, Fit
from eti_panel.methods.labor_supply.fitted import Prediction
from eti_panel.methods.labor_supply.parameters import Parameter
from eti_panel.methods.labor_supply.sample import WEEK, Sample

_MANY = 0.05


def sample_cautions(sample: Sample, data: Data) -> tuple[str, ...]:
    spec, cautions = data.design.spec, []
    if sample.beyond_week:
        cautions.append(
            f"Some values of '{spec.hours}' exceed the {WEEK} hours of a week, and count as the top of `grid`. If they "
            "are codes for missing, leave them out with `where`; if they are not weekly, convert them."
        )
    if data.choices.with_closed:
        cautions.append(
            "Some alternatives give no more than subsistence and cannot be chosen; the table of checks counts them."
        )
    if data.rows < (1 - _MANY) * sample.rows:
        cautions.append("Over 5% of the people are left out because their observed hours do not reach `subsistence`.")
    kept_workers = (data.rows - data.idle) / max(sample.found - sample.idle, 1)
    if spec.grid[0] == 0 and data.idle < (kept_workers - _MANY) * sample.idle:
        remedy = " If they lack a wage, give `wage_terms`." if spec.wage_terms is None else ""
        cautions.append(
            "Those who do not work are left out more often than workers, so participation is overstated. The sample's "
            f"steps show why.{remedy}"
        )
    if data.wages and spec.selection_terms and data.wages.selection is None:
        cautions.append("Everyone works, so there is no selection to correct. The wage equation is by least squares.")
    return tuple(cautions)


def utility_check(fit: Fit, prediction: Prediction) -> dict[str, bool]:
    """Box-Cox utility is increasing where its weights are positive, and then concave if no exponent exceeds 1."""
    point = fit.fitted.point
    consumption, leisure = bool(point[WEIGHT] > 0), prediction.disliking_leisure == 0
    bent = bool(max(point[CONSUMPTION_EXPONENT], point[LEISURE_EXPONENT]) <= 1)
    return {
        "increasing_in_consumption": consumption,
        "increasing_in_leisure": leisure,
        "concave": consumption and leisure and bent,
    }


def model_cautions(fit: Fit, parameters: Sequence[Parameter], utility: Mapping[str, bool]) -> tuple[str, ...]:
    cautions, model, point = [], fit.fitted.model, fit.fitted.point
    unknown = [parameter.name for parameter in parameters if parameter.estimate is None]
    if model.opportunities is None and fit.data.design.spec.grid[0] == 0:
        unknown = [name for name in unknown if not name.startswith("opportunity")]
        cautions.append(
            "Everyone in the sample works, so the opportunity measure and the extensive margin are not identified. "
            "All results hold participation fixed."
        )
    if unknown:
        cautions.append(f"Not identified, being constant, collinear or a perfect predictor: {quoted(unknown)}.")
    if not utility["increasing_in_consumption"]:
        cautions.append("Utility falls with consumption, so simulated responses have no economic meaning.")
    if not utility["increasing_in_leisure"]:
        cautions.append("Utility falls with leisure for some or all people; the table of checks counts them.")
    if max(point[CONSUMPTION_EXPONENT], point[LEISURE_EXPONENT]) > 1:
        cautions.append("An exponent is above 1, so utility is not concave.")
    errors = np.sqrt(np.diag(fit.covariance)[-model.size :])
    if abs(point[WEIGHT]) < 3 * errors[WEIGHT] or errors[CONSUMPTION_EXPONENT] > 0.5 or errors[LEISURE_EXPONENT] > 2:
        cautions.append("The shape of utility is weakly identified, so standard errors are a rough guide only.")
    return tuple(cautions)
