"""The fit is to hours alone, so this sets the earnings and revenue that it predicts beside those in the register."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np
import polars as pl

from eti_panel.engine.partitions import Partition
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.findings import Finding, Table
from eti_panel.methods.labor_supply.design import WEIGHT, matrix
from eti_panel.methods.labor_supply.fitted import Fitted

MEASURES = {
    "earnings": "earnings",
    "revenue": "revenue",
    "mechanical_revenue_change": "the reform's change in revenue",
}
_TOLERANCE = 0.1
_LEAST_NET = 0.3
"""A reform that nearly pays for itself is judged as if it cost this share of its mechanical change."""


@dataclass(frozen=True)
class Levels:
    """Weighted sums over the people whose income is known. The last axis runs over `MEASURES`."""

    weight: float
    sums: Floats
    """(observed and predicted, measures)"""
    absolute: Floats
    """(observed and predicted, measures): of the people's absolute amounts."""
    squares: Floats
    """(measures,): of the gaps between the two, with squared weights."""
    persons: Ints
    """(measures,): those with an observed amount other than 0."""
    largest: Floats
    """(observed and predicted, measures): the greatest part of one person in `absolute`."""

    def __add__(self, other: "Levels") -> "Levels":
        return Levels(
            self.weight + other.weight,
            self.sums + other.sums,
            self.absolute + other.absolute,
            self.squares + other.squares,
            self.persons + other.persons,
            np.maximum(self.largest, other.largest),
        )


def with_levels(finding: Finding, fitted: Fitted, pieces: Sequence[Partition], workers: Workers) -> Finding:
    levels = workers.total(partial(_piece, fitted), pieces, "Predicting earnings")
    if not levels.weight:
        return finding
    names = list(MEASURES)[: len(levels.persons)]
    observed, predicted = levels.sums / levels.weight
    persons = np.where(levels.persons > 0, levels.persons, finding.persons)
    top = (levels.largest / np.where(levels.absolute > 0, levels.absolute, 1)).max(axis=0)
    columns = {"observed": observed, "predicted": predicted, "persons": persons, "top_share": top}
    title = "Observed and predicted means, per person"
    table = Table("means", title, pl.DataFrame({"measure": names, **columns}), "persons", ("measure",), "top_share")
    means = {name: {"observed": float(observed[i]), "predicted": float(predicted[i])} for i, name in enumerate(names)}
    return replace(
        finding,
        fields={**finding.fields, "means": means},
        tables=(*finding.tables, table),
        warnings=(*_cautions(finding, fitted, levels, names), *finding.warnings),
        support={**finding.support, **{("means", name): int(persons[i]) for i, name in enumerate(names)}},
        top_shares={**finding.top_shares, **{("means", name): float(top[i]) for i, name in enumerate(names)}},
    )


def _cautions(finding: Finding, fitted: Fitted, levels: Levels, names: Sequence[str]) -> list[str]:
    """Taxes and transfers can cancel, so a gap is measured against the absolute amounts. It must also exceed chance."""
    gap, size = np.abs(levels.sums[1] - levels.sums[0]), levels.absolute[0].copy()
    if reform := finding.fields.get("reform"):
        # The response offsets part of the mechanical change, and the whole gap ends up in what is left.
        size[-1] = np.clip(abs(reform["revenue"]["change"]) * levels.weight, _LEAST_NET * size[-1], size[-1])
    missed = (gap > _TOLERANCE * size) & (gap > 2.5 * np.sqrt(levels.squares))
    if not missed.any():
        return []
    words = [MEASURES[name] for name, off in zip(names, missed, strict=True) if off]
    listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
    remedy = "`wage_terms`, `wage_range`" if fitted.design.equation else "`wage`"
    return [
        f"The model misses {listed} by over {_TOLERANCE:.0%}, as the table of observed and predicted means shows. "
        "It is fitted to hours alone, and a reform's simulated effects may be as far off. Check that income is wage "
        f"times hours times `weeks`, and try other {remedy} or `grid`."
    ]


def _piece(fitted: Fitted, piece: Partition) -> Levels:
    size = len(MEASURES) - (fitted.design.spec.reform_year is None)
    blocks = (_block(fitted, people) for people in fitted.design.blocks(piece, choosers_only=True))
    return reduce(add, blocks, _summed(np.zeros((2, size, 0)), np.zeros(0)))


def _block(fitted: Fitted, people: pl.DataFrame) -> Levels:
    design, model = fitted.design, fitted.model
    income = matrix(people, [design.income])[0]
    known = np.isfinite(income)
    earnings = design.earnings(design.log_wages(people))
    observed = _amounts(fitted, people, np.where(known, income, 0))
    offered = _amounts(fitted, people, earnings)
    shares = model.probabilities(fitted.point, design.choosers(model, people, earnings - offered[1]))
    predicted = [(shares * amount).sum(axis=0).mean(axis=0) for amount in offered]
    return _summed(np.array([observed, predicted])[..., known], people[WEIGHT].to_numpy()[known])


def _amounts(fitted: Fitted, people: pl.DataFrame, earnings: Floats) -> list[Floats]:
    design = fitted.design
    tax = design.tax_due(people, earnings)
    if design.spec.reform_year is None:
        return [earnings, tax]
    new_tax = design.tax_due(people, earnings, reform=True)
    return [earnings, tax, np.where(np.isclose(new_tax, tax, rtol=1e-9), 0, new_tax - tax)]


def _summed(amounts: Floats, weights: Floats) -> Levels:
    """`amounts` is (observed and predicted, measures, people)."""
    parts = amounts * weights
    return Levels(
        float(weights.sum()),
        parts.sum(axis=2),
        np.abs(parts).sum(axis=2),
        ((parts[1] - parts[0]) ** 2).sum(axis=1),
        np.count_nonzero(parts[0], axis=1),
        np.abs(parts).max(axis=2, initial=0),
    )
