"""Files with one row a person and one column a year."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.files.names import by_name, folded
from eti_panel.hints import nearest


@dataclass(frozen=True)
class Spread:
    """Where one file keeps the wide columns."""

    years: dict[int, dict[str, str]]
    """For each year: each new column, folded, and the file's column that holds it."""

    @classmethod
    def of(cls, names: Sequence[str], patterns: Mapping[str, str], label: str) -> "Spread":
        years: dict[int, dict[str, str]] = {}
        for new, pattern in patterns.items():
            expression = re.compile(re.escape(folded(pattern)).replace(r"\{year\}", "([0-9]{4})"))
            for name in names:
                if match := expression.fullmatch(folded(name)):
                    years.setdefault(int(match[1]), {})[folded(new)] = name
        if not years:
            pattern = next(iter(patterns.values()))
            raise DataError(
                f"{label} has no column like '{pattern}', with a year of four digits.{nearest(pattern, names)}"
            )
        return cls(dict(sorted(years.items())))

    @property
    def stems(self) -> dict[str, str]:
        """The new column that each yearly column feeds."""
        return {name: new for own in self.years.values() for new, name in own.items()}

    def long_names(self, names: Sequence[str], patterns: Mapping[str, str]) -> list[str]:
        """The columns that the file would have in long form."""
        stems = self.stems
        made = [YEAR, *(new for new in patterns if folded(new) in stems.values())]
        return [*made, *(name for name in names if name not in stems and folded(name) not in map(folded, made))]

    def gaps(self) -> dict[str, list[int]]:
        """The years in which a wide column is absent while another is there."""
        lacking = {new: [year for year, own in self.years.items() if new not in own] for new in self.stems.values()}
        return {new: years for new, years in lacking.items() if years}

    def widen(self, settings: Mapping[str, object]) -> dict[str, object]:
        """Settings by column, with those of a new column given to each of its yearly columns."""
        known = by_name(settings)
        return {**{name: known[new] for name, new in self.stems.items() if new in known}, **settings}

    def stack(self, batch: pl.DataFrame, columns: Sequence[str]) -> Iterator[tuple[pl.DataFrame, int]]:
        """Each year's rows that have a value in some wide column, and the count of those that have none."""
        stems, spelled = self.stems, {folded(name): name for name in columns}
        fixed = [column for column in batch if column.name not in stems]
        for year, own in self.years.items():
            values = [batch.get_column(name).alias(spelled[new]) for new, name in own.items() if new in spelled]
            present = pl.select(pl.any_horizontal(batch[name].is_not_null() for name in own.values())).to_series()
            rows = pl.DataFrame([*fixed, *values]).filter(present)
            yield rows.with_columns(pl.lit(year, pl.Int64).alias(YEAR)), batch.height - rows.height
