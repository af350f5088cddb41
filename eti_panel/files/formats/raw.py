"""A table as its format holds it, before any value is interpreted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from eti_panel.files.formats.labels import Labels

LINE = "line"
"""A last column with each row's place in the file, in the formats where that is not just the row's number."""


@dataclass(frozen=True)
class RawTable:
    names: Sequence[str]
    read: Callable[[Sequence[int], int], Iterator[pl.DataFrame]]
    """Given ascending positions in `names` and a number of rows: frames of those columns, in the file's order."""
    typed: bool = True
    """Whether the file says which columns are text."""
    unit: str = "row"
    comma_separated: bool = False
    zero_padded: bool = False
    """Leading zeros fill a field, and are not part of a code."""
    doubts: set[str] = field(default_factory=set)
    """What had to be assumed about the encoding; filled while reading."""
    labels: Callable[[], Sequence[Labels]] = tuple
    """Reads the labels of each column, in the formats that have any."""


def rebatch(frames: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """Batches of `rows` rows and a last one that may be shorter."""
    held: list[pl.DataFrame] = []
    count = 0
    for frame in frames:
        held.append(frame)
        count += frame.height
        if count >= rows:
            whole = pl.concat(held, how="vertical_relaxed")
            count %= rows
            yield from whole.head(whole.height - count).iter_slices(rows)
            held = [whole.tail(count)] if count else []
    if count:
        yield pl.concat(held, how="vertical_relaxed")
