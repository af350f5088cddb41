"""Move rows between tasks in bounded memory: each sender stores them sorted, and each receiver reads its slices."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eti_panel.engine.partitions import Partition, Store, mapped

_MAPPED_ROWS = 2**14


@dataclass(frozen=True)
class Parcel:
    part: Partition
    offsets: NDArray[np.int32]
    """Where the rows of each address start, and the end."""

    @classmethod
    def sent(
        cls, store: Store, name: str, frame: pl.DataFrame, address: NDArray[np.uint16], addresses: int
    ) -> "Parcel":
        """Rows with the same address keep their order."""
        offsets = np.concatenate([[0], np.cumsum(np.bincount(address, minlength=addresses))]).astype(np.int32)
        return cls(store.put(name, frame[np.argsort(address, kind="stable")]), offsets)

    def slice(self, low: int, high: int) -> "Slice":
        """The addresses from `low` to just under `high`."""
        return Slice(self.part, int(self.offsets[low]), int(self.offsets[high]))


@dataclass(frozen=True)
class Slice:
    part: Partition
    start: int
    stop: int

    def read(self, columns: Iterable[str] | None = None) -> pl.DataFrame:
        table = mapped(self.part.sources[0]).slice(self.start, self.stop - self.start)
        table = table if columns is None else table.select(columns)
        # A copy lets the file be unmapped. Small slices of thousands of files would each hold memory and a handle.
        return table if table.height > _MAPPED_ROWS else table[np.arange(table.height)]


def received(slices: Iterable[Slice]) -> pl.DataFrame:
    """The slices have the same columns, and there is at least one."""
    return pl.concat([piece.read() for piece in slices], rechunk=True)
