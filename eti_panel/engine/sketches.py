"""Fingerprints of sets of person-years, by which disclosure control sees that two sets differ by few people.

Each person falls in one bucket, and a bucket sums a scrambled number for each of its rows. So the sketches of disjoint
sets add up, and two sets that differ in the rows of k people differ in at most k buckets. A sketch is never released.
"""

import numpy as np
import polars as pl

from eti_panel.engine.keys import mix
from eti_panel.engine.partitions import SEED, YEAR
from eti_panel.estimators.arrays import Ints


def buckets(min_cell: int) -> int:
    """So many that few of `min_cell` people share one."""
    return 8 * min_cell


def sketch(frame: pl.DataFrame, cell: Ints, cells: int, min_cell: int) -> Ints:
    """Of the rows in each cell, with shape (cells, buckets). A row whose cell is negative is in none."""
    inside, width = cell >= 0, buckets(min_cell)
    seeds, years = frame[SEED].to_numpy()[inside], frame[YEAR].to_numpy()[inside].astype(np.uint64)
    sums = np.zeros(cells * width, np.int64)
    bucket = (mix(seeds) % np.uint64(width)).astype(np.int64)
    np.add.at(sums, cell[inside] * width + bucket, (mix(seeds ^ mix(years)) >> np.uint64(36)).astype(np.int64))
    return sums.reshape(cells, width)
