"""The files of the register or of one link, and what their headers show."""

from collections.abc import Sequence
from dataclasses import dataclass

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError, EtiError, StudyError
from eti_panel.files.locate import InputFile, locate
from eti_panel.files.read import Kind, check_named_columns, column_names
from eti_panel.hints import counted, nearest
from eti_panel.options.register import LinkOptions, RegisterOptions
from eti_panel.registers.wide import Spread


@dataclass(frozen=True)
class TablePlan:
    """The register's files, or one link's."""

    label: str
    options: RegisterOptions | LinkOptions
    files: tuple[InputFile, ...]
    columns: dict[str, Kind]
    """What to read, under the names used from here on."""
    keys: tuple[str, ...]
    """The columns that identify a row."""
    placed_by: tuple[str, ...]
    """The keys that decide a row's partition: the person's id where the table has it, or else all but the year."""
    headers: tuple[Sequence[str], ...]
    """Of each file, after `rename` and in long form."""
    spreads: dict[int, Spread]
    """By position in `files`, where they are wide."""
    summed: tuple[str, ...] = ()

    def has(self, name: str) -> bool:
        """Whether any of its files has the column."""
        return any(name.lower() in map(str.lower, header) for header in self.headers)


def plan_table(
    label: str, options: RegisterOptions | LinkOptions, keys: tuple[str, ...], ids: tuple[str, ...]
) -> TablePlan:
    named = [options.income] if isinstance(options, RegisterOptions) else []
    files = tuple(locate(options.files, (*keys, *named)))
    dated = any(file.year for file in files)
    if dated and options.wide:
        raise StudyError(f"{label}: a wide file holds all its years, so its name takes no {{year}}.")
    if YEAR not in keys and (dated or options.wide):
        keys = (*keys, YEAR)
    headers = [column_names(file, options) for file in files]
    known = [*(name for header in headers for name in header), *options.wide]
    check_named_columns(options, known, label)
    spreads = {i: Spread.of(headers[i], options.wide, file.label) for i, file in enumerate(files) if options.wide}
    for i, spread in spreads.items():
        headers[i] = spread.long_names(headers[i], options.wide)
    columns: dict[str, Kind] = {key: "integer" if key == YEAR else "id" for key in keys}
    placed_by = ids if set(ids) <= set(keys) else tuple(key for key in keys if key != YEAR) or keys
    return TablePlan(label, options, files, columns, keys, placed_by, tuple(headers), spreads)


def absent_columns(table: TablePlan, income: str, faults: list[EtiError]) -> list[str]:
    """A file without a key or the income is a fault; one without any other column gets a warning."""
    warnings = [
        f"{table.files[i].label} has no column for '{name}' in {', '.join(map(str, years))}, so it is missing there."
        for i, spread in table.spreads.items()
        for name, years in spread.gaps().items()
        if name in map(str.lower, table.columns)
    ]
    warnings += [text for spread in table.spreads.values() for text in spread.warnings]
    for name in table.columns:
        lacking = [
            (file, header)
            for file, header in zip(table.files, table.headers, strict=True)
            if name.lower() not in map(str.lower, header) and not (name == YEAR and file.year)
        ]
        if lacking and name in (*table.keys, income):
            file, header = lacking[0]
            advice = (
                "set `year`, or take it from the file's name with {year}" if name == YEAR else "map it with `rename`"
            )
            others = (
                f" (nor {'does' if len(lacking) == 2 else 'do'} {counted(len(lacking) - 1, 'other file')})"
                if lacking[1:]
                else ""
            )
            hint = f"{nearest(name, header)} If it has another name there, {advice}."
            faults.append(DataError(f"{file.label} has no column '{name}'{others}.{hint}"))
        elif lacking:
            warnings.append(f"'{name}' is absent from {', '.join(f.label for f, _ in lacking)}, and is missing there.")
    return warnings
