"""Draft `[register]` and `[[link]]`."""

import re
from collections import Counter
from collections.abc import Iterator

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files.read import Kind, Reader
from eti_panel.files.years import Period
from eti_panel.hints import quoted
from eti_panel.options.reader import ReaderOptions
from eti_panel.registers.doubts import count_signs, sign_warnings
from eti_panel.study.init.law import sheet_of
from eti_panel.study.init.table import Table
from eti_panel.study.init.text import GUESS, comment, one_or_list, setting
from eti_panel.study.init.text import table as written

_TYPES = {"Int64": "integer", "Float64": "number", "String": "text", "Null": "empty"}
_NOT_FOUND = "not found: name the column"
_TYPED_DATE = r"^(\d\d?[-./]\d\d?[-./]|\d\d?[- ]?[A-Za-z]{3}[- ]?)\d{4}"
_QUICK_BYTES = 64 * 2**20
_FAULTS_SHOWN, _NAMES_SHOWN = 5, 12


def register_table(table: Table) -> list[str]:
    income = table.income or "income"
    lines = ["[register]", *described(table)]
    lines.append(
        setting("id", one_or_list(table.ids or ["id"]), _guess(table, table.ids[0]) if table.ids else _NOT_FOUND)
    )
    largest = f"{GUESS}: it has the largest numbers" if table.income else _NOT_FOUND
    lines.append(setting("income", income, _guess(table, income) if table.named_income else largest))
    if others := table.named_incomes[1:6]:
        lines += comment(
            f"It could also be {quoted(others)}. To add up parts of the income, name a sum from [columns]."
        )
    if not (table.periods or table.wide):
        lines.append(setting("year", table.year or "year", _guess(table, table.year) if table.year else _NOT_FOUND))
    lines.append("# " + setting("weight", table.weight or "weight", "a sampling weight"))
    lines.append("# " + setting("rename", {"OLD_NAME": income}, "for the files that have another name"))
    lines += _readings(table) or ["# " + setting("missing", {income: [999999999]})]
    lines.append('# duplicates = "sum"  # or "first" or "last"; by default, two rows for a person and year are refused')
    return written(lines)


def link_table(table: Table, register: Table) -> tuple[list[str], bool]:
    """The lines, and whether the link is in force."""
    keys, rename = _keys(table, register)
    held = [*rename] or [name for key in keys for name in table.find(re.escape(key))]
    if not keys:
        names = quoted(list(table.samples)[:_NAMES_SHOWN]) + (" and more" if len(table.samples) > _NAMES_SHOWN else "")
        lines = ["[[link]]", setting("files", one_or_list(table.patterns)), *sheet_of(table), "on = []  # no key found"]
        return written(lines, f"Left out: no key is seen that it shares with the register. It has {names}."), False
    if table.year:
        rename |= {table.year: "year"} if table.year.lower() != "year" else {}
    on = [*keys, *(["year"] if table.year else [])]
    rows = [table.samples[name] for name in (*held, *filter(None, [table.year]))]
    brought = set(map(str.lower, table.samples)) - set(map(str.lower, [*register.samples, *held, table.year or ""]))
    left_out = None
    if not brought:
        left_out = "Left out, since it has no column that the register lacks. If it holds more rows, add it to `files`."
    elif len(set(map(len, rows))) == 1 and pl.DataFrame(rows).drop_nulls().is_duplicated().any():
        left_out = "Left out, since it has several rows for one key. Add a key to `on`, or set `duplicates`."
    lines = ["[[link]]", *described(table), setting("on", on, GUESS)]
    lines += [setting("rename", rename, GUESS)] if rename else []
    return written([*lines, *_readings(table)], left_out), left_out is None


def _keys(table: Table, register: Table) -> tuple[list[str], dict[str, str]]:
    """The register's columns to link on, and the link's names for them where they differ."""
    spelled = {name.lower(): name for name in table.samples}
    if register.ids and all(name.lower() in spelled for name in register.ids):
        return register.ids, {}
    if len(table.named_ids) == len(register.ids) > 0 and table.named_ids != table.find("id"):
        return register.ids, dict(zip(table.named_ids, register.ids, strict=True))
    years = [table.samples[table.year]] if table.year else []
    for name in register.samples:
        if name.lower() in spelled and name not in (register.year, register.income):
            values = table.samples[spelled[name.lower()]]
            # A table of places or firms has one row for each.
            if values.dtype in (pl.Int64, pl.String) and len(set(zip(values, *years, strict=False))) == len(values):
                return [name], {}
    # A bare `id` may number anything, so it must also hold some of the register's ids.
    if len(table.named_ids) == len(register.ids) == 1:
        ours, theirs = register.samples[register.ids[0]], table.samples[table.named_ids[0]]
        if set(ours.drop_nulls().cast(pl.String)) & set(theirs.drop_nulls().cast(pl.String)):
            return register.ids, {table.named_ids[0]: register.ids[0]}
    return [], {}


def described(table: Table) -> Iterator[str]:
    """Comments on the columns, and the keys that find them."""
    types = {name: _TYPES.get(str(v.dtype), str(v.dtype.base_type()).lower()) for name, v in table.samples.items()}
    if any(labels.variable for labels in table.labels.values()):
        yield "# Columns:"
        yield from (line for name in types for line in comment(f"  {name} ({types[name]})  {table.label(name)}"))
    else:
        yield from comment(f"Columns: {', '.join(f'{name} ({kind})' for name, kind in types.items())}")
    for name, holders in table.holders.items():
        if absent := [file.label for file in table.files if file.label not in holders]:
            yield from comment(f"'{name}' is absent from {', '.join(absent[:3])}{' and others' if absent[3:] else ''}.")
    kinds: dict[str, Kind] = {
        values.name: "id" if name in table.ids else "any" for name, values in table.samples.items()
    }
    signs = Counter[tuple[str, str]]()
    for values in table.samples.values():
        signs.update(count_signs(values.to_frame(), kinds, False))
    more = (
        [f"{len(table.faults) - _FAULTS_SHOWN} more columns have such faults."] if table.faults[_FAULTS_SHOWN:] else []
    )
    for text in (*table.faults[:_FAULTS_SHOWN], *more, *sign_warnings(signs)):
        yield from comment(text)
    yield setting("files", one_or_list(table.patterns), _year_guess(table.periods))
    yield from sheet_of(table)
    if table.wide:
        pattern = next(iter(table.wide.values()))
        before, after = pattern.split("{year}")
        columns = table.yearly_columns[pattern].items()
        periods = {name.removeprefix(before).removesuffix(after): period for name, period in columns}
        yield setting("wide", table.wide, _year_guess(periods))


def _guess(table: Table, name: str) -> str:
    return f"{GUESS}: {table.label(name)}" if table.label(name) else GUESS


def _year_guess(periods: dict[str, Period]) -> str:
    if not periods:
        return GUESS
    spelling, period = min(periods.items(), key=lambda item: (item[0] == str(item[1].year), item[1].year))
    if spelling == str(period.year):
        return f"{GUESS}: {{year}} runs from {period.year} to {max(period.year for period in periods.values())}"
    return f"{GUESS}: {spelling} counts as the year {period.year}. The schedule's years must mean the same"


def _readings(table: Table) -> list[str]:
    """Keys that the labels and the first rows call for. They change values, so they are the user's to turn on."""
    stems = {name: stem for stem, pattern in table.wide.items() for name in table.yearly_columns[pattern]}
    codes = {
        stems.get(name, name): labels.missing_codes for name, labels in table.labels.items() if labels.missing_codes
    }
    texts = {name: values.drop_nulls() for name, values in table.samples.items() if values.dtype == pl.String}
    dates = {stems.get(name, name): "date" for name, text in texts.items() if text.str.contains(_TYPED_DATE).all()}
    lines = [setting("missing", codes, "codes that are labelled as missing")] if codes else []
    lines += [setting("types", dates, "text that looks like dates")] if dates else []
    return [f"# {line}" for line in lines]


def years_of(table: Table) -> set[int] | None:
    """None where it would take long to find out."""
    periods = table.periods or {
        name: p for form in table.wide.values() for name, p in table.yearly_columns[form].items()
    }
    if periods:
        return {period.year for period in periods.values()}
    if not table.year or table.size > _QUICK_BYTES:
        return None
    rename = {} if table.year.lower() == "year" else {table.year: "year"}
    readers = (Reader(file, ReaderOptions(sheet=table.sheet, rename=rename)) for file in table.files)
    try:
        batches = (batch for reader in readers for batch in reader.batches({"year": "integer"}, 2**20))
        return {year for batch in batches for year in batch["year"].drop_nulls().unique()}
    except DataError:
        return None
