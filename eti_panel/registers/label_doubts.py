"""Bring the labels of many files together, and notice where they show that a code is not what it seems."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import polars as pl

from eti_panel.files.formats.labels import Code
from eti_panel.files.names import by_name, folded
from eti_panel.files.read import Labels
from eti_panel.registers.labels import Glossary
from eti_panel.registers.tables import TablePlan

CodeCounts: TypeAlias = Counter[tuple[str, Code | None]]
"""Rows by column and labelled code. None stands for all values without a label."""
_NUMBER = re.compile(r"[-+]?\W?\s?\d[\d.,' ]*(e[-+]?\d+)?", re.IGNORECASE)
_CODES_NAMED = 5


@dataclass(frozen=True)
class Labelled:
    """One column of one file."""

    column: str
    place: str
    labels: Labels
    is_encoded: bool
    """The labels are the values, and the codes only number them."""
    is_vouched: bool
    """`types` says how to read it."""


def labelled_columns(
    table: TablePlan, position: int, found: Mapping[str, Labels], ids: Collection[str]
) -> list[Labelled]:
    spread, types = table.spreads.get(position), by_name(table.options.types)
    ours, columns = {folded(name): name for name in table.columns}, []
    for name, labels in found.items():
        stem = spread.stems.get(name) if spread else None
        if (column := ours.get(stem or folded(name))) is None:
            continue
        chosen = types.get(folded(name), types.get(folded(column)))
        is_encoded = chosen != "labels" and _is_encoded(labels, column in ids)
        values = {} if is_encoded or chosen == "labels" else labels.values
        place = table.files[position].label + f" ('{name}')" * bool(stem)
        # A wide column's label names its year.
        columns.append(
            Labelled(column, place, Labels(None if stem else labels.variable, values), is_encoded, bool(chosen))
        )
    return columns


def _is_encoded(labels: Labels, is_id: bool) -> bool:
    numbers = [(code, text) for code, text in labels.values.items() if not isinstance(code, str)]
    if is_id:
        return sum(text.lstrip("0") != str(code) for code, text in numbers) > max(len(numbers) / 2, 2)
    others = sum(bool(_NUMBER.fullmatch(text)) and _digits(text) != _digits(str(code)) for code, text in numbers)
    return others > max(len(numbers) / 2, 1)


def _digits(number: str) -> str:
    return re.sub(r"\D", "", re.sub(r"[.,]0{1,2}$", "", number)).lstrip("0")


def count_codes(batch: pl.DataFrame, labelled: Sequence[Labelled]) -> CodeCounts:
    codes: dict[str, set[Code]] = {}
    for item in (item for item in labelled if item.labels.values and item.column in batch):
        codes.setdefault(item.column, set()).update(item.labels.values)
    counts: CodeCounts = Counter()
    for name, known in codes.items():
        column = batch.get_column(name).drop_nulls()
        listed = pl.Series(list(known), strict=False).cast(column.dtype, strict=False).drop_nulls()
        hits = column.filter(column.is_in(listed.implode())) if column.dtype != pl.Null else column
        counts.update({(name, code): rows for code, rows in hits.alias("code").value_counts().rows() if code in known})
        counts[name, None] += len(column) - len(hits)
    return counts


def reconciled(
    labelled: Sequence[Labelled], counts: CodeCounts, amounts: Collection[str]
) -> tuple[Glossary, list[str]]:
    """The labels on which all files agree, and the warnings. `amounts` are the columns that the study computes with."""
    columns, warnings = {}, []
    for name in dict.fromkeys(item.column for item in labelled):
        items = [item for item in labelled if item.column == name]
        is_vouched = all(item.is_vouched for item in items) and name not in amounts
        values = {code: text for item in items for code, text in item.labels.values.items()}
        clashes = [] if is_vouched else list(_clashes(items))
        disputed = {code for _, _, codes in clashes for code in codes}
        variable = next((item.labels.variable for item in reversed(items) if item.labels.variable), None)
        columns[name.lower()] = Labels(variable, {code: text for code, text in values.items() if code not in disputed})
        if is_vouched:
            continue
        read_labels = f'set types = {{ {name} = "labels" }} to read the labels in place of the codes'
        if encoded := [item.place for item in items if item.is_encoded]:
            warnings.append(
                f"'{name}' was encoded in {encoded[0]}{' and other files' * bool(encoded[1:])}: its value labels hold "
                f"the real values, and what is read is only their running number. To mend it, {read_labels}."
                + ' If the codes are what you want, set it to "number".'
                * (name not in amounts)
            )
        elif clashes:
            warnings.append(
                f"The codes of '{name}' have other labels in {clashes[0][1]} than in {clashes[0][0]}, so one code may "
                f'mean different things. If so, {read_labels}. If only the wording differs, set it to "number".'
            )
        if not encoded:
            warnings += _special_codes(name, items, counts, name in amounts)
    return Glossary(columns), warnings


def _clashes(items: Sequence[Labelled]) -> Iterator[tuple[str, str, set[Code]]]:
    """Each two files, and the codes that they label differently or between which a label has moved."""
    versions: dict[frozenset[tuple[Code, str]], str] = {}
    for item in items:
        unknown = set(item.labels.missing_codes)
        words = {code: "" if code in unknown else _plain(text) for code, text in item.labels.values.items()}
        versions.setdefault(frozenset(words.items()), item.place)
    for (earlier, one), (later, other) in combinations(versions.items(), 2):
        before, after = dict(earlier), dict(later)
        codes = {code for code in before.keys() & after.keys() if before[code] != after[code]}
        moved = {text for _, text in earlier - later} & {text for _, text in later - earlier} - {""}
        if codes := codes | {code for code, text in earlier ^ later if text in moved}:
            yield one, other, codes


def _plain(label: str) -> str:
    return "".join(label.casefold().split()).rstrip(".")


def _special_codes(name: str, items: Sequence[Labelled], counts: CodeCounts, is_amount: bool) -> Iterator[str]:
    present = [code for column, code in counts if column == name and code is not None]
    special = {code for item in items for code in item.labels.missing_codes}
    # Among amounts without labels, any label marks a code, in whatever language. Zero means what it says.
    if is_amount and counts[name, None] and len(present) <= _CODES_NAMED:
        special |= {code for code in present if code != 0}
    if codes := sorted(
        (code for item in items for code in item.labels.values if code in special and code in present), key=str
    ):
        listed = ", ".join(
            f'"{code}"' if isinstance(code, str) else str(code) for code in list(dict.fromkeys(codes))[:_CODES_NAMED]
        )
        yield (
            f"'{name}' holds codes whose label shows that they are not real values, and they are read as such. To "
            f"leave them out, set missing = {{ {name} = [{listed}] }}."
            + f' If they are a category like the others, set types = {{ {name} = "number" }}.'
            * (not is_amount and not isinstance(codes[0], str))
        )
