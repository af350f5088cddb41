"""What every table of a study shares."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Annotated, Any, Self, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from eti_panel.engine import sql
from eti_panel.errors import StudyError
from eti_panel.hints import nearest

Value = TypeVar("Value")


class Options(BaseModel):
    """A table of the study file. Each field's docstring is its entry in the reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    hint = nearest(str(key), cls.model_fields) or f" The keys are {', '.join(cls.model_fields)}."
                    raise ValueError(f"unknown key '{key}'.{hint}")
        return given

    @classmethod
    def parse(cls, given: Any, base: Path | None = None) -> Self:
        """Turn loose input into options, or raise one `StudyError`. Paths are relative to `base`."""
        try:
            return cls.model_validate(given, context={"base": base})
        except ValidationError as error:
            raise StudyError("\n".join(_faults(error, given))) from None

    def sources(self) -> Iterator["Source"]:
        """Every input table that these options name, at any depth."""
        return self.find(Source)

    def find(self, kind: type[Value]) -> Iterator[Value]:
        """Every value of a kind, at any depth."""
        for name in type(self).model_fields:
            value = getattr(self, name)
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, kind):
                    yield item
                elif isinstance(item, Options):
                    yield from item.find(kind)


def _faults(error: ValidationError, given: Any) -> list[str]:
    faults: dict[str, list[str]] = {}
    for fault in error.errors():
        place, inner = [], given
        for step in fault["loc"]:
            # Steps that lead nowhere in the input name a branch of a union, which means nothing to the user.
            if isinstance(inner, dict) and (step in inner or fault["type"] == "missing"):
                place.append(f".{step}")
                inner = inner.get(step)
            elif isinstance(inner, list | tuple) and isinstance(step, int) and step < len(inner):
                inner = inner[step]
                named = isinstance(inner, dict) and isinstance(inner.get("name"), str)
                place.append(f" '{inner['name']}'" if named else f"[{step + 1}]")
        message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
        message = message.replace("a valid tuple", "a list").replace("Field required", "this key is required")
        if fault["type"] not in ("value_error", "missing") and isinstance(inner, str | int | float):
            message += f" (found {inner!r})"
        faults.setdefault("".join(place).lstrip("."), []).append(message)
    return [
        (f"{place}: " if place else "") + "; or ".join(dict.fromkeys(messages)) for place, messages in faults.items()
    ]


@dataclass(frozen=True)
class Source:
    """Where a table comes from: patterns relative to `base`, or a frame handed over in Python."""

    patterns: tuple[str, ...] = ()
    base: Path = Path()
    frame: Any = field(default=None, compare=False, repr=False)


def _source(given: Any, info: ValidationInfo) -> Source:
    if isinstance(given, Source):
        return given
    items = given if isinstance(given, list | tuple) else [given]
    if items and all(isinstance(item, str | PurePath) for item in items):
        return Source(tuple(str(item) for item in items), (info.context or {}).get("base") or Path.cwd())
    if type(given).__module__.split(".")[0] in ("polars", "pandas", "pyarrow") or hasattr(given, "__arrow_c_stream__"):
        return Source(frame=given)
    raise ValueError("should be a path, a glob or a list of them; in Python, also a Polars, pandas or Arrow frame")


def _expression(text: str) -> str:
    try:
        sql.columns_in(text)
    except StudyError as error:
        raise ValueError(str(error)) from None
    return text


def one_or_many(given: Any) -> Any:
    """Lets a key that takes a list take a single item too."""
    return given if isinstance(given, list | tuple) else (given,)


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len({name.lower() for name in names}) < len(names):
        raise ValueError("names the same column twice")
    return names


Name: TypeAlias = Annotated[str, Field(min_length=1)]
Names: TypeAlias = Annotated[tuple[Name, ...], BeforeValidator(one_or_many), AfterValidator(_distinct)]
Expression: TypeAlias = Annotated[str, AfterValidator(_expression)]
Files: TypeAlias = Annotated[Source, PlainValidator(_source)]
Seed: TypeAlias = Annotated[int, Field(ge=0, lt=2**63)]
