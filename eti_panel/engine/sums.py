"""Add up the partitions' results as they arrive."""

import operator
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, Protocol, Self, TypeVar


class Summable(Protocol):
    def __add__(self, other: Any, /) -> Any: ...


class Growing(Protocol):
    @property
    def size(self) -> int: ...

    def __add__(self, other: Self) -> Self: ...


Table = TypeVar("Table", bound=Growing)
Item = TypeVar("Item", bound=Summable)
Label = TypeVar("Label", bound=Hashable)


@dataclass(frozen=True)
class Pile(Generic[Table]):
    """A sum of tables that grows with each, as one by household does.

    Adding every table to the whole sum would take quadratic time, so only tables of like size are added at once.
    """

    tables: tuple[Table, ...]

    def __add__(self, other: "Pile[Table]") -> "Pile[Table]":
        tables = [*self.tables, *other.tables]
        while len(tables) > 1 and 2 * tables[-1].size >= tables[-2].size:
            tables[-2:] = [tables[-2] + tables[-1]]
        return Pile(tuple(tables))

    def total(self) -> Table:
        total: Table = reduce(operator.add, self.tables)
        return total


def add_into(totals: dict[Label, Item], more: Mapping[Label, Item]) -> None:
    for label, value in more.items():
        totals[label] = totals[label] + value if label in totals else value


def added(first: Mapping[Label, Item], second: Mapping[Label, Item]) -> dict[Label, Item]:
    totals = dict(first)
    add_into(totals, second)
    return totals
