"""What each key means and takes, read from the options, for the reference and for Python's signatures."""

import ast
import inspect
import json
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from eti_panel.options.base import Options, Source

_BOUNDS = {"gt": "above {:,}", "ge": "from {:,}", "lt": "below {:,}", "le": "up to {:,}"}
_NOUNS = {bool: "`true` or `false`", int: "whole number", float: "number", str: "text", Source: "path or paths"}
_UNBOUNDED = 2**62


def meanings(model: type[Options]) -> dict[str, str]:
    """The text under each field, inherited ones included."""
    texts = {key: text for base in reversed(model.__mro__) if issubclass(base, Options) for key, text in _texts(base)}
    return {key: texts[key] for key in model.model_fields if key in texts}


def _texts(model: type[Options]) -> Iterable[tuple[str, str]]:
    for statement, below in pairwise(_classes(inspect.getfile(model)).get(model.__name__, ())):
        match statement, below:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                yield key, " ".join(text.split())


@cache
def _classes(file: str) -> dict[str, list[ast.stmt]]:
    """Python keeps no docstring of a field, so they are read from the source, where there is one."""
    body = ast.parse(Path(file).read_text(encoding="utf-8")).body if file.endswith(".py") else []
    return {node.name: node.body for node in body if isinstance(node, ast.ClassDef)}


def allowed(field: FieldInfo) -> str:
    """In the words of a study file."""
    return _words(field.annotation, field.metadata)


def _words(annotation: Any, notes: Sequence[Any] = ()) -> str:
    annotation, notes = _unwrapped(annotation, notes)
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return _either(f"`{json.dumps(value)}`" for value in inner)
    if origin in (Union, UnionType):
        return _either(_words(member, notes) for member in inner if member is not NoneType)
    if origin is tuple:
        items = _words(inner[0])
        return ("list" if inner[-1] is ... else f"list of {len(inner)}") + f" ({items})" * (items != "text")
    if origin is dict:
        items = _words(inner[1])
        return "table" + f" ({items})" * (items != "text")
    if isinstance(annotation, type) and issubclass(annotation, Options):
        return "table"
    limits = ((words, getattr(note, name, None)) for name, words in _BOUNDS.items() for note in notes)
    bounds = [words.format(limit) for words, limit in limits if limit is not None and limit < _UNBOUNDED]
    return " ".join([_NOUNS.get(annotation, "a Python function" if origin is Callable else "text"), *bounds])


def _either(choices: Iterable[str]) -> str:
    *others, last = dict.fromkeys(choices)
    return f"{', '.join(others)} or {last}" if others else last


def python_type(field: FieldInfo) -> str:
    """What a caller may pass, which is looser than what the options hold."""
    return _type(field.annotation, field.metadata)


def _type(annotation: Any, notes: Sequence[Any] = ()) -> str:
    annotation, notes = _unwrapped(annotation, notes)
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return f"Literal[{', '.join(json.dumps(value) if isinstance(value, str) else str(value) for value in inner)}]"
    if origin in (Union, UnionType):
        return " | ".join(dict.fromkeys(_type(member, notes) for member in inner))
    if origin is tuple:
        item = _type(inner[0])
        single = any(isinstance(note, BeforeValidator) for note in notes)
        return f"{item} | Sequence[{item}]" if single else f"Sequence[{item}]"
    if origin is dict:
        return f"Mapping[str, {_type(inner[1])}]"
    if isinstance(annotation, type) and issubclass(annotation, Options):
        return "Mapping[str, Any]"
    return "None" if annotation is NoneType else annotation.__name__ if annotation in (bool, int, float, str) else "Any"


def _unwrapped(annotation: Any, notes: Sequence[Any]) -> tuple[Any, list[Any]]:
    """The bare type, and all that is noted on it."""
    if get_origin(annotation) is Annotated:
        annotation, *more = get_args(annotation)
        notes = [*notes, *more]
    return annotation, [item for note in notes for item in (note.metadata if isinstance(note, FieldInfo) else [note])]
