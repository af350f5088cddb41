"""A year or an id that the register's files lack, and that an expression or a link supplies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from eti_panel.engine import sql
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import StudyError
from eti_panel.files.read import Kind
from eti_panel.registers.tables import TablePlan

Step: TypeAlias = tuple[str, str] | TablePlan
"""A column and its expression, or a link to join."""


@dataclass
class Keying:
    """What must be done to the rows of the files before it is known whose they are, and of which year."""

    steps: list[Step] = field(default_factory=list)
    inputs: dict[str, Kind] = field(default_factory=dict)
    """The columns of the register's files that the steps read."""
    made: list[str] = field(default_factory=list)
    """The keys, and the columns of `[columns]` on the way to them. From then on they count as the register's own."""

    def unkeyed(self, register: TablePlan) -> TablePlan:
        """The register's files as they can be read before the steps."""
        columns = {name: kind for name, kind in register.columns.items() if name not in self.made}
        return replace(register, columns={**self.inputs, **columns}, keys=(), placed_by=())


def plan_keying(
    keys: Mapping[str, str], tables: Sequence[TablePlan], derived: Mapping[str, str], spelled: Callable[[str], str]
) -> Keying:
    """`keys` gives, for the year and for each id, the name that the study calls it by. The year comes first."""
    register, keying, ready = tables[0], Keying(), set[str]()

    def need(name: str, asking: tuple[str, ...] = ()) -> None:
        link = next((link for link in tables[1:] if link.has(name) and name not in link.keys), None)
        in_files = register.has(name) or (name == YEAR and any(file.year for file in register.files))
        if name in ready:
            return
        if name in derived and name not in asking:
            for column in sql.columns_in(derived[name]):
                need(spelled(column), (*asking, name))
            keying.steps.append((name, derived[name]))
            keying.made.append(name)
        elif in_files:
            is_key = any(name in table.keys for table in tables)
            keying.inputs[name] = "id" if is_key and name != YEAR else "any"
        elif link and link.label not in asking:
            for key in link.keys:
                need(key, (*asking, link.label))
            columns: dict[str, Kind] = {key: link.columns[key] for key in link.keys}
            columns[name] = "id" if name in register.keys and name != YEAR else "any"
            keying.steps.append(replace(link, columns=columns))
            keying.made += [name] * (name in keys)
        else:
            raise StudyError(
                f"The year or the id is made from '{name}', which no file has, or which needs them itself."
            )
        ready.add(name)

    for key, source in keys.items():
        need(source)
        keying.steps.append((key, sql.identifier(source)))
        keying.made.append(key)
        ready.add(key)
    return keying
