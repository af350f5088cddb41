"""A table of the law's own numbers, such as municipal rates, for a calculator or a base."""

from dataclasses import dataclass

import polars as pl

from eti_panel.engine.partitions import YEAR, find
from eti_panel.engine.plans import collect
from eti_panel.errors import DataError
from eti_panel.files.locate import locate
from eti_panel.files.read import Kind, column_names, read_table
from eti_panel.hints import quoted
from eti_panel.options.tax import ParametersOptions
from eti_panel.tax.filing import LAW_YEAR, TAXED
from eti_panel.tax.groups import Entries, spelled

_ENTRY = "__entry"


def parameter_names(options: ParametersOptions) -> list[str]:
    """From the headers alone."""
    names = (name for file in locate(options.files) for name in column_names(file, options))
    return [name for name in dict.fromkeys(names) if not find(name, [YEAR, *options.on])]


@dataclass(frozen=True)
class Parameters:
    on: tuple[str, ...]
    entries: Entries
    values: pl.DataFrame
    """One row for each entry."""

    @classmethod
    def read(cls, options: ParametersOptions) -> "Parameters":
        label, names = " ".join(["The table of parameters", *options.files.patterns]), parameter_names(options)
        on = tuple(name for name in options.on if name.lower() != YEAR)
        if not names:
            raise DataError(f"{label} has no column beside {quoted([YEAR, *on])}.")
        kinds: dict[str, Kind] = {YEAR: "integer", **dict.fromkeys([*on, *names], "any")}
        table = read_table(options.files, options, kinds)
        if gaps := [name for name in (YEAR, *on) if table[name].has_nulls()]:
            raise DataError(f"{label} has rows without a value for {quoted(gaps)}.")
        if (twice := table.select(YEAR, *on).is_duplicated()).any():
            raise DataError(
                f"{label} has two rows for the same {quoted([YEAR, *on])} in {table[YEAR].filter(twice)[0]}. "
                "If it holds several groups, name their columns in `on`."
            )
        keys = ((year, tuple(map(spelled, group))) for year, *group in table.select(YEAR, *on).iter_rows())
        return cls(on, Entries(label, on, keys), table.select(names))

    def beside(self, returns: pl.DataFrame) -> pl.DataFrame:
        """The returns with the parameters of their `year`, which is that of the law being applied."""
        rows = returns.lazy().with_columns(pl.col(YEAR).alias(LAW_YEAR), pl.lit(0.0).alias(TAXED))
        rows = self.entries.with_entry(rows, {name.lower(): name for name in returns.columns}, _ENTRY)
        return returns.hstack(self.values[collect(rows.select(_ENTRY)).to_series()])
