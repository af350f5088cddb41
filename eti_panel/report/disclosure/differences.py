"""Differences between the means that two analyses release.

Nothing is read from a study's conditions. Each row of such a table has sketches of the people behind it, which show
when two rows, or two sums of rows, rest on the same people or differ by only a few.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, islice
from typing import Any

import numpy as np

from eti_panel.estimators.arrays import Ints
from eti_panel.report.disclosure.entries import Entry
from eti_panel.report.disclosure.ledger import Ledger, Worth

_MOST_COMBINATIONS = 1000


@dataclass(frozen=True)
class _Block:
    """Rows of one statistic whose people a reader can add up."""

    analyses: tuple[str, ...]
    cells: tuple[int, ...]
    sketch: Ints

    @classmethod
    def total(cls, blocks: Sequence["_Block"]) -> "_Block":
        analyses = tuple(dict.fromkeys(name for block in blocks for name in block.analyses))
        cells = tuple(cell for block in blocks for cell in block.cells)
        return cls(analyses, cells, np.sum([block.sketch for block in blocks], axis=0))


_Rows = list[tuple[Mapping[str, Any], _Block]]
"""One statistic of one analysis, in each of its groups."""


def relate(entries: Sequence[Entry], ledger: Ledger) -> list[tuple[str, ...]]:
    """Enter the sums between analyses, and return the sets of analyses that differ by few people."""
    statistics: dict[Hashable, dict[str, _Rows]] = defaultdict(lambda: defaultdict(list))
    for entry in entries if ledger.min_cell else ():
        for statistic, block in _rows(entry):
            statistics[statistic][entry.finding.name].append((entry.finding.group, block))
    close = (_compare(list(analyses.values()), ledger) for analyses in statistics.values() if len(analyses) > 1)
    return list(dict.fromkeys(chain.from_iterable(close)))


def _rows(entry: Entry) -> Iterator[tuple[Hashable, _Block]]:
    for table in entry.finding.tables:
        if table.sketches is not None:
            rows = zip(table.frame.select(table.keys).rows(), entry.rows[table.name], table.sketches, strict=True)
            for keys, cell, sketches in rows:
                for place, sketch in enumerate(sketches):
                    statistic = (table.name, str(keys).lower(), place)
                    yield statistic, _Block((entry.finding.name,), (int(cell),), sketch)


def _compare(analyses: Sequence[_Rows], ledger: Ledger) -> Iterator[tuple[str, ...]]:
    """Each analysis's blocks against the earlier analyses', and then against the sums of several whole analyses."""
    earlier: list[_Block] = []
    for rows in analyses:
        blocks = list(_margins(rows))
        yield from _match(earlier, blocks, ledger)
        earlier += blocks
    wholes = [_Block.total([block for _, block in rows]) for rows in analyses]
    several = chain.from_iterable(combinations(wholes, size) for size in range(2, len(wholes)))
    yield from _match(earlier, list(map(_Block.total, islice(several, _MOST_COMBINATIONS))), ledger)


def _margins(rows: _Rows) -> Iterator[_Block]:
    """Each group, and the totals over any of the columns of `by`."""
    keys, found = list(rows[0][0]), dict[tuple[int, ...], _Block]()
    for kept in chain.from_iterable(combinations(keys, size) for size in range(len(keys) + 1)):
        margins = defaultdict(list)
        for group, block in rows:
            margins[tuple(group[key] for key in kept)].append(block)
        found |= {total.cells: total for total in map(_Block.total, margins.values())}
    return (block for block in found.values() if block.sketch.any())


def _match(earlier: Sequence[_Block], later: Sequence[_Block], ledger: Ledger) -> Iterator[tuple[str, ...]]:
    if not earlier:
        return
    sketches = np.array([block.sketch for block in earlier])
    for block in later:
        gaps = np.count_nonzero(sketches != block.sketch, axis=1)
        for place in np.flatnonzero(gaps < ledger.min_cell).tolist():
            other, gap = earlier[place], int(gaps[place])
            if set(other.analyses).isdisjoint(block.analyses):
                # The few people between them are a cell too. On the later side, it costs the later analysis a row.
                ledger.equate(other.cells, [*block.cells, *ledger.add([gap] if gap else [], Worth.CELL)])
                if gap and not all(map(ledger.is_sensitive, block.cells)):
                    yield (*other.analyses, *block.analyses)
