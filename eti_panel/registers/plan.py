"""Decide, from the headers alone, which columns to read from which table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

from eti_panel.engine import sql
from eti_panel.engine.partitions import INTERNAL, YEAR, find
from eti_panel.errors import DataError, EtiError, StudyError
from eti_panel.files.names import check_plain
from eti_panel.files.read import Kind
from eti_panel.hints import nearest, quoted
from eti_panel.options.register import AggregateOptions, LinkOptions, RegisterOptions
from eti_panel.registers.aliases import under_register_names
from eti_panel.registers.keying import Keying, plan_keying
from eti_panel.registers.tables import TablePlan, absent_columns, plan_table

Table = TypeVar("Table", RegisterOptions, LinkOptions)
Wanted: TypeAlias = str | tuple[str, str]
"""A column; or one that can be made later, with the column to read in its place if no table has it."""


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
    keying: Keying | None = None
    share: float = 1.0
    """Of the people, to keep as a sample for the checks."""
    lenient: bool = False
    """Rows at fault are set aside and not refused, since `where` may yet leave them out."""

    @property
    def tables(self) -> tuple[TablePlan, ...]:
        return (self.register, *self.links)

    @property
    def definitions(self) -> dict[str, str]:
        totals = {name: text for table in self.aggregates for name, text in table.definitions().items()}
        return {**self.derived, **totals, **self.late}

    @property
    def read(self) -> list[str]:
        """The columns that come from files, but for the keys."""
        return [name for table in self.tables for name, kind in table.columns.items() if kind not in ("id", "integer")]

    @property
    def amounts(self) -> set[str]:
        """The income, the weight, and what is added up to give them."""
        found = {self.income, *filter(None, [self.weight]), *(name for table in self.tables for name in table.summed)}
        for name, text in reversed(self.definitions.items()):
            if name in found:
                found |= {
                    column for column in self.sources(name) if column.lower() in map(str.lower, sql.amounts_in(text))
                }
        return found

    @property
    def vouched(self) -> set[str]:
        """The columns for which `types` says what they hold."""
        return {name for table in self.tables for name in table.columns if find(name, list(table.options.types))}

    def sources(self, column: str) -> set[str]:
        """The column, and all that it is made from."""
        found = {column.lower()}
        for name, text in reversed(self.definitions.items()):
            if name.lower() in found:
                found.update(map(str.lower, sql.columns_in(text)))
        return {name for name in (*self.read, *self.definitions) if name.lower() in found}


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
    year = spelling.of(options.year)
    if clash := [name for name in (*ids, YEAR) if name in totals or (name in derived and name == YEAR != year)]:
        raise StudyError(f"[columns] cannot redefine {quoted(clash)}, which identifies a row.")
    labels = [f"[[link]] {', '.join(link.files.patterns) or number}" for number, link in enumerate(links, start=1)]
    links = [under_register_names(link, label, year) for link, label in zip(links, labels, strict=True)]
    tables = [plan_table("[register]", _with_year_renamed(options, year), (*ids, YEAR), ids)]
    for link, label in zip(links, labels, strict=True):
        on = [YEAR if key.lower() == year.lower() else spelling.of(key) for key in link.on]
        tables.append(
            plan_table(label, _with_year_renamed(link, year) if _keyed_by(link, year) else link, tuple(on), ids)
        )
    keying, made_keys = None, _keys_to_make(tables, derived, year)
    if YEAR in made_keys:
        tables[0] = plan_table("[register]", options, (*ids, YEAR), ids)
    if year != YEAR and YEAR not in made_keys:
        derived = {year: YEAR, **derived}
    if made_keys:
        keying = plan_keying(made_keys, tables, derived, spelling.of)
        made = [name for name in keying.made if name != year or name == YEAR]
        tables[0] = replace(tables[0], headers=tuple([*header, *made] for header in tables[0].headers))
        derived = {name: text for name, text in derived.items() if name not in keying.made}
        derived = derived if year == YEAR else {year: YEAR, **derived}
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
    warnings = tuple(text for table in tables for text in absent_columns(table, numbers[0], faults))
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
        keying,
    )


def _keys_to_make(tables: Sequence[TablePlan], derived: Mapping[str, str], year: str) -> dict[str, str]:
    """The keys that `[columns]` or a link supplies, each with the study's name for it."""
    register = tables[0]

    def is_linked(name: str) -> bool:
        return any(link.has(name) and name not in link.keys for link in tables[1:])

    is_dated = register.has(YEAR) or any(file.year for file in register.files)
    # Where the files have a column of the year's own name, it is the year, whatever `[columns]` makes of it.
    is_derived = year in derived and (year == YEAR or not register.has(YEAR))
    is_made = is_derived or (not is_dated and is_linked(year))
    ids = [name for name in register.placed_by if name in derived or (not register.has(name) and is_linked(name))]
    return {YEAR: year} | {name: name for name in ids} if is_made else {name: name for name in ids}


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
    if column == YEAR:
        return options
    rename = {old: YEAR if new.lower() == column.lower() else new for old, new in options.rename.items()}
    return options.model_copy(update={"rename": {YEAR: f"{YEAR}_in_file", column: YEAR, **rename}})


def _raw_columns(kept: Sequence[str], derived: Mapping[str, str], spelling: _Spelling) -> list[str]:
    """The columns that must come from a file: those not derived before their first use."""
    raw, made = [], set()
    for name, expression in derived.items():
        raw += [column for column in map(spelling.of, sql.columns_in(expression)) if column not in made]
        made.add(name)
    return list(dict.fromkeys([*(name for name in kept if name not in made), *raw]))


def _owner(name: str, tables: Sequence[TablePlan], derived: Mapping[str, str]) -> int:
    owners = [position for position, table in enumerate(tables) if name not in table.keys and table.has(name)]
    if not owners:
        if name in derived:
            raise StudyError(f"'{name}' is used before it is defined. Links come first, then [columns] in order.")
        known = {*(column for table in tables for header in table.headers for column in header), *derived} - {name}
        # Stata and R put text in double quotes, where SQL puts a column's name.
        hint = nearest(name, known) or " Text in a condition goes in single quotes." * (not name.islower())
        raise DataError(f"The register{' and its links have' if tables[1:] else ' has'} no column '{name}'.{hint}")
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
