"""Sort files into tables, and guess the part that each table and column plays."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from glob import escape
from pathlib import Path

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files.locate import InputFile, locate
from eti_panel.files.read import Reader
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions

_SAMPLE_ROWS = 2_000
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_IDS = (
    r"p?id|pnr|cpr|ssn|tin|l[oö]pe?nr|rinpersoons?|(person|pers|indiv|individual|taxpayer|case)_?(id|nr|no|number|key)"
)
_INCOMES = (
    "taxable_?income",
    "income",
    ".*taxable.*",
    ".*(income|indk|inkom|inntekt|einkomm|revenu).*",
    ".*(earn|wage|brut).*",
)
_YEARS = r"year|yr|tax_?year|aar|år|ar|jaar|jahr|annee|année|vuosi"


@dataclass
class Table:
    """Files whose names differ only in a year or a number."""

    patterns: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    samples: dict[str, pl.Series] = field(default_factory=dict)
    """The first values of each column, in the first file that has any."""
    holders: dict[str, list[str]] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    def find(self, pattern: str) -> list[str]:
        return [name for name in self.samples if re.fullmatch(pattern, name, re.IGNORECASE)]

    @property
    def dated(self) -> bool:
        return all("{year}" in pattern for pattern in self.patterns)

    @property
    def year(self) -> str | None:
        return next(iter(self.find("year") or self.find(_YEARS)), None)

    @property
    def wide(self) -> dict[str, str]:
        patterns = [_YEAR.sub("{year}", name, count=1) for name in self.samples if _YEAR.search(name)]
        repeated = [own for own in dict.fromkeys(patterns) if patterns.count(own) > 1]
        stems = {re.sub(r"[\W_]*\{year\}", "", own).strip("_") or "income": own for own in repeated}
        return {} if self.dated or self.year else stems

    @property
    def ids(self) -> list[str]:
        """Statistics Netherlands keys a person by two columns."""
        named = self.find(_IDS)
        whole = (name for name, own in self.samples.items() if own.dtype in (pl.Int64, pl.String) and name != self.year)
        varied = (name for name in whole if 50 * self.samples[name].n_unique() > self.samples[name].len())
        return self.find("rinpersoons?") or named[:1] or list(varied)[:1]

    def income(self, by_name: bool = False) -> str | None:
        names = [*self.wide] or [name for name in self.samples if name not in (*self.ids, self.year)]
        for pattern in _INCOMES:
            if named := [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]:
                return named[0]
        sizes = {name: own.abs().to_numpy().mean() for name in names if (own := self._numbers(name)).len()}
        return None if by_name else max(sizes, key=sizes.__getitem__, default=next(iter(self.wide), None))

    def _numbers(self, name: str) -> pl.Series:
        sample = self.samples.get(name, pl.Series())
        return sample.drop_nulls() if sample.dtype.is_numeric() else pl.Series()


def survey(given: Sequence[str], folder: Path) -> list[Table]:
    """The patterns are relative to `folder`, where the study file will be."""
    groups: dict[str, list[tuple[str, Path]]] = {}
    for item in given:
        paths = [Path(item)] if Path(item).is_dir() else [f.path for f in locate(Source((item,), Path.cwd())) if f.path]
        for path in paths:
            name = _relative(path.resolve(), folder)
            groups.setdefault(re.sub(r"\d+|\.[\w.]+$", "", name.lower()), []).append((name, path))
    return [_table([name for name, _ in group], folder) for group in groups.values()]


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        # On Windows, another drive.
        return path.as_posix()


def _table(names: list[str], folder: Path) -> Table:
    table = Table(names)
    for file in locate(Source(tuple(names), folder)):
        _look_at(file, table)
    yearly = list(dict.fromkeys(map(_with_year, names)))
    if all("{year}" in own for own in yearly) and not table.wide:
        matched = locate(Source(tuple(yearly), folder))
        # With a year column of their own, the files need no pattern that would bring in others.
        if not table.year or (len(matched) == len(names) > 1 and table.samples[table.year].n_unique() == 1):
            table.patterns = yearly
    return table


def _with_year(name: str) -> str:
    years = list(_YEAR.finditer(name))
    if not years:
        return name
    return f"{escape(name[: years[-1].start()])}{{year}}{escape(name[years[-1].end() :])}"


def _look_at(file: InputFile, table: Table) -> None:
    reader = Reader(file, ReaderOptions())
    table.files.append(file.label)
    spelling = {name.lower(): name for name in table.samples}
    names = [spelling.setdefault(name.lower(), name) for name in reader.names]
    for name in names:
        table.holders.setdefault(name, []).append(file.label)
    new = [name for name in names if not table.samples.get(name, pl.Series()).count()]
    table.samples.update({name: pl.Series(name, []) for name in new})
    while new:
        try:
            batch = next(reader.batches(dict.fromkeys(new, "any"), _SAMPLE_ROWS), pl.DataFrame())
            table.samples.update({column.name: column for column in batch})
            return
        except DataError as error:
            table.faults.append(str(error))
            others = [name for name in new if f"'{name}'" not in str(error)]
            new = others if len(others) < len(new) else []
