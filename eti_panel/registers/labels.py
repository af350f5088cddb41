"""The labels of a register's columns, and the expressions that use them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from eti_panel.engine import dialects
from eti_panel.engine.edits import Edit
from eti_panel.engine.value_labels import coded
from eti_panel.files.read import Labels
from eti_panel.options.base import Options

Table = TypeVar("Table", bound=Options)
_SQL_KEYS = ("where", "treated", "control", "base", "divisor", "columns", "sum", "mean", "min", "max")
_OTHER_YEAR = re.compile(r"(.+)_(?:end|lag(\d+))")


@dataclass(frozen=True)
class Glossary:
    columns: Mapping[str, Labels] = field(default_factory=dict)
    """By name in lower case."""

    def of(self, name: str) -> Labels:
        """The panel's `region_end` and `region_lag2` have the labels of `region`."""
        if name.lower() in self.columns or not (other := _OTHER_YEAR.fullmatch(name.lower())):
            return self.columns.get(name.lower(), Labels())
        labels = self.columns.get(other[1], Labels())
        return replace(
            labels, variable=labels.variable and f"{labels.variable} ({f'lag {other[2]}' if other[2] else 'end year'})"
        )

    def coded(self, expression: str) -> str:
        return coded(expression, lambda name: self.of(name).values)

    def defining(self, definitions: Iterable[tuple[str, str]]) -> tuple[dict[str, str], "Glossary"]:
        """New columns in order, with codes for labels, and the labels after them. Only a copy keeps its labels."""
        labels, made = self, {}
        for name, expression in definitions:
            made[name] = labels.coded(expression)
            labels = Glossary({**labels.columns, name.lower(): labels.of(expression.strip().strip('"'))})
        return made, labels

    def editing(self, edits: Sequence[Edit]) -> tuple[list[Edit], "Glossary"]:
        """As `defining`, for what a user adds in Python."""
        labels, made = self, []
        for edit in edits:
            text = edit.expression if isinstance(edit.expression, str) else ""
            made.append(replace(edit, expression=labels.coded(text)) if text else edit)
            labels = labels.defining([(edit.name, text)])[1] if edit.name else labels
        return made, labels

    def applied(self, options: Table) -> Table:
        """The same options, with codes for the labels in their expressions, at any depth."""
        if not any(labels.values for labels in self.columns.values()):
            return options
        return options.model_copy(update={key: self._applied(value, key in _SQL_KEYS) for key, value in options})

    def _applied(self, value: Any, is_sql: bool) -> Any:
        if isinstance(value, Options):
            return self.applied(value)
        if isinstance(value, dict) and is_sql:
            return {name: self.coded(text) for name, text in value.items()}
        if type(value) is tuple and value and isinstance(value[0], tuple) and is_sql:
            return tuple(self.defining(value)[0].items())
        if type(value) is tuple:
            return tuple(self._applied(item, is_sql) for item in value)
        return self.coded(value) if isinstance(value, str) and is_sql else value


def expression_doubts(value: object, is_sql: bool = False) -> Iterator[str]:
    """About the expressions in a table of options, at any depth."""
    if isinstance(value, Options):
        for key, inner in value:
            yield from expression_doubts(inner, key in _SQL_KEYS)
    elif isinstance(value, dict | tuple | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from expression_doubts(inner, is_sql)
    elif isinstance(value, str) and is_sql:
        yield from dialects.doubts(value)
