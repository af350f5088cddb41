"""What validation finds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from textwrap import TextWrapper
from typing import TypeVar

from eti_panel.errors import EtiError
from eti_panel.hints import counted
from eti_panel.report.formats import WIDTH

Result = TypeVar("Result")


@dataclass
class Validation:
    """The outcome of `validate`."""

    problems: list[str] = field(default_factory=list)
    """Each of these would stop a run."""
    warnings: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    """The checks that could not be made, and why."""
    understood: str = ""
    """Tables of the people, incomes, brackets and prices of each year, under disclosure control."""

    @property
    def ok(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def for_terminal(self) -> str:
        """With the tables, and within 80 columns. A path is never broken, so that it can be copied."""
        wrapper = TextWrapper(WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        return "\n\n".join(filter(None, [self.understood, "\n".join(map(wrapper.fill, self._lines()))]))

    def _lines(self) -> list[str]:
        kinds = {"Problem": self.problems, "Warning": self.warnings, "Not checked": self.unchecked}
        lines = [f"{kind}: {text}" for kind, texts in kinds.items() for text in texts]
        return [*lines, f"{counted(len(self.problems), 'problem') if self.problems else 'No problems'} found."]


def attempt(found: Validation, check: Callable[[], Result]) -> Result | None:
    """The check's result; or None, with its error among the problems."""
    try:
        return check()
    except EtiError as error:
        note(found, *str(error).splitlines())
        return None


def note(found: Validation, *problems: str) -> None:
    found.problems[:] = dict.fromkeys([*found.problems, *problems])
