"""Check a study file key by key, and keep the tables that are sound."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, get_args, get_origin

from eti_panel.engine import sql
from eti_panel.errors import StudyError
from eti_panel.hints import nearest
from eti_panel.options.base import Options
from eti_panel.study.options import Study
from eti_panel.study.validate.problems import Validation, attempt, note


def sound_tables(given: Mapping[str, Any], base: Path, found: Validation) -> tuple[Study, set[str]]:
    """A study of the tables without fault, and the names of the others."""
    sound: dict[str, Any] = {}
    broken = set()
    for name, value in _known(given, Study, "", found).items():
        annotation = Study.model_fields[name].annotation
        kind = next(_option_classes(annotation), None)
        if kind is None:
            parsed: object = _columns(value, found)
        else:
            many = get_origin(annotation) is tuple
            items = value if many and isinstance(value, list) else [value]
            tables = [_table(kind, item, _place(name, item, i, many), base, found) for i, item in enumerate(items)]
            kept = tuple(table for table in tables if table is not None)
            broken.update([name] if len(kept) < len(tables) else [])
            parsed = kept if many else kept[0] if kept else None
        if parsed is None:
            broken.add(name)
        else:
            sound[name] = parsed
    # The rules between tables would only repeat that one of them is missing.
    whole = None if broken else attempt(found, partial(Study.parse, sound, base))
    return whole or Study.model_construct(**sound), broken


def _option_classes(annotation: Any) -> Iterator[type[Options]]:
    if isinstance(annotation, type) and issubclass(annotation, Options):
        yield annotation
    for inner in get_args(annotation):
        yield from _option_classes(inner)


def _place(name: str, item: Any, position: int, many: bool) -> str:
    if isinstance(item, dict) and isinstance(item.get("name"), str):
        return f"[[{name}]] '{item['name']}': "
    return f"[[{name}]] {position + 1}: " if many else f"[{name}]: "


def _known(given: Mapping[str, Any], kind: type[Options], place: str, found: Validation) -> dict[str, Any]:
    unknown = [key for key in given if key not in kind.model_fields]
    note(found, *(f"{place}unknown key '{key}'.{nearest(key, kind.model_fields)}" for key in unknown))
    return {key: value for key, value in given.items() if key not in unknown}


def _table(kind: type[Options], given: Any, place: str, base: Path, found: Validation) -> Options | None:
    try:
        return kind.parse(_known(given, kind, place, found) if isinstance(given, dict) else given, base)
    except StudyError as error:
        note(found, *(place + line for line in str(error).splitlines()))
        return None


def _columns(given: Any, found: Validation) -> dict[str, str] | None:
    if not isinstance(given, dict) or not all(isinstance(expression, str) for expression in given.values()):
        note(found, '[columns]: each entry should be a SQL expression in quotes, as in age = "year - birth_year"')
        return None
    parsed = [attempt(found, partial(sql.columns_in, expression)) for expression in given.values()]
    return None if None in parsed else given
