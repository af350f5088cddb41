"""Add up results that are keyed by group, fold or name."""

from collections.abc import Hashable, Mapping
from typing import Any, Protocol, TypeVar


class Summable(Protocol):
    def __add__(self, other: Any, /) -> Any: ...


Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item", bound=Summable)


def added(first: Mapping[Key, Item], second: Mapping[Key, Item]) -> dict[Key, Item]:
    return {**first, **{key: first[key] + item if key in first else item for key, item in second.items()}}
