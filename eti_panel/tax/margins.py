"""From `[margins]` and `[columns]` to the amounts that move together."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.errors import EtiError, StudyError
from eti_panel.tax.filing import Direction

_PROBES = 64


def amount_of(margin: str, expression: str) -> tuple[str, float]:
    """The margin's column, and what one more unit adds to it: 1, or -1 for a column with a minus sign."""
    columns = sql.columns_in(expression)
    sign = _constant_slope(expression, {columns[0].lower(): 1.0}) if len(columns) == 1 else None
    if sign not in (1, -1):
        raise StudyError(f"[margins] {margin} must be one column, with or without a minus sign (found `{expression}`).")
    return columns[0], sign


def direction_of(margin: str, expression: str, derived: Mapping[str, str], taxed: set[str]) -> Direction:
    """A column of `[columns]` that is made from the margin's amount moves with it, such as an income that sums it."""
    column, sign = amount_of(margin, expression)
    slopes: dict[str, float | None] = {column.lower(): sign}
    for name, definition in derived.items():
        moving = {read: slopes[read] for read in map(str.lower, sql.columns_in(definition)) if read in slopes}
        if moving and name.lower() != column.lower():
            known = {read: slope for read, slope in moving.items() if slope is not None}
            slopes[name.lower()] = _constant_slope(definition, known) if known == moving else None
    for name in sorted(taxed & slopes.keys()):
        if slopes[name] is None:
            raise StudyError(
                f"[margins] {margin}: the tax reads '{name}', which [columns] makes from '{column}', and not as a "
                "plain sum. Write that formula in the layer's `base`, so that it is worked out anew on the margin. "
                "In with_columns, give a plain sum as one SQL text."
            )
    direction = {name: slope for name, slope in slopes.items() if slope and name in taxed}
    if not direction:
        raise StudyError(f"[margins] {margin}: no layer of the tax reads '{column}', so its rate would always be 0.")
    return direction


def sources_of(column: str, derived: Mapping[str, str]) -> set[str]:
    """All that a column of `[columns]` is made from, in lower case."""
    sources = {column.lower()}
    for name, definition in reversed(list(derived.items())):
        if name.lower() in sources:
            sources.update(map(str.lower, sql.columns_in(definition)))
    return sources - {column.lower()}


def is_amount(definition: str) -> bool:
    """False for a condition or a code, such as `labor > spouse_labor`."""
    try:
        return sql.evaluate(
            pl.DataFrame(dict.fromkeys(sql.columns_in(definition), (1.5,))), definition
        ).dtype.is_float()
    except EtiError:
        return True


def _constant_slope(expression: str, direction: Direction) -> float | None:
    """Tried on made-up amounts of both signs and every size. None where the slope is not the same for all."""
    rng = np.random.default_rng(0)
    amounts = {
        name: rng.choice([-1, 1], _PROBES) * 10 ** rng.uniform(0, 8, _PROBES) for name in sql.columns_in(expression)
    }
    more = {name: values + direction.get(name.lower(), 0) for name, values in amounts.items()}
    try:
        before, after = (sql.evaluate(pl.DataFrame(given), expression) for given in (amounts, more))
    except EtiError:
        return None
    if not before.dtype.is_float() or before.has_nulls() or after.has_nulls():
        return None
    slopes = (after - before).to_numpy()
    return round(float(np.median(slopes)), 6) if np.ptp(slopes) < 1e-6 else None
