"""Move rows between tasks in bounded memory: each sender stores them sorted, and each receiver reads its slices."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eti_panel.engine.partitions import Partition, Store, mapped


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
        # A copy lets the file be unmapped. Slices of thousands of files would each hold memory and a handle.
        table, rows = mapped(self.part.sources[0]), pl.int_range(self.start, self.stop, dtype=pl.UInt32, eager=True)
        return pl.DataFrame([table.get_column(name).gather(rows) for name in columns or table.columns])


def received(slices: Iterable[Slice]) -> pl.DataFrame:
    """The slices have the same columns, and there is at least one."""
    return pl.concat([piece.read() for piece in slices], rechunk=True)
