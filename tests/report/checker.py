"""An output checker: what can be worked out about each count from a release's files, by linear programming.

It knows how the analyses were defined, and nothing of the code under test.
"""

import json
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from scipy.optimize import linprog
from scipy.sparse import csr_array


@dataclass
class Checker:
    """The unknowns are the counts by group, year and narrowest bin."""

    atoms: pl.DataFrame
    """Columns: those that define groups, year, middle (an income inside the bin) and the true count."""
    known: list = field(default_factory=list)
    blank: list = field(default_factory=list)

    def read(self, folder, populations, pooled_table):
        """`populations` gives the condition of each analysis, as a Polars expression."""
        for estimate in json.loads((folder / "results.json").read_text(encoding="utf-8"))["estimates"]:
            name, group = estimate["name"], estimate["group"]
            if None in group.values() or not (folder / "bins" / f"{name}.csv").exists():
                continue
            in_group = pl.all_horizontal(pl.lit(True), *(pl.col(key) == value for key, value in group.items()))
            people = self.atoms.select((populations[name] & in_group) & pl.col("count").is_not_null()).to_series()
            people, year, middle = people.to_numpy(), self.atoms["year"].to_numpy(), self.atoms["middle"].to_numpy()
            pooled = {}
            for row in pl.read_csv(folder / "bins" / f"{name}.csv").filter(in_group).iter_rows(named=True):
                cell = people & (year == row["year"]) & (row["lower"] < middle) & (middle < row["upper"])
                self.note(cell, row["count"])
                pooled[row["bin"]] = pooled.get(row["bin"], False) | cell
            if not pooled:
                continue
            self.note(np.any(list(pooled.values()), axis=0), estimate["n"])
            if estimate["withheld"]:
                continue
            table = pl.read_csv(folder / "tables" / f"{name}-{pooled_table}.csv").filter(in_group)
            for label, count in table.select("bin", "count").iter_rows():
                self.note(pooled[label], count)
            if estimate.get("excess_mass") is not None:
                window = range(estimate["window"][0], estimate["window"][1] + 1)
                expected = len(window) * estimate["excess_mass"] / estimate["normalized_excess"]
                self.note(
                    np.any([pooled[label] for label in window], axis=0), round(estimate["excess_mass"] + expected)
                )
        return self

    def note(self, cell, count):
        if count is None:
            self.blank.append(cell)
        else:
            assert float(count) == self.truth(cell), "a released count is wrong"
            self.known.append(cell)

    def truth(self, cell):
        return self.atoms["count"].to_numpy()[cell].sum()

    def bounds(self, cell):
        """The least and the greatest count that agree with everything released."""
        system = {"A_eq": csr_array(np.array(self.known, float)), "b_eq": list(map(self.truth, self.known))}
        low, high = (linprog(sign * cell.astype(float), **system) for sign in (1, -1))
        return low.fun, np.inf if high.fun is None else -high.fun

    def recovered(self, cells=None, min_cell=10):
        """The small counts, of `cells` or of those left blank, that can have one whole value only."""
        cells = {cell.tobytes(): cell for cell in (self.blank if cells is None else cells)}.values()
        small = [cell for cell in cells if self.truth(cell) < min_cell]
        assert small, "the case has no small count to protect"
        limits = [self.bounds(cell) for cell in small]
        return [round(low) for low, high in limits if np.floor(high + 1e-6) <= np.ceil(low - 1e-6)]
