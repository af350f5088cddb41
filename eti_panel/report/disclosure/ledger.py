"""Every count of a release, the sums that tie them together, and the choice of those to suppress."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints


class Worth(IntEnum):
    """What a reader loses with a cell. Complementary suppression takes the least worth, from the smallest sample."""

    CELL = 0
    POOLED_BIN = 1
    COUNT = 2
    FIELD = 3


@dataclass(frozen=True)
class _Sum:
    """The cells on the left add up to those on the right."""

    left: Ints
    right: Ints
    least: int

    @property
    def cells(self) -> Ints:
        return np.concatenate([self.left, self.right])


class Ledger:
    def __init__(self, min_cell: int) -> None:
        # An empty cell is small too, since it shows where the data end, unless the rule is switched off.
        self.min_cell = min_cell if min_cell > 1 else 0
        self._persons: list[float] = []
        self._worth: list[tuple[int, float]] = []
        self._sensitive: list[bool] = []
        self._counts: dict[int, int] = {}
        self._sums: list[_Sum] = []
        self.count(0)

    def add(
        self, persons: Floats | Sequence[float], worth: Worth, sensitive: Bools | None = None, sample: float = 0
    ) -> Ints:
        """Enter cells and return their numbers. Unless told otherwise, those with too few persons are sensitive.

        `sample` is the size of the histogram that they belong to: one small group should bear a loss, and not all.
        """
        size, first = np.asarray(persons, float), len(self._persons)
        self._persons += size.tolist()
        self._worth += [(worth, sample)] * len(size)
        self._sensitive += (size < self.min_cell if sensitive is None else sensitive).tolist()
        return np.arange(first, len(self._persons))

    def count(self, rows: int, sensitive: bool = False) -> int:
        """The cell of a plain count of rows. Equal counts share one, so a count is hidden wherever it appears."""
        if rows not in self._counts:
            self._counts[rows] = int(self.add([rows], Worth.COUNT, np.array([0 < rows < self.min_cell]))[0])
        self._sensitive[self._counts[rows]] |= sensitive and rows > 0
        return self._counts[rows]

    def is_sensitive(self, cell: int) -> bool:
        return self._sensitive[cell]

    def equate(self, left: Ints | Sequence[int], right: Ints | Sequence[int], least: int = 2) -> None:
        """Record a sum that a reader can know. Either none of its cells is hidden, or at least `least`."""
        # A zero that is public covers nothing.
        sides = ([cell for cell in side if self._persons[cell] or self._sensitive[cell]] for side in (left, right))
        self._sums.append(_Sum(np.array(next(sides), np.int64), np.array(next(sides), np.int64), least))

    def hidden(self) -> Bools:
        """The sensitive cells, and further ones until none of those follows from the sums."""
        sensitive = np.array(self._sensitive, np.bool_)
        if not sensitive.any() or not self._sums:
            return sensitive
        cover = _Cover(self._sums, np.array(self._persons), np.array(self._worth), self.min_cell)
        cover.hide(np.flatnonzero(sensitive))
        while (exposed := np.flatnonzero(sensitive & cover.determined())).size and cover.widen(exposed):
            pass
        return cover.hidden


class _Cover:
    """Complementary suppression: a greedy rule for each sum alone, and an exact audit of all sums together."""

    def __init__(self, sums: Sequence[_Sum], persons: Floats, worth: Floats, min_cell: int) -> None:
        self.sums, self.persons, self.min_cell = sums, persons, min_cell
        self.hidden = np.zeros(len(persons), np.bool_)
        self.cost = np.argsort(np.lexsort((persons, *worth.T[::-1])))
        sides = np.array([(len(equation.left), len(equation.right)) for equation in sums])
        self.sizes = sides.sum(axis=1)
        # The sums as a sparse matrix with a column for each cell.
        cells = np.concatenate([equation.cells for equation in sums])
        order = np.argsort(cells, kind="stable")
        self.signs = np.repeat(np.tile([1.0, -1.0], len(sums)), sides.ravel())[order]
        self.rows = np.repeat(np.arange(len(sums)), self.sizes)[order]
        self.starts = np.searchsorted(cells[order], np.arange(len(persons) + 1))

    def hide(self, cells: Ints) -> None:
        """Hide the cells, and then whatever a single sum would need."""
        self.hidden[cells] = True
        # Short sums first: they leave the least choice, and what they hide may serve the long ones.
        queue = sorted((self.sizes[number], number) for number in self._sums_of(cells))
        while queue:
            _, number = heapq.heappop(queue)
            if (choices := self._choices(self.sums[number])).size:
                cell = self._cheapest(choices)
                self.hidden[cell] = True
                for other in self._sums_of(cell):
                    heapq.heappush(queue, (self.sizes[other], other))

    def determined(self) -> Bools:
        """The hidden cells that some combination of the sums gives exactly.

        Such a cell is zero in every solution of the homogeneous system, and almost surely no other cell is zero in
        the projection of a random vector on those solutions.
        """
        found = np.zeros_like(self.hidden)
        # Sums that share no hidden cell cannot be combined, and then SciPy need not be loaded.
        if np.diff(self.starts)[self.hidden].max() <= 1:
            return found
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import lsqr

        system = csc_array((self.signs, self.rows, self.starts), (len(self.sums), len(found)))[:, self.hidden]
        start = np.random.default_rng(0).standard_normal(system.shape[1])
        solution = start - lsqr(system, system @ start, atol=1e-13, btol=1e-13, iter_lim=20_000)[0]
        found[self.hidden] = np.abs(solution) < 1e-7
        return found

    def widen(self, exposed: Ints) -> bool:
        """Hide the cheapest shown cell near each exposed one. False if none is left."""
        before = self.hidden.copy()
        for cell in exposed:
            near, size = np.array([cell]), 0
            while len(near) > size and before[near].all():
                size = len(near)
                near = np.unique(np.concatenate([near, *(self.sums[number].cells for number in self._sums_of(near))]))
            shown = near[~before[near]]
            # What this round has already hidden nearby may be enough. The next audit tells.
            if shown.size and not self.hidden[shown].any():
                self.hide(self._cheapest(shown))
        return bool((self.hidden != before).any())

    def _choices(self, equation: _Sum) -> Ints:
        """The shown cells of which one must go, if the hidden cells of this sum are too few or too small."""
        for side in (equation.left, equation.right):
            hidden = self.hidden[side]
            if hidden.any() and not hidden.all() and self.persons[side[hidden]].sum() < self.min_cell:
                return side[~hidden]
        cells = equation.cells
        hidden = self.hidden[cells]
        return cells[~hidden] if 0 < hidden.sum() < min(equation.least, len(cells)) else cells[:0]

    def _cheapest(self, cells: Ints) -> Ints:
        return cells[[np.argmin(self.cost[cells])]]

    def _sums_of(self, cells: Ints) -> list[int]:
        starts, rows = self.starts, self.rows
        return sorted({number for cell in cells for number in rows[starts[cell] : starts[cell + 1]].tolist()})
