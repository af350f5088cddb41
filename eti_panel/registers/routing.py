"""Send the rows of a large link, such as spouses', to the partitions whose people name them.

Each partition asks for the fingerprints of its keys. The link is cut by the same fingerprints, so one task sees a piece
of it with all requests for that piece. Two keys with one fingerprint only send a row too many.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.exchange import Parcel, Slice, received
from eti_panel.engine.partitions import Store
from eti_panel.engine.plans import collect
from eti_panel.engine.workers import Workers
from eti_panel.registers.duplicates import one_row_each
from eti_panel.registers.harmonize import Types, gather
from eti_panel.registers.ids import BUCKETS, bucket_of, fingerprints
from eti_panel.registers.scatter import Piece
from eti_panel.registers.tables import TablePlan

ASKER = "__asker"
_FINGERPRINT = "__fingerprint"


def route(
    name: str,
    link: TablePlan,
    types: Types,
    pieces: Sequence[tuple[tuple[int, int], tuple[Piece, ...]]],
    askers: Sequence[tuple[Piece, ...]],
    workers: Workers,
    store: Store,
) -> tuple[list[Parcel], int]:
    """The link's rows, addressed to partitions, and how many it has after its duplicates are resolved.

    `pieces` are the link's, by range of buckets. `askers` are, for each partition, those of the table with the key.
    """
    ask = partial(_ask, link.placed_by, store, f"{name}-asks")
    requests = list(workers.map(ask, list(enumerate(askers)), "Finding linked people"))
    jobs = [(low, rows, [request.slice(low, high) for request in requests]) for (low, high), rows in pieces]
    answers = list(workers.map(partial(_answer, link, types, len(askers), store, f"{name}-answers"), jobs))
    store.discard(request.part for request in requests)
    return [parcel for parcel, _ in answers], sum(rows for _, rows in answers)


def addressed(store: Store, name: str, rows: pl.DataFrame, partitions: int) -> Parcel:
    """The rows, sent to the partition in their column `ASKER`."""
    return Parcel.sent(store, name, rows.drop(ASKER), rows.get_column(ASKER).to_numpy(), partitions)


def _ask(keys: Sequence[str], store: Store, name: str, job: tuple[int, tuple[Piece, ...]]) -> Parcel:
    number, pieces = job
    held = (piece.rows.read(keys).drop_nulls() for piece in pieces if set(keys) <= set(piece.rows.part.columns))
    wanted = pl.Series(_FINGERPRINT, np.concatenate([np.zeros(0, np.uint64), *map(fingerprints, held)])).unique()
    requests = wanted.to_frame().with_columns(pl.lit(number, pl.UInt16).alias(ASKER))
    return Parcel.sent(store, f"{name}-{number}", requests, bucket_of(wanted.to_numpy()), BUCKETS)


def _answer(
    link: TablePlan,
    types: Types,
    partitions: int,
    store: Store,
    name: str,
    job: tuple[int, tuple[Piece, ...], list[Slice]],
) -> tuple[Parcel, int]:
    low, pieces, requests = job
    rows = collect(one_row_each(gather(pieces, types), link))
    marked = rows.with_columns(pl.Series(_FINGERPRINT, fingerprints(rows.select(link.placed_by))))
    asked = collect(marked.lazy().join(received(requests).lazy(), _FINGERPRINT).drop(_FINGERPRINT))
    return addressed(store, f"{name}-{low}", asked, partitions), rows.height
