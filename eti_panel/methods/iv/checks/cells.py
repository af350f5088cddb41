"""Whether the cells behind `z_cell` can carry an instrument."""

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR, Partition
from eti_panel.estimators.arrays import Floats
from eti_panel.methods.iv.checks.verdict import Verdict
from eti_panel.methods.iv.models import SELF_AND_CELL, CellFacts, Model
from eti_panel.methods.iv.solution import Solution
from eti_panel.methods.iv.variables import Variables
from eti_panel.panel.panel import Panel

CELL = "log_income_cell"
"""It tells the cells apart, also in a panel that was read from files."""
_COLUMNS = (YEAR, "log_income", "z_synthetic", "z_cell", CELL)
_COMPARED = 50_000
_UNSEEN = 0.05
_LEAST_LAW = 0.25
_SMALLEST_CELL = 10
_LARGEST_SELF_SHARE = 0.02


def cell_facts(variables: Variables) -> CellFacts | None:
    """Each partition is a random share of the people. Reading stops once more of them would show nothing new."""
    if not variables.has(*_COLUMNS):
        return None
    panel, counts, gaps, read = variables.panel, pl.DataFrame(), np.zeros(2), 0
    apart = panel.options.leave_one_out
    for parts in (panel.parts[:1], panel.parts[1:]):
        for more, more_gaps, differs in variables.workers.map(_partition, parts):
            counts = pl.concat([counts, more]).group_by(CELL).sum()
            gaps, apart = gaps + more_gaps, apart or differs
        sizes, read = np.sort(counts.get_column("count").to_numpy()), read + sum(part.rows for part in parts)
        # Where few cells have been seen only once, few are still unseen.
        if read >= _COMPARED and np.mean(sizes == 1) < _UNSEEN:
            break
    if not len(sizes):
        return None
    scale = panel.summary.rows / read
    typical = round(sizes[np.searchsorted(sizes.cumsum(), sizes.sum() / 2)] * scale)
    return CellFacts(gaps[0] / gaps[1] if gaps[1] else None, typical, 0 if apart else len(sizes) / sizes.sum() / scale)


def _partition(part: Partition) -> tuple[pl.DataFrame, Floats, bool]:
    """The pairs in each cell; the gaps between some neighbors in income; whether `z_cell` differs inside a cell."""
    frame = part.read(_COLUMNS)
    counts = frame.get_column(CELL).drop_nulls().value_counts().cast({"count": pl.Int64})
    # A prime step does not fall in with the number of a person's rows, which would pick one year.
    step = next(step for step in (1, 11, 31, 101, part.rows) if step * _COMPARED >= part.rows)
    some = frame.gather_every(step).drop_nulls().sort(YEAR, "log_income")
    theirs, cells = (pl.col(name).diff().over(YEAR) for name in ("z_synthetic", "z_cell"))
    gaps = some.select((theirs * cells).sum(), (cells * cells).sum()).to_numpy()[0]
    return counts, gaps, some.n_unique([CELL, "z_cell"]) > some.n_unique([CELL])


def of_cells(model: Model, solution: Solution, panel: Panel) -> Verdict:
    if "cell" not in model.case.spec.instrument:
        return Verdict()
    assert model.checks
    facts, warnings = model.checks.cells, []
    tiny = facts is not None and facts.typical_size < _SMALLEST_CELL
    # The noise in tiny cells' means drowns even large differences in law.
    if facts and facts.law_share is not None and facts.law_share < _LEAST_LAW / (10 if tiny else 1):
        warnings.append(
            "The cells hardly differ in law: at the same income, people in different cells get nearly the same change "
            "in their rate. So the instrument compares cells by their incomes, and any trend of a cell passes for a "
            'response. Put a column in `cell` on which the law depends, or use instrument = "lag2".'
        )
    if tiny:
        warnings.append(
            f"The cells are tiny: most pairs are in one with fewer than {_SMALLEST_CELL} pairs, whose mean follows a "
            "few people's incomes. Use fewer or coarser columns in `cell`, or set `min_cell_size` in [panel]."
        )
    if free := _not_absorbed(model, panel):
        warnings.append(
            f"The cells' columns are not absorbed: {', '.join(free)}. Steady differences in growth between the cells "
            "can then pass for a response. Add them to `absorb`."
        )
    if facts and facts.self_weight and (share := _self_share(solution, facts)) > _LARGEST_SELF_SHARE:
        warnings.append(
            f"Each pair is part of its own cell's mean, and that makes about {min(share, 1):.0%} of the first stage. "
            "It brings the pair's own income shock back into the instrument. Set leave_one_out = true in [panel]."
        )
    return Verdict(warnings=tuple(warnings))


def _not_absorbed(model: Model, panel: Panel) -> list[str]:
    sample = model.sample
    if sample.within_person:
        return []
    dummies = [term.columns for term in model.named_controls if term.has_dummies and None not in term.levels]
    held = {name.lower() for key in (*sample.absorb, sample.by, *dummies) for name in key}
    return [name for name in panel.options.cell if name.lower() not in {*held, CELL}]


def _self_share(solution: Solution, facts: CellFacts) -> float:
    """The part of the covariance of `z_cell` with the regressor that comes from each pair's own term."""
    assert solution.inference and solution.absorbed
    fit = solution.inference.fit
    regressor = fit.space.gram @ fit.space.net(fit.regressors[:, 0], fit.control_basis)
    alone, whole = regressor @ solution.absorbed.series(SELF_AND_CELL)
    return float(abs(facts.self_weight * alone / whole)) if whole else 0.0
