"""Signs that a column does not hold what the study takes it to hold."""

from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias, cast

import numpy as np
import polars as pl

from eti_panel.files.values import Kind

Signs: TypeAlias = Counter[tuple[str, str]]
"""Rows by column and sign."""
_NINES = [sign * (10.0**digits - 1) for digits in range(7, 16) for sign in (1, -1)]
_NINES += [float(np.float32(nines)) for nines in _NINES]
"""Also as Stata's `float` stores them, which makes 1e9 of nine nines."""


def count_signs(batch: pl.DataFrame, kinds: Mapping[str, Kind], typed: bool) -> Signs:
    signs: Signs = Counter()
    for column in batch:
        name, kind = column.name, kinds[column.name]
        if kind in ("any", "label") and column.dtype == pl.String and not typed:
            signs[name, "numbers"] = int(column.str.contains(r"^[-+]?[0-9][0-9., ]*$").sum())
            signs[name, "codes"] = int(column.str.starts_with("0").any() and column.str.contains("^0[0-9]").any())
            signs[name, "words"] = column.count() - signs[name, "numbers"]
        elif kind not in ("id", "integer") and column.dtype.is_numeric() and column.count():
            low, high = cast(float, column.min()), cast(float, column.max())
            if max(-low, high) >= _NINES[0]:
                signs[name, "nines"] = int(column.cast(pl.Float64).is_in(_NINES).sum())
    return signs


def nines_warning(name: str) -> str:
    return f"'{name}' holds long runs of nines. If they stand for a missing value, list them under `missing`."


def sign_warnings(signs: Signs) -> list[str]:
    warnings = []
    for name in sorted({name for name, _ in signs}):
        if signs[name, "nines"] > 1:
            warnings.append(nines_warning(name))
        if signs[name, "words"] < signs[name, "numbers"] and (signs[name, "words"] or not signs[name, "codes"]):
            warnings.append(
                f"'{name}' is read as text, since some values do not read as numbers. If they stand for a missing "
                f'value, list them under `missing`; if the column is a code, set types = {{ {name} = "text" }}.'
            )
    return warnings
