"""Decide, from the headers alone, which columns to read from which table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

from eti_panel.engine import sql
from eti_panel.engine.partitions import INTERNAL, YEAR
from eti_panel.errors import DataError, EtiError, StudyError
from eti_panel.files.locate import InputFile, locate
from eti_panel.files.names import check_plain
from eti_panel.files.read import Kind, check_named_columns, column_names
from eti_panel.hints import counted, nearest, quoted
from eti_panel.options.register import AggregateOptions, LinkOptions, RegisterOptions
from eti_panel.registers.aliases import under_register_names
from eti_panel.registers.wide import Spread

Table = TypeVar("Table", RegisterOptions, LinkOptions)
Wanted: TypeAlias = str | tuple[str, str]
"""A column; or one that can be made later, with the column to read in its place if no table has it."""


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


@dataclass(frozen=True)
class Plan:
    register: TablePlan
    links: tuple[TablePlan, ...]
    derived: dict[str, str]
    ids: tuple[str, ...]
    income: str
    weight: str | None
    numeric: tuple[str, ...]
    kept: tuple[str, ...]
    warnings: tuple[str, ...]
    faults: tuple[EtiError, ...]
    """All the columns that cannot be found. A plan with faults cannot be built."""
    aggregates: tuple[AggregateOptions, ...] = ()
    late: dict[str, str] = field(default_factory=dict)
    """The derived columns from the first that reads an aggregate. `derived` has those before it."""


class _Spelling(dict[str, str]):
    """Names match in any letter case, and keep the spelling that came first."""

    def of(self, name: str) -> str:
        return self.setdefault(name.lower(), name)


def make_plan(
    options: RegisterOptions,
    links: Sequence[LinkOptions],
    derived: Mapping[str, str],
    wanted: Sequence[Wanted] | None,
    numeric: Collection[str],
    aggregates: Sequence[AggregateOptions] = (),
) -> Plan:
    """`wanted` lists the columns that later steps name; None keeps every column."""
    spelling = _Spelling({YEAR: YEAR})
    ids = tuple(map(spelling.of, options.id))
    numbers = tuple(map(spelling.of, [options.income, *filter(None, [options.weight]), *numeric]))
    if clash := [
        name for name in ids if name in (YEAR, spelling.of(options.year), *numbers[: 1 + bool(options.weight)])
    ]:
        raise StudyError(f"[register]: {quoted(clash)} cannot be the id and also the year, the income or the weight.")
    derived = {spelling.of(name): expression for name, expression in derived.items()}
    totals = {spelling.of(name): text for table in aggregates for name, text in table.definitions().items()}
    if clash := [name for name in (*derived, *totals) if name in (*ids, YEAR)]:
        raise StudyError(f"[columns] cannot redefine {quoted(clash)}, which identifies a row.")
    labels = [f"[[link]] {', '.join(link.files.patterns) or number}" for number, link in enumerate(links, start=1)]
    links = list(map(under_register_names, links, labels))
    if options.year.lower() != YEAR:
        derived = {spelling.of(options.year): YEAR, **derived}
        options = _with_year_renamed(options, options.year)
        links = [_with_year_renamed(link, options.year) if _keyed_by(link, options.year) else link for link in links]
    tables = [_table("[register]", options, (*ids, YEAR), ids)]
    for link, label in zip(links, labels, strict=True):
        on = [YEAR if key.lower() == options.year.lower() else spelling.of(key) for key in link.on]
        tables.append(_table(label, link, tuple(on), ids))
    early, late = _around_aggregates(derived, aggregates)
    derived = {**early, **totals, **late}
    if wanted is None:
        wanted = [*(name for table in tables for header in table.headers for name in header), *derived]
    present = {name.lower() for table in tables for header in table.headers for name in header} | {YEAR}
    present.update(map(str.lower, derived))
    replaced = {pair[0].lower() for pair in wanted if isinstance(pair, tuple) and _chosen(pair, present) != pair[0]}
    names = [_chosen(item, present) for item in wanted]
    numbers = tuple(name for name in numbers if name.lower() not in replaced)
    kept = tuple(dict.fromkeys([*ids, YEAR, *numbers, *map(spelling.of, names)]))
    if ours := [name for name in (*kept, *derived) if name.startswith(INTERNAL)]:
        raise StudyError(f"Column names that start with {INTERNAL} are reserved: rename {quoted(ours)}.")
    check_plain([*kept, *derived])

    key_names = {key for table in tables for key in table.keys}
    summed = {spelling.of(name) for table in tables for name in table.options.summed}
    groups = [spelling.of(name) for table in aggregates for name in table.over]
    faults: list[EtiError] = []
    for name in dict.fromkeys(_raw_columns([*kept, *sorted(summed), *groups], derived, spelling) + sorted(key_names)):
        amount = name in summed or (name in numbers and name not in derived)
        kind: Kind = "any" if not amount else "number" if name == numbers[0] else "scale"
        if name not in (*ids, YEAR):
            try:
                tables[_owner(name, tables, derived)].columns[name] = "id" if name in key_names else kind
            except EtiError as fault:
                faults.append(fault)
    warnings = tuple(text for table in tables for text in _absent(table, numbers[0], faults))
    tables = [replace(table, summed=tuple(n for n in table.columns if n in (numbers[0], *summed))) for table in tables]
    weight = spelling.of(options.weight) if options.weight else None
    main, links_planned = tables[0], tuple(tables[1:])
    return Plan(
        main,
        links_planned,
        early,
        ids,
        numbers[0],
        weight,
        numbers,
        kept,
        warnings,
        tuple(faults),
        tuple(aggregates),
        late,
    )


def _around_aggregates(
    derived: Mapping[str, str], aggregates: Sequence[AggregateOptions]
) -> tuple[dict[str, str], dict[str, str]]:
    """The derived columns that come before the aggregates, and those that come after."""
    totals = [name.lower() for table in aggregates for name in table.definitions()]
    if twice := [name for name in totals if [*totals, *map(str.lower, derived)].count(name) > 1]:
        raise StudyError(f"[[aggregate]] makes '{twice[0]}', which another table makes too.")
    early, late = split_at_first_use(derived, totals)
    for table in aggregates:
        read = [*table.over, *(name for text in table.definitions().values() for name in sql.columns_in(text))]
        if unready := [name for name in read if name.lower() in (*totals, *map(str.lower, late))]:
            raise StudyError(
                f"[[aggregate]] reads '{unready[0]}', which is not there yet. It sees the files' columns, and those of "
                "[columns] that stand before the first to use an aggregate."
            )
    return early, late


def split_at_first_use(derived: Mapping[str, str], totals: Collection[str]) -> tuple[dict[str, str], dict[str, str]]:
    """`totals` are in lower case."""
    items = list(derived.items())
    uses = (any(name.lower() in totals for name in sql.columns_in(text)) for _, text in items)
    first = next((position for position, used in enumerate(uses) if used), len(items))
    return dict(items[:first]), dict(items[first:])


def _chosen(wanted: Wanted, present: set[str]) -> str:
    return wanted if isinstance(wanted, str) else next((name for name in wanted if name.lower() in present), wanted[0])


def _keyed_by(link: LinkOptions, name: str) -> bool:
    return name.lower() in map(str.lower, link.on)


def _with_year_renamed(options: Table, column: str) -> Table:
    rename = {old: YEAR if new.lower() == column.lower() else new for old, new in options.rename.items()}
    return options.model_copy(update={"rename": {YEAR: f"{YEAR}_in_file", column: YEAR, **rename}})


def _table(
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


def _raw_columns(kept: Sequence[str], derived: Mapping[str, str], spelling: _Spelling) -> list[str]:
    """The columns that must come from a file: those not derived before their first use."""
    raw, made = [], set()
    for name, expression in derived.items():
        raw += [column for column in map(spelling.of, sql.columns_in(expression)) if column not in made]
        made.add(name)
    return list(dict.fromkeys([*(name for name in kept if name not in made), *raw]))


def _owner(name: str, tables: Sequence[TablePlan], derived: Mapping[str, str]) -> int:
    owners = [
        position
        for position, table in enumerate(tables)
        if name not in table.keys and any(name.lower() in map(str.lower, header) for header in table.headers)
    ]
    if not owners:
        if name in derived:
            raise StudyError(f"'{name}' is used before it is defined. Links come first, then [columns] in order.")
        known = {*(column for table in tables for header in table.headers for column in header), *derived} - {name}
        raise DataError(
            f"The register{' and its links have' if tables[1:] else ' has'} no column '{name}'.{nearest(name, known)}"
        )
    if len(owners) > 1:
        first, second = (tables[position].label for position in owners[:2])
        raise DataError(
            f"Both {first} and {second} have a column '{name}'. Give one another name with `rename` or `prefix`."
        )
    if any(name in table.keys for table in tables[: owners[0]]):
        raise StudyError(
            f"The key '{name}' comes from {tables[owners[0]].label}: list that link before those that use it."
        )
    return owners[0]


def _absent(table: TablePlan, income: str, faults: list[EtiError]) -> list[str]:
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
