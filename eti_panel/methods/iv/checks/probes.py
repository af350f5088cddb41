"""What the tests of one fitted model ask of pass two."""

from contextlib import suppress
from typing import Any

from eti_panel.errors import EstimationError
from eti_panel.estimators.iv.added import Added
from eti_panel.estimators.iv.fit import Fit
from eti_panel.estimators.iv.inference import Score
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.checks.added import added_probes
from eti_panel.methods.iv.checks.base_year import BASE_RATE, KinkTally
from eti_panel.methods.iv.checks.variation import VariationTally
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.tallies import Tally
from eti_panel.methods.iv.terms import YearSlopes
from eti_panel.methods.iv.variables import base_years
from eti_panel.panel.panel import Panel

_FEWEST_FOR_KINKS = 5000
"""Fewer pairs cannot show bunching, and thousands of small groups would each hold a histogram."""


def fit_added(model: Model, fit: Fit, absorbed: Absorbed) -> dict[str, Added]:
    """A wider model in which the instrument has no variation left is not tested."""
    found = {}
    for name, (term, wider) in model.checks.added.items() if model.checks else ():
        with suppress(EstimationError):
            with_reference = isinstance(term, YearSlopes) and term.with_reference
            added = Added.of(fit, absorbed.fit(wider), absorbed.series([term]), with_reference)
            if added.selection.any():
                found[name] = added
    return found


def probes(
    number: int, model: Model, fit: Fit, added: dict[str, Added], panel: Panel, rows: int
) -> tuple[dict[Any, list[Score]], list[Tally]]:
    """Further scores to sum by the model's clusters, by their labels, and further tallies."""
    if model.checks is None:
        return {}, []
    scores, tallies = added_probes(number, model.sample, added)
    if BASE_RATE in model.checks.added and rows >= _FEWEST_FOR_KINKS:
        tallies.append(KinkTally(number, fit.influence[:, 0], base_years(panel), panel.summary.mean))
    return scores, [*tallies, VariationTally(number, fit.influence[:, 0], model.checks.levels, model.sample.cluster)]
