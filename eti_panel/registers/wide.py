"""Files with one row a person and one column a year."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.files.names import by_name, folded
from eti_panel.files.years import years_in_names
from eti_panel.hints import nearest


@dataclass(frozen=True)
class Spread:
    """Where one file keeps the wide columns."""

    years: dict[int, dict[str, str]]
    """For each year: each new column, folded, and the file's column that holds it."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Sequence[str], patterns: Mapping[str, str], label: str) -> "Spread":
        years: dict[int, dict[str, str]] = {}
        doubts: set[str] = set()
        for new, pattern in patterns.items():
            expression = re.compile(re.escape(folded(pattern)).replace(r"\{year\}", "((?:fy ?)?[0-9].*)"))
            spelled = {match[1]: name for name in names if (match := expression.fullmatch(folded(name)))}
            for spelling, period in years_in_names(spelled).items():
                name = spelled[spelling]
                if (first := years.setdefault(period.year, {}).setdefault(folded(new), name)) != name:
                    raise DataError(
                        f"{label}: both '{first}' and '{name}' fit '{pattern}' with the year {period.year}."
                    )
                doubts.update(filter(None, [period.doubt]))
        if not years:
            pattern = next(iter(patterns.values()))
            hint = nearest(pattern, names)
            raise DataError(f"{label} has no column like '{pattern}', with a year such as 2001, 01 or 2001_02.{hint}")
        warnings = tuple(f"{label}: the names of the `wide` columns hold {doubt}." for doubt in sorted(doubts))
        return cls(dict(sorted(years.items())), warnings)

    @property
    def stems(self) -> dict[str, str]:
        """The new column that each yearly column feeds."""
        return {name: new for yearly in self.years.values() for new, name in yearly.items()}

    def long_names(self, names: Sequence[str], patterns: Mapping[str, str]) -> list[str]:
        """The columns that the file would have in long form."""
        stems = self.stems
        made = [YEAR, *(new for new in patterns if folded(new) in stems.values())]
        return [*made, *(name for name in names if name not in stems and folded(name) not in map(folded, made))]

    def gaps(self) -> dict[str, list[int]]:
        """The years in which a wide column is absent while another is there."""
        lacking = {
            new: [year for year, yearly in self.years.items() if new not in yearly] for new in self.stems.values()
        }
        return {new: years for new, years in lacking.items() if years}

    def widen(self, settings: Mapping[str, object]) -> dict[str, object]:
        """Settings by column, with those of a new column given to each of its yearly columns."""
        known = by_name(settings)
        return {**{name: known[new] for name, new in self.stems.items() if new in known}, **settings}

    def stack(self, batch: pl.DataFrame, columns: Sequence[str]) -> Iterator[tuple[pl.DataFrame, int]]:
        """Each year's rows that have a value in some wide column, and the count of those that have none."""
        stems, spelled = self.stems, {folded(name): name for name in columns}
        fixed = [column for column in batch if column.name not in stems]
        for year, yearly in self.years.items():
            values = [batch.get_column(name).alias(spelled[new]) for new, name in yearly.items() if new in spelled]
            present = pl.select(pl.any_horizontal(batch[name].is_not_null() for name in yearly.values())).to_series()
            rows = pl.DataFrame([*fixed, *values]).filter(present)
            yield rows.with_columns(pl.lit(year, pl.Int64).alias(YEAR)), batch.height - rows.height
