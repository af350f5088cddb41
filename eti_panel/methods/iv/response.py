"""`response_lags`: how much of the response has come after each year."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from eti_panel.estimators.iv.inference import Inference
from eti_panel.estimators.iv.student import critical_t
from eti_panel.estimators.iv.variance import Meat
from eti_panel.findings import Chart, Mark, Table
from eti_panel.methods.iv.models import Model

PATH = "response_path"
PATH_CHART = Chart(
    PATH,
    "The response over time",
    "lag",
    (Mark("errors", "ci_low", "95% interval", "ci_high"), Mark("points", "estimate", "Response so far")),
    "Years since the rate changed",
    "Elasticity",
    levels=(0,),
)


def response_fields(model: Model, inference: Inference, meat: Meat) -> dict[str, Any]:
    """The first regressor's coefficient is the whole response, and the k-th after it is the part that takes k years.

    Both fields are None where an earlier law's change is collinear, since the years cannot then be told apart.
    """
    size, fit = model.case.spec.response_lags + 1, inference.fit
    if fit.endogenous[:size] != list(range(size)):
        return {PATH: None, "response_test": None}
    so_far = -np.triu(np.ones((size, size)), 1)
    so_far[:, 0] = 1
    estimates = so_far @ fit.coefficients[:size]
    variances = (so_far @ inference.covariance(meat)[:size, :size] @ so_far.T).diagonal()
    errors, critical = np.sqrt(variances.clip(0)), critical_t(meat.clusters - 1)
    path = [
        {"lag": lag, "estimate": estimate, "se": se, "ci": [estimate - critical * se, estimate + critical * se]}
        for lag, (estimate, se) in enumerate(zip(estimates.tolist(), errors.tolist(), strict=True))
    ]
    test = inference.joint_test(meat, np.eye(len(fit.endogenous))[1:size])
    return {PATH: path, "response_test": asdict(test) if test else None}


def path_table(path: Sequence[Mapping[str, Any]]) -> Table:
    rows = [(point["lag"], point["estimate"], point["se"], *point["ci"]) for point in path]
    frame = pl.DataFrame(rows, ["lag", "estimate", "se", "ci_low", "ci_high"], orient="row")
    return Table(PATH, "The response by years since the rate changed", frame, keys=("lag",))
