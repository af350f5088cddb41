"""Give a link's columns the names that the register knows them by, so that linking needs no other case."""

from collections.abc import Mapping
from typing import TypeVar

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError, StudyError
from eti_panel.files.locate import locate
from eti_panel.files.names import folded
from eti_panel.files.read import check_named_columns, column_names
from eti_panel.hints import nearest
from eti_panel.options.register import LinkOptions
from eti_panel.registers.wide import Spread

Setting = TypeVar("Setting")


def under_register_names(link: LinkOptions, label: str, year: str = YEAR) -> LinkOptions:
    """The same link with `rename` in place of a `prefix` and of keys that have other names in its files.

    `year` is the register's name for the year.
    """
    keys = {folded(theirs): ours for ours, theirs in link.keys.items()}
    if not link.prefix and all(folded(ours) == theirs for theirs, ours in keys.items()):
        return link.model_copy(update={"on": tuple(link.keys)})
    files = locate(link.files, tuple(link.keys.values()))
    if dated := bool(link.wide) or any(file.year for file in files):
        headers = {folded(name) for file in files for name in column_names(file, link)}
        if folded(year) != YEAR and folded(year) in keys and folded(year) not in headers:
            on = {ours: YEAR if folded(theirs) == folded(year) else theirs for ours, theirs in link.keys.items()}
            return under_register_names(link.model_copy(update={"on": on}), label)
        if folded(keys.setdefault(YEAR, YEAR)) != YEAR and YEAR not in headers:
            keys[YEAR] = YEAR
        if any(folded(ours) == YEAR != theirs for theirs, ours in keys.items()):
            raise StudyError(f"{label} takes its year from its names, so `on` cannot match the year to another column.")
    names: list[str] = []
    for file in files:
        header = column_names(file, link)
        yearly = Spread.of(header, link.wide, file.label).stems if link.wide else {}
        names += [name for name in header if name not in yearly]
        for theirs in link.keys.values():
            if folded(theirs) not in map(folded, header) and not (dated and folded(theirs) == YEAR):
                raise DataError(f"{file.label} has no column '{theirs}'.{nearest(theirs, header)}")
    check_named_columns(link, [*names, *link.wide], label)

    def alias(name: str) -> str:
        if folded(name) in keys:
            return keys[folded(name)]
        taken = folded(link.prefix + name) in map(folded, keys.values())
        return f"{link.prefix}{name}{'_in_link' * taken}"

    def settings(by_column: Mapping[str, Setting]) -> dict[str, Setting]:
        return {alias(name): setting for name, setting in by_column.items()}

    rename = {name: alias(name) for name in names} | {old: alias(new) for old, new in link.rename.items()}
    changed = {key: settings(getattr(link, key)) for key in ("missing", "types", "wide")}
    summed = tuple(map(alias, link.summed))
    return link.model_copy(update={**changed, "on": tuple(link.keys), "rename": rename, "summed": summed, "prefix": ""})
