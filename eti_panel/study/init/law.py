"""Draft `[[tax]]` and `[prices]`. A table counts as either only once its own reader has read it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from eti_panel.errors import DataError, EtiError
from eti_panel.files.cells import Cells
from eti_panel.files.names import folded
from eti_panel.files.read import Reader
from eti_panel.files.series import as_text
from eti_panel.files.years import periods_of
from eti_panel.methods.iv.cautions import FEW_CLUSTERS
from eti_panel.options.reader import ReaderOptions
from eti_panel.options.tax import PricesOptions, TaxOptions
from eti_panel.study.init.table import Table
from eti_panel.study.init.text import GUESS, Value, comment, one_or_list, setting
from eti_panel.study.init.text import table as written
from eti_panel.tax import price_file, schedule_file

_ANY_RATE = "Left out, since one rate a year need not be a tax: it could be interest or unemployment."
_REMARKS = {"types": f"{GUESS}: 25 means 25%", "rename": f"{GUESS}: both columns hold the same codes"}
_SMALL_BYTES, _FEW_COLUMNS = 4 * 2**20, 50
_TAX_WORDS = re.compile("tax|skat|steuer|imp[oô]t|belasting|payroll|contrib|schedule|levy|local|municip", re.IGNORECASE)
_PRICE_WORDS = re.compile(
    r"cpi|hicp|kpi|vpi|pce|price|pris|preis|prix|prijs|inde(x|ks)|deflat|inflation", re.IGNORECASE
)


@dataclass
class Layer:
    table: Table
    cells: Cells
    keys: dict[str, Value] = field(default_factory=dict)
    """Those that are guesses."""
    groups: list[str] = field(default_factory=list)

    def read(self, folder: Path) -> tuple[pl.DataFrame, list[str]]:
        sheet = {"sheet": self.table.sheet} if self.table.sheet else {}
        options = TaxOptions.parse({"schedule": self.table.patterns, **sheet, **self.keys}, folder)
        assert options.schedule
        return schedule_file.read_schedule(options.schedule, options, options.by, "The schedule")


@dataclass(frozen=True)
class Index:
    table: Table
    notes: list[str]
    left_out: str | None


def as_layer(table: Table) -> Layer | None:
    cells = _cells(table, schedule_file.LANDMARKS)
    if cells is None:
        return None
    parts, wide = schedule_file.headed(cells), _wide(table, cells)
    if "rate" not in {*parts, *wide} or (table.named_income and not {"lower", "upper"} & {*parts, *wide}):
        return None
    return Layer(table, cells, {"wide": wide} if wide else {})


def _wide(table: Table, cells: Cells) -> dict[str, str]:
    if table.year:
        return {}
    wide: dict[str, str] = {}
    for pattern, columns in table.yearly_columns.items():
        stem = re.sub(r"[\W_]*\{year\}[\W_]*", "", pattern).lower()
        parts = [part for part, words in schedule_file.HEADINGS.items() if stem in (part, *words)]
        if not stem and "rate" in schedule_file.headed(cells):
            parts = ["lower"]
        elif not stem and all(map(_could_be_rates, (cells.text(name) for name in columns if name in cells))):
            parts = ["rate"]
        wide |= dict.fromkeys(parts[:1], pattern)
    return wide


def _could_be_rates(text: pl.Series) -> bool:
    return not text.str.contains(r"^\D*\d{3}|^\D*\d+[ ,.']\d{3}[ ,.']").any()


def as_index(table: Table, folder: Path) -> Index | None:
    cells = None if table.named_income else _cells(table, price_file.LANDMARKS)
    if cells is None:
        return None
    words = [Path(table.patterns[0]).name, table.sheet or "", *cells.names]
    words += [cell for name in cells.names for cell in cells.text(name).head(1).drop_nulls()]
    if not any(map(_PRICE_WORDS.search, words)):
        return None
    options = PricesOptions.parse({"index": table.patterns, "sheet": table.sheet}, folder)
    try:
        assert not isinstance(options.index, str)
        _, notes = price_file.read_index(options.index, options)
    except EtiError as error:
        return Index(table, [], f"Left out, since it cannot be read yet. {error}")
    doubt = next((note for note in notes if "`index` in [prices]" in note), None)
    return Index(table, [] if doubt else notes, doubt and f"Left out. {doubt}")


def _cells(table: Table, landmarks: tuple[str, ...]) -> Cells | None:
    """None for a table of people."""
    plain = len(table.samples) - len(periods_of(table.samples)) - sum(map(len, table.yearly_columns.values()))
    if table.size > _SMALL_BYTES or plain > _FEW_COLUMNS or (table.named_ids and not table.find("lower")):
        return None
    try:
        file = replace(table.files[0], landmarks=landmarks, by_hand=True)
        cells = Reader(file, ReaderOptions(sheet=table.sheet)).cells().without_notes()
    except DataError:
        return None
    return cells if cells.lines.len() else None


def tax_tables(layers: list[Layer], people: dict[str, pl.Series], folder: Path) -> tuple[list[str], bool, str | None]:
    """The lines, whether any layer is in force, and the coarsest `by` column with enough values to cluster on.

    `people` are the first values of the register and its links.
    """
    lines: list[str] = []
    read: list[tuple[Layer, pl.DataFrame]] = []
    for layer in layers:
        left_out, notes = _with_groups(layer, people), list[str]()
        try:
            frame, notes = _read_in_any_unit(layer, folder)
            same = [earlier.table for earlier, other in read if other.equals(frame)]
            left_out = left_out or (f"Left out, since it repeats {same[0].title}." if same else None)
            left_out = left_out or (_ANY_RATE if _could_be_any_rate(layer, frame) else None)
            read += [] if left_out else [(layer, frame)]
        except EtiError as error:
            left_out = left_out or f"Left out, since it cannot be read yet. {error}"
        role = GUESS + (": the layers add up" if layers[1:] else "")
        keys = [setting("schedule", one_or_list(layer.table.patterns), role), *sheet_of(layer.table)]
        keys += [setting(key, value, _REMARKS.get(key, GUESS)) for key, value in layer.keys.items()]
        lines += written(["[[tax]]", *(line for note in notes for line in comment(note)), *keys], left_out)
    none = ["", "# [[tax]]", '# schedule = "schedule.csv"  # with the columns year, lower and rate']
    sizes = sorted((frame[name].n_unique(), name) for layer, frame in read for name in layer.groups)
    return lines or none, bool(read), next((name for size, name in sizes if size >= FEW_CLUSTERS), None)


def _could_be_any_rate(layer: Layer, frame: pl.DataFrame) -> bool:
    words = (Path(layer.table.patterns[0]).name, layer.table.sheet or "", *layer.cells.names)
    return "by" not in layer.keys and not frame["lower"].abs().max() and not any(map(_TAX_WORDS.search, words))


def _read_in_any_unit(layer: Layer, folder: Path) -> tuple[pl.DataFrame, list[str]]:
    try:
        return layer.read(folder)
    except DataError as error:
        if "100% or more" not in str(error):
            raise
    layer.keys["types"] = {"rate": "percent"}
    return layer.read(folder)


def _with_groups(layer: Layer, people: dict[str, pl.Series]) -> str | None:
    """Sets `by` and `rename`. Returns why the layer cannot be used, if the register lacks its groups."""
    cells, parts = layer.cells, schedule_file.headed(layer.cells)
    wide = _wide(layer.table, cells)
    yearly = [name for pattern in wide.values() for name in layer.table.yearly_columns[pattern]]
    known = {*map(folded, [*parts.values(), *yearly]), *schedule_file.COLUMNS}
    others = {name: cells.text(name).forward_fill() for name in cells.names if folded(name) not in known}
    others = {name: values for name, values in others.items() if values.count()}
    spelled = {folded(name): name for name in people}
    by = {name: spelled[folded(name)] for name in others if folded(name) in spelled}
    bracket = [cells.text(name).forward_fill() for part, name in parts.items() if part in ("year", "lower")]
    bracket += [cells.text(parts["upper"])] if "upper" in parts and "lower" not in parts else []
    bracket += [cells.text(name) for name in layer.table.yearly_columns.get(wide.get("lower", ""), ())]

    def distinct(names: list[str]) -> int:
        return len(set(zip(*bracket, *(others[name] for name in names), strict=True))) or 1

    lacking = []
    for name in (name for name in others if name not in by):
        if distinct([*by, name]) > distinct([*by]):
            if column := _with_same_codes(others[name], people):
                by[name] = column
            else:
                lacking.append(name)
    lacking = [name for name in lacking if distinct([*by, name]) > distinct([*by])]
    if rename := {name: column for name, column in by.items() if folded(name) != folded(column)}:
        layer.keys["rename"] = rename
    if groups := [*by.values(), *lacking[:1]]:
        layer.keys["by"] = layer.groups = groups
    return (
        f"Left out: its rates differ by '{lacking[0]}', and no column of the register or a link is seen to hold that. "
        "Link a file that has it, or map it to the register's name with `rename`."
        if lacking
        else None
    )


def _with_same_codes(codes: pl.Series, people: dict[str, pl.Series]) -> str | None:
    """The one column that holds only such codes, and most of them. Small numbers would match any count or category."""
    known = {code.lstrip("0") for code in codes.drop_nulls()}
    if all(len(code) < 3 and not code.isalpha() for code in known):
        return None
    found = [
        name
        for name, values in people.items()
        if values.dtype in (pl.Int64, pl.String) and min(len(known) / 2, 20) <= values.n_unique() <= len(known) + 1
        if values.count() and {code.lstrip("0") for code in as_text(values.drop_nulls().unique())} <= known
    ]
    return found[0] if len(found) == 1 else None


def price_tables(indexes: list[Index]) -> Iterator[str]:
    chosen = next((index for index in indexes if index.left_out is None), None)
    for index in sorted(indexes, key=lambda index: index is not chosen):
        keys = [setting("index", one_or_list(index.table.patterns), GUESS), *sheet_of(index.table)]
        notes = [line for note in index.notes for line in comment(note)]
        left_out = None if index is chosen else index.left_out or "Left out, since a study has one price index."
        yield from written(["[prices]", *notes, *keys], left_out)
    if not indexes:
        yield from ("", "# [prices]", '# index = "prices.csv"  # with the columns year and index; or "median"')


def sheet_of(table: Table) -> list[str]:
    return [setting("sheet", table.sheet)] if table.sheet else []
