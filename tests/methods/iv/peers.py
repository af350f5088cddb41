"""Run one model here, and the same model in pyfixest or linearmodels on the exported panel."""

import warnings
from functools import cache

import numpy as np
import polars as pl
import pytest

from eti_panel.methods.iv.analysis import estimate
from eti_panel.methods.iv.options import IvOptions
from tests.panel import made, slow

SPLINE = [f"spline_{piece}" for piece in range(1, 5)]
PANEL = {
    "span": 2,
    "lags": [1, 2, 3],
    "min_income": 14_000,
    "cell": ["cohort", "state"],
    "spline_pieces": 4,
    "outcomes": ["broad"],
    "changes": ["wealth"],
    "income_effects": ["virtual", "net"],
    "nonlabor_income": "other",
    "mid_period": True,
}


def spec(**keys):
    return IvOptions.parse({"name": "model", **keys})


def one(inputs, **keys):
    (finding,) = estimate([spec(**keys)], inputs)
    return finding


@cache
def shared(weight=None, placebo=False):
    """The inputs, and the exported panel with the columns that the peers need."""
    inputs = made.inputs_for(made.register(), PANEL | {"placebo": placebo}, weight, partition_bytes=250_000)
    panel = made.exported(inputs)
    centered = pl.col("log_income") - pl.col("log_income").mean()
    return inputs, panel.with_columns(
        *slow.spline(panel["log_income_lag2"], 4, "lagged"),
        *slow.spline(panel["log_income_cell"], 4, "celled"),
        *slow.spline(panel["log_income"] - panel["log_income_lag2"], 4, "deviation"),
        square=centered**2,
        cube=centered**3,
        capped=pl.col("log_income").exp().clip(upper_bound=50_000),
    )


def pieces(stem):
    return [f"{stem}_{piece}" for piece in range(1, 5)]


def fixest(frame, formula, cluster="pid", weights=None):
    import pyfixest

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        demeaner = pyfixest.MapDemeaner(fixef_tol=1e-11)
        return pyfixest.feols(formula, frame.to_pandas(), vcov={"CRV1": cluster}, weights=weights, demeaner=demeaner)


def linear(frame, endogenous, instruments, controls, outcome="dlog_income", weights=None, gmm=False):
    """With year dummies and person clusters. Its `debiased` factor is fixest's when nothing is nested."""
    import pandas as pd
    from linearmodels.iv import IV2SLS, IVGMM

    data = frame.drop_nulls([outcome, *endogenous, *instruments, *controls]).to_pandas()
    exogenous = pd.concat([data[controls], pd.get_dummies(data["year"], prefix="year", dtype=float)], axis=1)
    arguments = data[outcome], exogenous, data[endogenous], data[instruments]
    own = None if weights is None else data[weights]
    if gmm:
        return IVGMM(*arguments, weights=own, weight_type="clustered", clusters=data["pid"].to_numpy()).fit()
    return IV2SLS(*arguments, weights=own).fit(cov_type="clustered", clusters=data["pid"], debiased=True)


def assert_matches_fixest(finding, peer):
    assert finding.n == peer._N
    assert finding.elasticity == pytest.approx(peer.coef()["dlog_ntr"], rel=1e-8)
    assert finding.se == pytest.approx(peer.se()["dlog_ntr"], rel=1e-7)
    assert finding.ci == pytest.approx(tuple(peer.confint().loc["dlog_ntr"]), rel=1e-7)
    # pyfixest's own first stage keeps only the first dimension of clustering.
    first = peer._model_1st_stage.vcov({"CRV1": "+".join(peer._clustervar)}, peer._data)
    (instrument,) = (name for name in first.coef().index if name.startswith("z_"))
    assert finding.fields["first_stage_f"] == pytest.approx(first.tstat()[instrument] ** 2, rel=1e-7)


def assert_same(first, second, rel=1e-8):
    """Of two nested results."""
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = list(first.values()), [second[key] for key in first]
    if isinstance(first, list | tuple):
        for a, b in zip(first, second, strict=True):
            assert_same(a, b, rel)
    else:
        assert first == (pytest.approx(second, rel=rel, abs=1e-12) if isinstance(first, float) else second)


def everything(finding):
    tables = {table.name: table.frame.rows() for table in finding.tables}
    head = finding.elasticity, finding.se, finding.ci, finding.n, finding.persons, finding.warnings
    return [*head, dict(finding.fields), finding.sample.steps, tables]


def residualize(values, controls, weights):
    root = np.sqrt(weights)[:, None]
    return values - controls @ np.linalg.lstsq(controls * root, values * root)[0]


def dummies(frame, *columns):
    return frame.select(pl.concat_str(columns, separator="/")).to_dummies().to_numpy().astype(float)
