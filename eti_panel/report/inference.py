"""`summary()`, `vcov` and `test()`. Import this only where it is used: no run needs statsmodels or pandas."""

import html
import re
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib import summary2

from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.hints import quoted
from eti_panel.report import formats
from eti_panel.report.coefficients import ELASTICITY, coefficients, degrees_of_freedom, elasticity, elasticity_term
from eti_panel.report.reported import Reported
from eti_panel.report.words import METHODS

_NAMES_ELASTICITY = re.compile(rf"\b{ELASTICITY}\b")


class Summary(summary2.Summary):  # type: ignore[misc]
    """statsmodels' own shows only its class at a prompt, and lets a notebook run labels as HTML or LaTeX."""

    _repr_latex_ = None

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def covariance(estimate: Reported) -> Any:
    names, _, matrix = _system(estimate)
    return pd.DataFrame(matrix, index=names, columns=names, copy=True)


def wald_test(estimate: Reported, hypothesis: str | Sequence[str]) -> Any:
    text = hypothesis if isinstance(hypothesis, str) else ", ".join(hypothesis)
    alone = False
    if _NAMES_ELASTICITY.search(text) and ELASTICITY not in coefficients(estimate):
        term = elasticity_term(estimate) if estimate._covariance is not None else None
        text, alone = _NAMES_ELASTICITY.sub(lambda _: term or ELASTICITY, text), term is None
    names, values, matrix = _system(estimate, alone)
    df = degrees_of_freedom(estimate)
    model = SimpleNamespace(data=SimpleNamespace(cov_names=names))
    fitted = LikelihoodModelResults(model, values, matrix, use_t=df is not None)
    fitted.df_resid = df
    try:
        return fitted.wald_test(text, scalar=True)
    # statsmodels passes on the errors of whichever formula library is installed.
    except Exception as error:
        raise StudyError(
            f"Cannot test '{text}' ({str(error).splitlines()[0]}). Write a linear equation, as in "
            f"'{names[0]} = 0', of {quoted(names)}."
        ) from None


def _system(estimate: Reported, alone: bool = False) -> tuple[list[str], Floats, Floats]:
    """The names, values and covariance of the coefficients; without any, or `alone`, of the elasticity."""
    _require(estimate)
    terms = coefficients(estimate)
    if alone or not terms:
        if estimate.se is None:
            raise EstimationError(f"'{estimate.label}' has no standard error.")
        return [ELASTICITY], np.array([estimate.elasticity]), np.array([[estimate.se**2]])
    if estimate._covariance is None:
        raise StudyError(
            f"The covariance of '{estimate.label}' is not in results.json, so only its `elasticity` can be tested. "
            "Use the results that eti.run or eti.iv returns."
        )
    return list(terms), np.array([term.estimate for term in terms.values()], float), estimate._covariance


def _require(estimate: Reported) -> None:
    if estimate.elasticity is None:
        raise EstimationError(" ".join([f"'{estimate.label}' has no estimate.", *estimate.warnings]))


def summary(estimate: Reported) -> Summary:
    _require(estimate)
    terms = coefficients(estimate) | coefficients(estimate, "parameters")
    if not elasticity_term(estimate):
        terms = {ELASTICITY: elasticity(estimate)} | terms
    df = degrees_of_freedom(estimate)
    letter = "t" if df else "z"
    rows = [(term.estimate, term.se, term.t, term.p_value, *(term.ci or (None, None))) for term in terms.values()]
    header = ["Coef.", "Std.Err.", letter, f"P>|{letter}|", "[0.025", "0.975]"]
    facts = {"Method": METHODS[estimate.kind], "N": estimate.n, "Degrees of freedom": df}
    facts |= {"Clusters": estimate.fields.get("clusters"), "First-stage F": estimate.fields.get("first_stage_f")}
    found = Summary()
    found.add_title(formats.one_line(estimate.label))
    found.add_dict({f"{name}:": formats.cell(value) for name, value in facts.items() if value is not None}, ncols=1)
    found.add_df(pd.DataFrame(rows, [formats.one_line(name) for name in terms], header, float))
    for text in filter(None, [estimate.specification, *(f"Warning: {text}" for text in estimate.warnings)]):
        found.add_text(formats.one_line(text))
    return found
