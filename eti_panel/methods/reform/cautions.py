"""Warnings in plain words. None quotes a count, which disclosure control would miss."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import count
from typing import Any

from eti_panel.estimators.iv.inference import ChiSquare
from eti_panel.hints import quoted
from eti_panel.methods.iv.cautions import FEW_CLUSTERS, WEAK_F
from eti_panel.methods.iv.checks.verdict import LEAST_MOVE, SIGNIFICANCE
from eti_panel.methods.iv.terms import Product
from eti_panel.methods.reform.plan import Plan
from eti_panel.methods.reform.regression import Solved

_FEW_EFFECTIVE = 5


def judged(test: ChiSquare | None, drift: float, first_stage: float) -> dict[str, Any] | None:
    """The test as a field, with whether it `matters`."""
    if test is None:
        return None
    return asdict(test) | {"matters": bool(test.p_value < SIGNIFICANCE and drift > LEAST_MOVE * abs(first_stage))}


def of_pre_trends(plan: Plan, test: Mapping[str, Any] | None) -> Iterator[str]:
    if test is None:
        yield "Parallel trends cannot be tested without two `years` before the reform and more clusters than years."
    elif test["matters"]:
        mend = "assign on earlier `assign_years`" if plan.spec.design == "event_study" else "show fewer `years`"
        yield (
            f"The groups' incomes do not move in parallel before the reform (p < {SIGNIFICANCE}), by enough to bias "
            f"the elasticity. Put what the groups differ in, such as age, in `absorb`, {mend}, or choose a `control` "
            "closer to the treated."
        )


def of_control_test(test: Mapping[str, Any]) -> Iterator[str]:
    if test["matters"]:
        yield (
            f"The controls' incomes grow at another pace than those of people with half as much (p < {SIGNIFICANCE}), "
            "though the reform left both alone. The same gap between the treated and the controls would put "
            f"{test['bias']:+.2f} into the elasticity. Put what growth depends on in `absorb`, as in "
            '[["age", "year"]], assign on earlier `assign_years`, or try design = "trend_differentials".'
        )


def of_validation(test: Mapping[str, Any] | None) -> Iterator[str]:
    if test is None:
        yield (
            "The design cannot be validated: that takes two income bins that the reform leaves alone, and more "
            "clusters than such bins. Add lower `bins`."
        )
    elif test["matters"]:
        yield (
            f"The validation test rejects (p < {SIGNIFICANCE}): income growth changed unevenly between the two periods "
            "even where the reform changed no rate, by enough to bias the elasticity. Inequality may have moved at the "
            "time of the reform. Try another `span`, or put its causes in `absorb`."
        )


def of_inference(solved: Solved) -> Iterator[str]:
    if solved.first_stage_f is not None and solved.first_stage_f < WEAK_F:
        yield (
            f"The instrument is weak: the first-stage F is {solved.first_stage_f:.1f}, below {WEAK_F}. The estimate "
            "may be biased and its interval too narrow. Choose `treated` well inside the incomes that are affected."
        )
    if min(solved.clusters) < FEW_CLUSTERS:
        yield f"There are fewer than {FEW_CLUSTERS} clusters, so the standard error is often too small. See `cluster`."
    elif solved.cells.of_groups("persons").min() < FEW_CLUSTERS:
        yield (
            f"A group has fewer than {FEW_CLUSTERS} people, so the standard error is often too small. Widen `treated` "
            "or `control`."
        )
    elif solved.effective_clusters is not None and solved.effective_clusters < _FEW_EFFECTIVE:
        yield (
            "Most of the comparison lies in a few clusters, as when one region alone has a reform. The standard error "
            "can then be far too small. See `cluster`."
        )
    if solved.repaired:
        yield "The multi-way clustered variance was negative, and was repaired by its eigenvalues."


def of_controls(controls: Sequence[Product], kept: Container[int]) -> Iterator[str]:
    """`kept` holds the positions of the controls' variables that are not collinear."""
    positions = count()
    lost = [" * ".join(term.columns) for term in controls if not sum(next(positions) in kept for _ in term.names)]
    if lost:
        yield (
            f"The fixed effects leave nothing of {quoted(lost)} in `controls`. To give each of a column's values its "
            'own trend, put ["COLUMN", "year"] in `absorb`.'
        )


def shared_shocks(plan: Plan) -> Iterator[str]:
    """What the standard error rests on where the law differs between groups that are not clusters. No warning."""
    clustered = {name.lower() for key in plan.cluster for name in key}
    if apart := [name for name in plan.tax.by if name.lower() not in clustered]:
        yield (
            f"The law differs by {quoted(apart)}. If that decides who is treated, the standard error takes such people "
            "to share no shocks to income. To allow for them, put it in `cluster`."
        )
