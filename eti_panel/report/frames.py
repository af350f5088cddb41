"""Estimates as Polars frames at full precision, for Python and the CSV files."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from eti_panel.report.reported import Reported


def main_frame(estimates: Sequence[Reported]) -> pl.DataFrame:
    """The estimates; where there are only summary statistics, those."""
    if estimates and all(estimate.table_only for estimate in estimates):
        return statistics_frame(estimates)
    return estimates_frame([estimate for estimate in estimates if not estimate.table_only])


def estimates_frame(estimates: Sequence[Reported]) -> pl.DataFrame:
    numbers = dict.fromkeys(("elasticity", "se", "ci_low", "ci_high"), pl.Float64)
    common = pl.DataFrame(
        [(row.name, row.kind, row.elasticity, row.se, *(row.ci or (None, None)), row.n) for row in estimates],
        {"name": pl.String, "kind": pl.String, **numbers, "n": pl.Int64},
        orient="row",
    )
    single = (key for row in estimates for key, value in row.fields.items() if isinstance(value, int | float | str))
    values = common.with_columns(
        *(_column(key, [row.fields.get(key) for row in estimates]) for key in dict.fromkeys(single)),
        pl.Series("warnings", [" ".join(row.warnings) or None for row in estimates], pl.String),
    )
    groups = _group_columns([row.group for row in estimates], values.columns)
    return pl.DataFrame([*values.get_columns()[:2], *groups, *values.get_columns()[2:]])


def statistics_frame(estimates: Sequence[Reported]) -> pl.DataFrame:
    """The rows of analyses that are only a table: its first column, the columns of `by`, and then the rest."""
    shown = [estimate for estimate in estimates if estimate.fields.get("rows")]
    if not shown:
        return pl.DataFrame()
    several = len({estimate.name for estimate in shown}) > 1
    labels, rows = stack(
        [pl.DataFrame(estimate.fields["rows"], infer_schema_length=None) for estimate in shown],
        [{"analysis": estimate.name, **estimate.group} if several else estimate.group for estimate in shown],
    )
    first, *rest = rows.get_columns()
    return pl.DataFrame([first, *labels, *rest])


def bins_frame(estimates: Sequence[Reported]) -> pl.DataFrame | None:
    found = [(estimate, estimate.bins) for estimate in estimates if estimate.bins is not None]
    if not found:
        return None
    several = len({estimate.name for estimate, _ in found}) > 1
    frames = [bins.with_columns(name=pl.lit(estimate.name)) if several else bins for estimate, bins in found]
    groups = [{key: value for key, value in estimate.group.items() if key != "year"} for estimate, _ in found]
    labels, bins = stack(frames, groups)
    return bins.hstack(labels)


def stack(frames: Sequence[pl.DataFrame], groups: Sequence[Mapping[str, Any]]) -> tuple[list[pl.Series], pl.DataFrame]:
    """The frames of several groups as one, and the columns that say which group each row belongs to."""
    rows = pl.concat(frames, how="diagonal_relaxed")
    place = [number for number, frame in enumerate(frames) for _ in range(frame.height)]
    return [column.gather(place) for column in _group_columns(groups, rows.columns)], rows


def _group_columns(groups: Sequence[Mapping[str, Any]], taken: Sequence[str]) -> list[pl.Series]:
    """A column for each column of `by`, renamed if one of ours has its name."""
    columns: list[pl.Series] = []
    for key in dict.fromkeys(key for group in groups for key in group):
        name = key
        while name in (*taken, *(column.name for column in columns)):
            name = f"group_{name}"
        columns.append(_column(name, [group.get(key) for group in groups]))
    return columns


def _column(name: str, values: Sequence[Any]) -> pl.Series:
    return pl.Series(name, [None if isinstance(value, list | dict) else value for value in values], strict=False)
