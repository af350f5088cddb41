"""The two fractiles of repeated cross sections: their percentiles, and their incomes and rates in each year."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey, split
from eti_panel.engine.levels import locate
from eti_panel.engine.partitions import YEAR, Partition
from eti_panel.engine.sums import add_into
from eti_panel.engine.weighted_quantiles import weighted_quantiles
from eti_panel.engine.workers import Workers
from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.methods.reform import groups
from eti_panel.methods.reform.options import PERCENTILE, ReformOptions
from eti_panel.methods.reform.plan import REAL, WEIGHT, Plan

RATE = "__rate"
_TAILS = ("weight", "persons_above", "weight_above", "income_above", "taxed_above", "weight_at", "rate_at")


@dataclass(frozen=True)
class Fractiles:
    """The arrays' first axes are the cell, the group (control, treated) and the boundary (lower, upper)."""

    cells: pl.DataFrame
    """The years of each group of `by`."""
    percentiles: Ints
    quantiles: Floats
    rates_at: Floats
    totals: Floats
    """With shape (cells, groups, 2): a fractile's income a head of the whole cell, and that times its rate."""
    usable: Bools
    """Whether both fractiles have people and a positive income."""

    @classmethod
    def of(
        cls, plan: Plan, parts: Sequence[Partition], ranges: Mapping[GroupKey, Ints], workers: Workers
    ) -> "Fractiles":
        """`ranges` gives the percentiles of a group of `by`."""
        keys = (*plan.groups, YEAR)
        found = weighted_quantiles(
            workers, parts, partial(_incomes, keys), lambda key: list(ranges[key[:-1]].ravel() / 100)
        )
        cells = pl.DataFrame(list(found), parts[0].read(keys).schema, orient="row")
        percentiles = np.array([ranges[key[:-1]] for key in found]).reshape(-1, 2, 2)
        quantiles = np.array(list(found.values())).reshape(-1, 2, 2)
        sums = workers.total(partial(_tails, cells, quantiles), parts, "Reform: fractiles")
        weight, persons, above, income, taxed, near, near_rate = sums
        rates_at = near_rate / near
        # The people at a boundary are split, so that a fractile has exactly its share.
        at_boundary = ((1 - percentiles / 100) * weight - above) * quantiles
        tails = np.stack([income + at_boundary, taxed + at_boundary * rates_at], axis=-1) / weight[..., None]
        totals = tails[:, :, 0] - tails[:, :, 1]
        usable = (persons[..., 0] > persons[..., 1]) & (totals[..., 0] > np.maximum(totals[..., 1], 0))
        return cls(cells, percentiles, quantiles, rates_at, totals, usable.all(axis=1))


def given_ranges(spec: ReformOptions) -> Ints:
    """From the conditions on whole percentiles."""
    group = groups.by_conditions(spec, pl.DataFrame({PERCENTILE: np.arange(100)}))
    ranges = []
    for side, key in ((groups.CONTROL, "control"), (groups.TREATED, "treated")):
        inside = np.flatnonzero(group == side)
        if not len(inside):
            raise EstimationError(f"the {key} group is empty: no whole {PERCENTILE} from 0 to 99 meets `{key}`")
        if np.ptp(inside) >= len(inside):
            raise StudyError(f"[[reform]] '{spec.name}': `{key}` must be one unbroken range of {PERCENTILE}.")
        ranges.append([inside[0], inside[-1] + 1])
    return np.array(ranges)


def law_ranges(plan: Plan, parts: Sequence[Partition], sign: int, workers: Workers) -> dict[GroupKey, Ints]:
    """For each group of `by`, the percentiles of the reference year in which the law makes most people one or other."""
    series = partial(_reference_incomes, plan)
    edges = weighted_quantiles(workers, parts, series, lambda _: [percent / 100 for percent in range(1, 100)])
    weights: dict[GroupKey, Floats] = {}
    for found in workers.map(partial(_groups_by_percentile, plan, sign, edges), parts):
        add_into(weights, found)
    ranges = {}
    for key, (neither, control, treated) in weights.items():
        # Tied incomes leave percentiles empty, and these go with the ties below them.
        filled = np.maximum.accumulate(np.where(neither + control + treated > 0, np.arange(100), 0))
        majorities = (control > neither + treated, treated > neither + control)
        ranges[key] = np.array([_longest_run(most[filled]) for most in majorities])
    return ranges


def _longest_run(inside: Bools) -> Ints:
    runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    return runs[np.diff(runs).argmax()] if len(runs) else np.zeros(2, np.int64)


def _incomes(keys: Sequence[str], part: Partition) -> Iterator[tuple[GroupKey, Floats, Floats]]:
    for key, rows in split(part.read([*keys, REAL, WEIGHT]), keys):
        yield key, rows[REAL].to_numpy(), rows[WEIGHT].to_numpy()


def _reference_incomes(plan: Plan, part: Partition) -> Iterator[tuple[GroupKey, Floats, Floats]]:
    for key, incomes, weights in _incomes([*plan.groups, YEAR], part):
        if key[-1] == plan.reference:
            yield key[:-1], incomes, weights


def _groups_by_percentile(
    plan: Plan, sign: int, edges: Mapping[GroupKey, Floats], part: Partition
) -> dict[GroupKey, Floats]:
    frame = part.read().filter(pl.col(YEAR) == plan.reference)
    frame = frame.with_columns(pl.Series("__law", groups.by_law(plan, frame, sign) + 1))
    found = {}
    for key, rows in split(frame, plan.groups):
        if rows.height:
            place = 100 * rows["__law"].to_numpy() + np.searchsorted(edges[key], rows[REAL].to_numpy())
            found[key] = np.bincount(place, rows[WEIGHT].to_numpy(), 300).astype(float).reshape(3, 100)
    return found


def _tails(cells: pl.DataFrame, quantiles: Floats, part: Partition) -> Floats:
    sums = np.zeros((len(_TAILS), cells.height, 4))
    if part.rows:
        frame = part.read([*cells.columns, REAL, WEIGHT, RATE])
        rows = frame.select(cell=locate(cells, frame), income=REAL, weight=WEIGHT, rate=RATE)
        cell, boundary = np.divmod(np.arange(quantiles.size), 4)
        bounds = pl.DataFrame({"cell": cell, "boundary": boundary, "quantile": quantiles.ravel()})
        tails = sql.query("fractile_tails", {"rows": rows, "bounds": bounds})
        values = tails.select(_TAILS).cast(pl.Float64).fill_null(0).to_numpy().T
        sums[:, tails["cell"].to_numpy(), tails["boundary"].to_numpy()] = values
    return sums.reshape(len(_TAILS), -1, 2, 2)
