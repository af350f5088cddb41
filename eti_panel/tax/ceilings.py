"""A schedule's `upper`: each bracket ends where the next starts, and above the last the rate is 0."""

import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError

_ONE_UNIT = 1 + 1e-9
_NO_LIMIT = [10.0**digits - short for digits in range(7, 16) for short in (1, 0.01)]
_NO_LIMIT += [10.0**digits for digits in range(9, 100)]
"""Seven or more nines, or a one with nine or more zeros."""
_PERHAPS_NO_LIMIT = [99_999.0, 999_999.0]


def with_ceilings(frame: pl.DataFrame, keys: list[str], label: str, warnings: list[str]) -> pl.DataFrame:
    """Without `upper`, and with a bracket at 0% from each ceiling. `keys` are the year and the groups' columns."""
    lower, upper = pl.col("lower"), pl.col("upper")
    if "lower" not in frame:
        frame = frame.sort("upper", nulls_last=True).with_columns(lower=upper.shift(fill_value=0.0).over(keys))
    # The first bracket may be typed as nothing but its end.
    first = lower.is_null() & (upper == upper.min().over(keys))
    frame = frame.with_columns(lower=pl.when(first).then(0.0).otherwise(lower)).sort("lower", maintain_order=True)
    if frame["lower"].has_nulls() or frame.select(*keys, "lower").is_duplicated().any():
        # Each of these has a refusal of its own, further on.
        return frame.drop("upper")
    following = lower.shift(-1).over(keys)
    faults = {
        "a bracket whose `upper` is not above its `lower`": (upper < lower) | ((upper == lower) & following.is_null()),
        "a bracket whose `upper` is above the next `lower`": upper > following,
        "a gap between an `upper` and the next `lower`. If no tax is due there, add a row with the rate 0": (
            following - upper > _ONE_UNIT
        ),
    }
    for fault, rows in faults.items():
        if (found := frame.filter(rows)).height:
            raise DataError(f"{label} has, in {found[YEAR][0]} after the `lower` {found['lower'][0]:,.12g}, {fault}.")
    taxed = pl.any_horizontal(pl.col(name) != 0 for name in ("rate", "rate_end") if name in frame)
    last = frame.filter(following.is_null() & upper.is_not_null() & ~upper.is_in(_NO_LIMIT) & taxed)
    if last["upper"].is_in(_PERHAPS_NO_LIMIT).any():
        warnings.append(
            f"{label} ends at a run of nines, above which the rate is 0. If that stands for no limit, leave `upper` "
            "blank or list it under `missing`."
        )
    return pl.concat([frame.drop("upper"), last.select(*keys, lower=upper, rate=0.0)], how="diagonal")
