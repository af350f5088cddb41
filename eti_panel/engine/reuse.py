"""How a lower layer asks for a small result that an earlier run may have kept."""

from collections.abc import Callable
from typing import Protocol, TypeVar

Result = TypeVar("Result")


class Reuse(Protocol):
    def __call__(self, what: str, feeds: tuple[object, ...], build: Callable[[], Result]) -> Result:
        """`what` is a word for the log. `feeds` are the options and plain values that the result depends on."""


def afresh(what: str, feeds: tuple[object, ...], build: Callable[[], Result]) -> Result:
    return build()
