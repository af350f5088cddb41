"""Ids are exact: one person stays one person whatever the id's type, and two ids never merge."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eti_panel.engine.keys import ODD, mix
from eti_panel.engine.partitions import PERSON, SEED
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Seeds

_BUCKET_BITS = 14
BUCKETS = 2**_BUCKET_BITS


def buckets(keys: pl.DataFrame) -> NDArray[np.uint16]:
    """Decides a row's partition."""
    return bucket_of(fingerprints(keys))


def bucket_of(fingerprints: Seeds) -> NDArray[np.uint16]:
    return (fingerprints >> np.uint64(64 - _BUCKET_BITS)).astype(np.uint16)


def fingerprints(keys: pl.DataFrame) -> Seeds:
    """`"007"`, `"7"` and 7 have the same, so that they meet where they can be compared."""
    state = np.zeros(keys.height, np.uint64)
    for column in keys:
        state ^= _bits(column, lambda text: text.hash().to_numpy())
        # The top bits decide the bucket, and two multiplications scramble those enough.
        state *= ODD
        state ^= state >> np.uint64(32)
        state *= ODD
    return state


def with_person(rows: pl.LazyFrame, ids: Sequence[str]) -> pl.LazyFrame:
    """With `PERSON` and `SEED`, for rows that are sorted by their ids."""
    first = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in ids)
    seeds = pl.map_batches([pl.col(name).filter(first) for name in ids], _seeds_of, return_dtype=pl.UInt64)
    rows = rows.with_columns((first.cum_sum().cast(pl.Int64) - 1).alias(PERSON))
    return rows.with_columns(seeds.gather(PERSON).alias(SEED))


def _seeds_of(ids: Sequence[pl.Series]) -> pl.Series:
    return pl.Series(person_seeds(pl.DataFrame({str(position): column for position, column in enumerate(ids)})))


def person_seeds(keys: pl.DataFrame) -> Seeds:
    """A hash of the id. Slower on text than that of `buckets`, but the same under every version of Polars."""
    state = np.zeros(keys.height, np.uint64)
    for column in keys:
        state = mix(state ^ _bits(column, _stable_text_hash))
    return state


def _bits(column: pl.Series, text_hash: Callable[[pl.Series], Seeds]) -> Seeds:
    numbers = column.cast(pl.Int64, strict=False)
    if not numbers.has_nulls():
        return numbers.to_numpy().view(np.uint64)
    return np.where(numbers.is_null().to_numpy(), text_hash(column), numbers.fill_null(0).to_numpy().view(np.uint64))


def _stable_text_hash(text: pl.Series) -> Seeds:
    encoded = np.array(text.cast(pl.Binary).to_list(), dtype=np.bytes_)
    words = encoded.astype(f"S{-(-encoded.itemsize // 8) * 8}").view("<u8").reshape(len(text), -1)
    state = np.zeros(len(text), np.uint64)
    for word in words.T:
        # Padding is skipped, so that the hash does not depend on the longest id in the partition.
        state = np.where(word == 0, state, mix(state ^ word))
    return state


def align(frames: Sequence[pl.DataFrame], key: str) -> list[pl.DataFrame]:
    """Give a key that is text in some frames and a number in others one type: each number takes its text's spelling."""
    texts = [frame.get_column(key) for frame in frames if frame.schema[key] == pl.String]
    if not texts or len(texts) == len(frames):
        return list(frames)
    spellings = pl.concat(texts).unique()
    known = pl.DataFrame({"text": spellings, "number": spellings.cast(pl.Int64, strict=False)}).drop_nulls()
    clashing = known.get_column("number").is_duplicated()
    ambiguous, known = known.filter(clashing).get_column("number"), known.filter(~clashing)
    aligned = []
    for frame in frames:
        numbers = frame.get_column(key)
        if numbers.dtype != pl.String:
            if numbers.is_in(ambiguous.implode()).any():
                raise _unmatchable(key)
            spelled = numbers.replace_strict(known["number"], known["text"], default=None, return_dtype=pl.String)
            frame = frame.with_columns(spelled.fill_null(numbers.cast(pl.String)))
        aligned.append(frame)
    return aligned


def padded_width(texts: Iterable[pl.Series], key: str) -> int:
    """The one width to which zeros pad the text of a key, or 0 where it has no leading zeros."""
    padded: set[int] = set()
    plain: set[int] = set()
    for text in texts:
        digits = text.filter(text.str.contains("^[0-9]+$"))
        zeros = digits.str.contains("^0.")
        padded.update(digits.filter(zeros).str.len_bytes().unique())
        plain.update(digits.filter(~zeros).str.len_bytes().unique())
    if padded and min(padded | plain) < max(padded):
        raise _unmatchable(key)
    return max(padded, default=0)


def _unmatchable(key: str) -> DataError:
    return DataError(
        f"'{key}' is a number in some files and text in others, and its text has leading zeros in some ids and not in "
        f'others, so the numbers cannot be matched to it. Set types = {{ {key} = "text" }} to compare the ids letter '
        'by letter, or "number" to ignore the zeros; set it for the register and its links alike.'
    )
