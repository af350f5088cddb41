"""The errors that eti-panel raises on purpose. No message holds an id or one person's value."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class EtiError(Exception):
    """Something that the user can mend. The command line prints the message and exits with status 2."""


class StudyError(EtiError):
    """The study file or an argument is at fault."""


class DataError(EtiError):
    """An input table is at fault."""


class EstimationError(EtiError):
    """A sample cannot identify the model. With `by`, the group gets a null estimate and the others go on."""


@contextmanager
def with_warnings(warnings: Iterable[str], kind: type[EtiError] = EstimationError) -> Iterator[None]:
    """An error leaves no result to carry the inputs' warnings, and one of them often names its cause."""
    try:
        yield
    except kind as error:
        if lines := [f"- {text}" for text in dict.fromkeys(warnings)]:
            error.args = ("\n".join([str(error), "These warnings about the inputs may give the cause:", *lines]),)
        raise
