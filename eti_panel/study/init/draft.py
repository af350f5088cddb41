"""Write the study file. It holds names and types, and never a value."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import polars as pl

from eti_panel.errors import DataError, StudyError
from eti_panel.files.values import Kind
from eti_panel.registers.doubts import count_signs, sign_warnings
from eti_panel.study.init.survey import Table, survey

_TYPES = {"Int64": "integer", "Float64": "number", "String": "text", "Null": "empty"}
_PANEL = """
[panel]
span = 3  # years between the base year and the end year
lags = [2]  # builds the instrument lag2
# where = "age between 25 and 62"
# min_income = 10000

[[iv]]
name = "weber"
instrument = "lag2"  # or "synthetic"; or "cell", with `cell` in [panel]
income_control = "spline"
income_control_lag = 2
"""
_BUNCHING = """
[[bunching]]
name = "top_kink"
bracket = -1  # the schedule's last threshold; or kink = 50000 with rates = [0.42, 0.52]
width = 100
range = [-50, 50]
"""


def init_study(files: Sequence[str], out: Path) -> Path:
    if out.exists():
        raise StudyError(f"{out} exists already. Move it, or choose another name with --out.")
    out.parent.mkdir(parents=True, exist_ok=True)
    text = "\n".join(_lines(survey(files, out.resolve().parent), out.name)) + "\n"
    with out.open("x", encoding="utf-8") as file:
        file.write(text)
    return out


def _lines(tables: list[Table], name: str) -> Iterator[str]:
    schedules = [table for table in tables if table.find("lower") and table.find("rate")]
    indexes = [table for table in tables if table.find("index") and table.find("year") and len(table.samples) < 4]
    people = [table for table in tables if not any(table is own for own in (*schedules, *indexes))]
    if not people:
        raise DataError("None of the files looks like a register, with a row for each person.")
    register = max(people, key=lambda own: (bool(own.income(by_name=True)), own.dated or bool(own.year or own.wide)))
    yield from _comment("Written by eti-panel init from the first rows of each file. Check each guess, then run:")
    yield from _comment(f"eti-panel validate {name}")
    yield from _register(register)
    for table in people:
        if table is not register:
            yield from _link(table, register)
    yield '\n[columns]\n# age = "year - birth_year"  # SQL expressions, in order'
    for table in schedules:
        by = [own for own in table.samples if own.lower() not in ("year", "lower", "upper", "rate", "lump_sum")]
        yield f"\n[[tax]]\nschedule = {_toml(table.patterns)}" + (
            f"\nby = {json.dumps(by, ensure_ascii=False)}" if by else ""
        )
    if not schedules:
        yield '\n# [[tax]]\n# schedule = "schedule.csv"  # with the columns year, lower and rate'
    if indexes:
        yield f"\n[prices]\nindex = {_toml(indexes[0].patterns)}"
    else:
        yield '\n# [prices]\n# index = "prices.csv"  # with the columns year and index; or "median"'
    yield _PANEL.rstrip() if schedules else _disabled(_PANEL)
    yield _disabled(_BUNCHING)


def _register(table: Table) -> Iterator[str]:
    income = table.income()
    yield "\n[register]"
    yield from _described(table)
    yield f"id = {_toml(table.ids or ['id'])}  # {'a guess' if table.ids else 'not found: name the column'}"
    yield f"income = {_toml([income or 'income'])}  # {'a guess' if income else 'not found: name the column'}"
    if not (table.dated or table.wide):
        yield f"year = {_toml([table.year or 'year'])}" + ("" if table.year else "  # not found: name the column")
    yield '# weight = "weight"  # a sampling weight'
    yield f"# rename = {_inline({'OLD_NAME': income or 'income'})}  # for the files that have another name"
    yield f"# missing = {{ {_key(income or 'income')} = [999999999] }}"
    yield '# duplicates = "sum"  # or "first" or "last"; by default, two rows for a person and year are refused'


def _link(table: Table, register: Table) -> Iterator[str]:
    shared = [name for name in register.samples if table.find(re.escape(name)) and name != register.year]
    keys = [name for name in register.ids if name in shared] or shared[:1]
    rename = {table.year: "year"} if table.year and table.year.lower() != "year" else {}
    if not keys and table.find("|".join(map(re.escape, table.ids))) and len(table.ids) == len(register.ids):
        keys, rename = register.ids, rename | dict(zip(table.ids, register.ids, strict=True))
    on = json.dumps([*keys, *(["year"] if table.year else [])], ensure_ascii=False)
    lines = ["\n[[link]]", *_described(table), f"on = {on}  # {'a guess' if keys else 'no key found'}"]
    lines += [f"rename = {_inline(rename)}"] if rename else []
    yield "\n".join(lines) if keys else _disabled("\n".join(lines))


def _described(table: Table) -> Iterator[str]:
    types = (
        f"{name} ({_TYPES.get(str(own.dtype), str(own.dtype.base_type()).lower())})"
        for name, own in table.samples.items()
    )
    yield from _comment(f"Columns: {', '.join(types)}")
    for name, holders in table.holders.items():
        if absent := [file for file in table.files if file not in holders]:
            yield from _comment(
                f"'{name}' is absent from {', '.join(absent[:3])}{' and others' if absent[3:] else ''}."
            )
    kinds: dict[str, Kind] = {name: "id" if name in table.ids else "any" for name in table.samples}
    signs = sum(
        (count_signs(pl.DataFrame(own), kinds, False) for own in table.samples.values()), Counter[tuple[str, str]]()
    )
    for text in (*table.faults, *sign_warnings(signs)):
        yield from _comment(text)
    yield f"files = {_toml(table.patterns)}"
    if table.wide:
        yield f"wide = {_inline(table.wide)}"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(re.sub(r"[\x00-\x1f\x7f]", " ", text), 118, initial_indent="# ", subsequent_indent="#   ")


def _disabled(text: str) -> str:
    return re.sub(r"^(?=[^#\n])", "# ", text.rstrip(), flags=re.MULTILINE)


def _toml(items: Sequence[str]) -> str:
    return json.dumps(items[0] if len(items) == 1 else list(items), ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml([name])


def _inline(table: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f"{_key(name)} = {_toml([value])}" for name, value in table.items()) + " }"
