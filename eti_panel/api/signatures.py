"""List a function's `**keys` in its signature and docstring, from the options of its table in the study file."""

import inspect
import textwrap
from collections.abc import Callable
from inspect import Parameter
from typing import Any, TypeVar

from pydantic.fields import FieldInfo

from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.base import Options
from eti_panel.options.keys import meanings, python_type

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _TypeText(str):
    """An annotation that `help` prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def with_keys(*tables: type[Options]) -> Callable[[_Function], _Function]:
    """Only the description changes. The function still takes `**keys`, so that a slip gets the options' own hint."""

    def describe(function: _Function) -> _Function:
        signature = inspect.signature(function)
        parameters = {name: given for name, given in signature.parameters.items() if given.kind != given.VAR_KEYWORD}
        entries: dict[str, str] = {}
        for table in tables:
            for key, meaning in meanings(table).items():
                if key not in entries:
                    field = table.model_fields[key]
                    kind = _TypeText(python_type(field))
                    added = Parameter(key, Parameter.KEYWORD_ONLY, default=_default(table, key, field), annotation=kind)
                    parameters.setdefault(key, added)
                    entries[key] = f"{key} : {kind}\n{textwrap.indent(textwrap.fill(meaning, 76), '    ')}"
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Parameters", "-" * 10, *entries.values()])
        # The type of `**keys` is in a stub, which `get_type_hints` could not resolve.
        function.__annotations__.update(dict.fromkeys(signature.parameters.keys() - parameters.keys(), Any))
        function.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
        return function

    return describe


def _default(table: type[Options], key: str, field: FieldInfo) -> Any:
    if key == "name" and issubclass(table, AnalysisOptions):
        return table.kind
    return Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)
