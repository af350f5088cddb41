"""The one way in for every table that a study names."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import polars as pl

from eti_panel.errors import DataError, StudyError
from eti_panel.files import limits
from eti_panel.files.cells import Cells
from eti_panel.files.dates import Calendar
from eti_panel.files.drift import Seen, common_type, firmer_kinds
from eti_panel.files.formats.detect import open_raw, reading
from eti_panel.files.formats.fixed import Field, fields_of
from eti_panel.files.formats.labels import Labels as Labels
from eti_panel.files.formats.raw import LINE
from eti_panel.files.locate import InputFile, locate
from eti_panel.files.names import by_name, check_plain, folded, renamed
from eti_panel.files.numerals import MARKS, Evidence
from eti_panel.files.series import Fault, as_text
from eti_panel.files.values import FLOATS, WHOLE, Column
from eti_panel.files.values import Kind as Kind
from eti_panel.hints import counted, nearest
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions

_BATCH_ROWS = 2**18


class Reader:
    """One open file or frame."""

    def __init__(self, file: InputFile, options: ReaderOptions, cells: Cells | None = None) -> None:
        """`cells` stand in for the file's content. They have their new names already."""
        self._file, self._options = file, options
        layout = _layout(options.layout) if options.layout and cells is None else None
        with reading(file):
            self._raw = open_raw(file, options, layout) if cells is None else cells.table()
        if len(self._raw.names) > limits.COLUMNS:
            raise DataError(f"{file.label} has more than {limits.COLUMNS:,} columns, the limit.")
        stored = set(map(folded, self._raw.names))
        self._constants = {
            name: value for name, value in file.constants.items() if folded(name) not in stored and cells is None
        }
        self._names = renamed([*self._raw.names, *self._constants], options.rename if cells is None else {})
        self.typed = self._raw.typed
        self.warnings = {file.doubt} if file.doubt else set[str]()

    @property
    def names(self) -> list[str]:
        """After `rename`."""
        return [name for name in self._names if name]

    def labels(self) -> dict[str, Labels]:
        """Of the columns that have any, named as in `names`."""
        with reading(self._file):
            found = zip(self._names, self._raw.labels(), strict=False)
        return {name: labels for name, labels in found if name and (labels.variable or labels.values)}

    def cells(self, first: int | None = None) -> Cells:
        """The whole of a small table, or the first rows of any."""
        with reading(self._file):
            return Cells.of(self._file, self._raw, self._names, list(self._constants.values()), first)

    def batches(self, columns: Mapping[str, Kind], rows: int) -> Iterator[pl.DataFrame]:
        """Batches of about `rows` rows, in the file's order.

        They hold those of `columns` that the file has, matched in any letter case and named as in `columns`.
        An integer named `year` may be written as a date or a fiscal year.
        """
        found = self._columns(columns)
        start = 1
        for raw, lines in self._raw_batches(found, rows):
            converted = []
            for position, column in found.items():
                try:
                    converted.append(column.convert(raw[position]))
                except Fault as fault:
                    first = fault.rows.arg_true()[0]
                    place = f"{self._raw.unit} {start + first if lines is None else lines[first]}"
                    more = f" and at least {fault.rows.sum() - 1:,.0f} more" if fault.rows.sum() > 1 else ""
                    raise DataError(f"{self._file.label}, {place}{more}: '{column.name}' {fault.problem}.") from None
                self.warnings.update(f"{self._file.label}: '{column.name}' {doubt}" for doubt in column.doubts)
            if self._raw.doubts and any(map(_beyond_ascii, converted)):
                self.warnings.update(f"{self._file.label} {doubt}" for doubt in self._raw.doubts)
            start += converted[0].len()
            yield pl.DataFrame(converted)

    def _columns(self, columns: Mapping[str, Kind]) -> dict[int, Column]:
        check_plain(columns)
        options, names = self._options, [folded(name) for name in self._names]
        decimal = options.decimal or {".": ",", ",": "."}.get(options.thousands or "")
        missing, types = by_name(options.missing), by_name(options.types)
        found: dict[int, Column] = {}
        for name, kind in columns.items():
            if (count := names.count(folded(name))) > 1:
                cause = " after `rename`" if folded(name) in map(folded, options.rename.values()) else ""
                raise DataError(f"{self._file.label} has {counted(count, 'column')} named '{name}'{cause}.")
            if count:
                position, chosen = names.index(folded(name)), types.get(folded(name))
                found[position] = Column(
                    name,
                    _overridden(name, "year" if (folded(name), kind) == ("year", "integer") else kind, chosen),
                    missing.get(folded(name), ()),
                    self.typed and position < len(self._raw.names) and position not in self._read_as_labels,
                    self._raw.zero_padded,
                    decimal,
                    options.thousands,
                    partial(self._decimal_mark, found),
                )
                if chosen and _is_date(chosen):
                    whole_column = partial(self._written, position, found[position])
                    found[position].calendar = Calendar(name, None if chosen == "date" else chosen, whole_column)
        return found

    @cached_property
    def _read_as_labels(self) -> dict[int, Labels]:
        """By position: the columns whose value labels `types` asks for."""
        names = {folded(name) for name, chosen in self._options.types.items() if chosen == "labels"}
        labels = self.labels() if names else {}
        found = ((position, labels.get(name)) for position, name in enumerate(self._names) if folded(name) in names)
        return {position: labels for position, labels in found if labels and labels.values}

    def _written(self, position: int, column: Column) -> Iterator[pl.Series]:
        return (column.written(raw[position]) for raw, _ in self._raw_batches([position], _BATCH_ROWS))

    def _raw_batches(self, wanted: Iterable[int], rows: int) -> Iterator[tuple[dict[int, pl.Series], pl.Series | None]]:
        stored = len(self._raw.names)
        positions = sorted(position for position in wanted if position < stored) or [0]
        with reading(self._file):
            for frame in self._raw.read(positions, rows) if wanted else ():
                raw = dict(zip(positions, frame, strict=False))
                for position in raw.keys() & self._read_as_labels.keys():
                    raw[position] = _as_labels(raw[position], self._read_as_labels[position])
                for position, value in enumerate(self._constants.values(), stored):
                    raw[position] = pl.repeat(value, frame.height, dtype=pl.String, eager=True)
                if frame.height:
                    yield raw, frame.get_column(LINE) if frame.width > len(positions) else None

    def _decimal_mark(self, columns: Mapping[int, Column], asking: Column) -> str | None:
        """For a value such as `1.234`: what the rest of its column shows, or else what the other columns agree on."""
        others = {position: Evidence() for position in columns}
        here = next(position for position, column in columns.items() if column is asking)
        sample = pl.Series(dtype=pl.String)
        for raw, _ in self._raw_batches(columns, _BATCH_ROWS):
            others = {position: seen + columns[position].evidence(raw[position]) for position, seen in others.items()}
            if asking.kind == "any" and others[here].words:
                return None
            if others[here].marks:
                return min(others[here].marks)
            sample = sample if sample.len() else _marked(raw[here])
        marks = {mark for seen in others.values() if not seen.words for mark in seen.marks}
        mark = "." if "." in sample[0] else ","
        if asking.kind in ("rate", "percent"):
            return mark
        if len(marks) == 1:
            return marks.pop()
        if asking.kind in WHOLE:
            return MARKS[1 - MARKS.index(mark)]
        if mark == "." and self._raw.comma_separated and asking.kind != "number":
            return mark
        raise DataError(
            f"{self._file.label}: '{asking.name}' is ambiguous. It has numbers of the form 1{mark}234, and nothing in "
            f'the file shows what the mark means. Set decimal = "{mark}" or thousands = "{mark}".'
        )


def _as_labels(codes: pl.Series, labels: Labels) -> pl.Series:
    """A code without a label stays, as text."""
    words = {str(code): text for code, text in labels.values.items()}
    return as_text(codes.fill_nan(None) if codes.dtype.is_float() else codes).replace(words)


def _marked(raw: pl.Series) -> pl.Series:
    text = raw.struct.field("text") if raw.dtype == pl.Struct else raw
    return text.str.extract("[0-9]([.,])[0-9]{3}").drop_nulls()


def _beyond_ascii(column: pl.Series) -> bool:
    return column.dtype == pl.String and (column.str.len_bytes() > column.str.len_chars()).any()


def _is_date(chosen: str) -> bool:
    return chosen == "date" or "%" in chosen


def _overridden(name: str, kind: Kind, chosen: str | None) -> Kind:
    if chosen in (None, "labels") or (chosen == "number" and kind in (*FLOATS, *WHOLE)):
        return kind
    if _is_date(chosen) and kind not in (*FLOATS, "integer"):
        return kind if kind in ("year", "id") else "date"
    if chosen == "number":
        return "integer" if kind == "id" else "numeric"
    if kind in WHOLE or (chosen != "percent" and kind in FLOATS) or (chosen == "percent" and kind == "id"):
        raise StudyError(f"types: '{name}' cannot be read as {chosen}, given what the study uses it for.")
    return "text" if chosen == "text" else "percent"


def _layout(source: Source) -> list[Field]:
    optional: dict[str, Kind] = dict.fromkeys(("end", "width", "decimals"), "integer")
    layout = read_table(source, ReaderOptions(), {"name": "text", "start": "integer"}, optional)
    return fields_of(layout, " ".join(["The layout", *source.patterns]))


def column_names(file: InputFile, options: ReaderOptions) -> list[str]:
    """The file's columns, after `rename`."""
    return Reader(file, options).names


def check_named_columns(options: ReaderOptions, names: Sequence[str], label: str) -> None:
    """A misspelt name under `missing` would leave the codes in the data."""
    for key, named in (("missing", options.missing), ("types", options.types)):
        for name in named:
            if folded(name) not in map(folded, names):
                new = by_name(options.rename).get(folded(name))
                hint = f" Use its new name, '{new}'." if new else nearest(name, names)
                raise StudyError(f"`{key}` names the column '{name}', which {label} does not have.{hint}")


def read_table(
    source: Source,
    options: ReaderOptions,
    columns: Mapping[str, Kind],
    optional: Mapping[str, Kind] | None = None,
    warnings: list[str] | None = None,
) -> pl.DataFrame:
    """A small table, whole. Every file must have `columns`; `{year}` in a name stands in for a `year` column.

    What had to be assumed about an encoding is added to `warnings`.
    """
    readers = [(file, Reader(file, options)) for file in locate(source, tuple(columns))]
    return _read_all(source, readers, options, columns, optional, warnings)


def read_cells(
    source: Source,
    options: ReaderOptions,
    landmarks: tuple[str, ...],
    tidy: Callable[[Cells], Cells],
    columns: Mapping[str, Kind],
    optional: Mapping[str, Kind],
    warnings: list[str],
) -> pl.DataFrame:
    """As `read_table`, for a table that was typed or downloaded: `tidy` first brings each file into shape."""
    files = [replace(file, by_hand=True) for file in locate(source, landmarks)]
    opened = [Reader(file, options).cells() for file in files]
    readers = [(cells.file, Reader(cells.file, options, tidy(cells))) for cells in opened]
    return _read_all(source, readers, options, columns, optional, warnings)


def _read_all(
    source: Source,
    readers: Sequence[tuple[InputFile, Reader]],
    options: ReaderOptions,
    columns: Mapping[str, Kind],
    optional: Mapping[str, Kind] | None,
    warnings: list[str] | None,
) -> pl.DataFrame:
    label = ", ".join(source.patterns) or "the frame"
    for file, reader in readers:
        for name in columns:
            if folded(name) not in map(folded, reader.names) and not (name == "year" and file.year):
                hint = nearest(name, reader.names)
                raise DataError(f"{file.label} has no column '{name}'.{hint} Map another name to it with `rename`.")
    check_named_columns(options, [name for _, reader in readers for name in reader.names], label)
    kinds = {**columns, **(optional or {})}
    frames, seen = _whole(readers, kinds, label)
    if firmer := firmer_kinds(kinds, seen, label):
        frames, seen = _whole(readers, {**kinds, **firmer}, label)
    if warnings is not None:
        warnings += [text for _, reader in readers for text in sorted(reader.warnings)]
    types = {name: common_type(name, kinds.get(name, "integer"), seen) for frame in frames for name in frame.columns}
    return pl.concat([pl.DataFrame([c.cast(types[c.name]) for c in frame]) for frame in frames], how="diagonal")


def _whole(
    readers: Sequence[tuple[InputFile, Reader]], kinds: Mapping[str, Kind], label: str
) -> tuple[list[pl.DataFrame], list[Seen]]:
    frames, seen, rows = [], [], 0
    for file, reader in readers:
        for batch in reader.batches(kinds, _BATCH_ROWS):
            if (rows := rows + batch.height) > limits.SMALL_TABLE_ROWS:
                raise limits.too_long(label)
            frames.append(dated(batch, file))
            seen.append(Seen.of(frames[-1], reader.typed))
    if not frames:
        raise DataError(f"There are no rows in {label}.")
    return frames, seen


def dated(batch: pl.DataFrame, file: InputFile) -> pl.DataFrame:
    """With the year from the file's name, if that has one."""
    if file.year is None:
        return batch
    if "year" in batch.columns and (batch.get_column("year").cast(pl.Float64, strict=False) != file.year).any():
        raise DataError(
            f"{file.label}: the year column disagrees with the year in the file's name. "
            "To use the column, write * in place of {year}."
        )
    return batch.with_columns(pl.lit(file.year, pl.Int64).alias("year"))
