"""What the first rows of a table show, and the part that each of its columns seems to play."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from eti_panel.files.locate import InputFile
from eti_panel.files.read import Labels
from eti_panel.files.years import IN_NAME, YEAR_NAMES, Period, periods_of, years_in_names

_IDS = (
    r"p?id|pnr|cpr|ssn|tin|l[oö]pe?nr|rinpersoons?|(person|pers|indiv|individual|taxpayer|case)_?(id|nr|no|number|key)"
)
_ID_LABELS = r"(\w+ed |unique )?((person(al)?|individual|taxpayer|respondent|case) ?(id|n[ru]|no\b)|id\b).*"
_INCOMES = (
    "taxable[ _]?income.*",
    "income",
    ".*(taxable|skattepl|beskattningsbar|steuerpfl|belastba|imposable).*",
    r"(total|gross|personal)[ _]income.*",
    ".*(income|indk|inkom|inntekt|einkomm|revenu|earn|wage|salar|brut).*",
)
_YEARS = "|".join(YEAR_NAMES).replace(" ", "[ _]?")
_WEIGHTS = r"(sampl(e|ing)[ _]?|person[ _]?)?(weight|wgt|wt|v(ae|æ)gt|vikt|gewicht)"


@dataclass
class Table:
    """Files whose names differ only in a year or a number, or one sheet of them."""

    patterns: list[str]
    sheet: str | None = None
    files: list[InputFile] = field(default_factory=list)
    samples: dict[str, pl.Series] = field(default_factory=dict)
    """The first values of each column, in the first file that has any."""
    labels: dict[str, Labels] = field(default_factory=dict)
    holders: dict[str, list[str]] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    unread: str | None = None
    """Why it does not open as a plain table."""
    periods: dict[str, Period] = field(default_factory=dict)
    """What `{year}` stands for in `patterns`."""

    @property
    def title(self) -> str:
        more = " and others" if self.patterns[1:] else ""
        return f"{self.patterns[0]}{more}" + (f", sheet '{self.sheet}'" if self.sheet else "")

    @property
    def size(self) -> int:
        return sum(file.path.stat().st_size for file in self.files if file.path)

    def find(self, pattern: str, names: Iterable[str] | None = None) -> list[str]:
        expression = re.compile(pattern, re.IGNORECASE)
        return [name for name in (self.samples if names is None else names) if expression.fullmatch(name)]

    def labelled(self, pattern: str, names: Iterable[str] | None = None) -> list[str]:
        expression = re.compile(pattern, re.IGNORECASE)
        return [name for name in (self.samples if names is None else names) if expression.fullmatch(self.label(name))]

    def label(self, name: str) -> str:
        return self.labels.get(self._column(name), Labels()).variable or ""

    @cached_property
    def year(self) -> str | None:
        for named in (self.find("year"), self.find(_YEARS), self.labelled(f"(calendar )?({_YEARS})")):
            if named:
                return named[0]
        for name in self.find("fy|period|wave|date|time"):
            values = self.samples[name].drop_nulls().cast(pl.String).unique()
            years = [period.year for period in periods_of(values).values() if 1900 < period.year < 2100]
            # Dates of birth or of events are many to a year.
            if len(set(years)) == len(values) > 0:
                return name
        return None

    @cached_property
    def yearly_columns(self) -> dict[str, dict[str, Period]]:
        """Each pattern such as `earn_{year}` that several columns fit, and their years."""
        spelled: dict[str, dict[str, str]] = {}
        for name in self.samples:
            for match in re.finditer(IN_NAME, name):
                spelled.setdefault(f"{name[: match.start()]}{{year}}{name[match.end() :]}", {})[match[0]] = name
        found = {}
        for pattern, names in spelled.items():
            periods = years_in_names(names) if len(names) > 1 else {}
            years = Counter(period.year for period in periods.values())
            # Of two digits, only a run of years is told from numbered items.
            plain = all(len(spelling) > 2 for spelling in periods) or (len(years) > 2 and _is_run(years))
            if len(years) > 1 and max(years.values()) == 1 and plain and 1900 < min(years) <= max(years) < 2100:
                found[pattern] = {names[spelling]: period for spelling, period in periods.items()}
        return found

    @cached_property
    def wide(self) -> dict[str, str]:
        if self.periods or self.year:
            return {}
        taken = set(map(str.lower, self.samples))
        stems = {re.sub(r"[\W_]*\{year\}", "", form).strip("_") or "income": form for form in self.yearly_columns}
        return {f"{stem}_by_year" if stem.lower() in taken else stem: form for stem, form in stems.items()}

    @cached_property
    def named_ids(self) -> list[str]:
        """Statistics Netherlands keys a person by two columns."""
        return self.find("rinpersoons?") or self.find(_IDS)[:1] or self.labelled(_ID_LABELS)[:1]

    @cached_property
    def ids(self) -> list[str]:
        yearly = {name for columns in self.yearly_columns.values() for name in columns}
        varied = (
            name
            for name, values in self.samples.items()
            if values.dtype in (pl.Int64, pl.String) and name not in (self.year, self.named_income)
            if name not in yearly and 50 * values.n_unique() > values.len()
        )
        return self.named_ids or [name for name in [next(varied, None)] if name]

    @cached_property
    def named_incomes(self) -> list[str]:
        """The columns whose name or label comes closest to taxable income, the largest first."""
        names = [name for name in self._amounts if self.wide.get(name) != "{year}"]
        for pattern in _INCOMES:
            if named := dict.fromkeys([*self.find(pattern, names), *self.labelled(pattern, names)]):
                return sorted(named, key=self._magnitude, reverse=True)
        return []

    @property
    def named_income(self) -> str | None:
        return next(iter(self.named_incomes), None)

    @cached_property
    def income(self) -> str | None:
        """Failing a name or a label, the column with the largest numbers."""
        sizes = {name: size for name in self._amounts if name not in self.ids and (size := self._magnitude(name))}
        return self.named_income or max(sizes, key=sizes.__getitem__, default=None)

    def _magnitude(self, name: str) -> float:
        """The mean, with 0 for a missing value."""
        values = self.samples[self._column(name)]
        return float(np.abs(values.fill_null(0).to_numpy()).mean()) if values.dtype.is_numeric() and len(values) else 0

    @property
    def weight(self) -> str | None:
        return next(iter(self.find(_WEIGHTS) or self.labelled(_WEIGHTS)), None)

    @cached_property
    def _amounts(self) -> list[str]:
        """Not a column such as 'income group', whose codes have labels."""
        names = [*self.wide] or [name for name in self.samples if name not in (*self.named_ids, self.year)]
        labels = {name: self.labels.get(self._column(name), Labels()) for name in names}
        return [name for name in names if len(labels[name].values) - len(labels[name].missing_codes) < 2]

    def _column(self, name: str) -> str:
        """For a wide column, the first of its yearly ones."""
        return name if name in self.samples else next(iter(self.yearly_columns[self.wide[name]]))


def _is_run(years: Iterable[int]) -> bool:
    ordered = sorted(years)
    return any(ordered == list(range(ordered[0], ordered[-1] + 1, step)) for step in (1, 2))
