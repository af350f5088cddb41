"""The columns for round numbers and extra bins."""

import numpy as np

from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.bunching.grid import TIE, Grid
from eti_panel.methods.bunching.kinks import Kink
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.tally import Tally


def bin_effects(spec: BunchingOptions, tally: Tally, grid: Grid) -> tuple[Floats, list[str]]:
    """One column for each of `round_numbers` and `extra_bins`, and warnings.

    When the kink moves, an amount falls into another bin each year. The column then holds, for each pooled bin, the
    share of the sample whose year marks it.
    """
    amounts = [(key, amount) for key in ("round_numbers", "extra_bins") for amount in getattr(spec, key)]
    columns, warnings = np.zeros((grid.size, len(amounts))), []
    shares = np.nansum(tally.by_kink, axis=1)
    for column, (key, amount) in enumerate(amounts):
        marks, labeled = zip(
            *(_marked(grid, kink, amount, key == "round_numbers") for kink in tally.kinks), strict=True
        )
        if not np.any(marks):
            raise StudyError(f"[[bunching]] '{spec.name}': {amount:,.10g} of `{key}` lies in no bin of `range`.")
        if np.all(marks):
            raise StudyError(f"[[bunching]] '{spec.name}': {amount:,.10g} of `{key}` marks every bin.")
        if not all(labeled):
            held = "the bins that hold its multiples" if key == "round_numbers" else "the bin that holds it"
            warnings.append(f"{amount:,.10g} of `{key}` matches no bin's label, so its effect goes to {held}.")
        columns[:, column] = shares @ np.array(marks) / (shares.sum() or 1)
    return columns, warnings


def _marked(grid: Grid, kink: Kink, amount: float, multiples: bool) -> tuple[Bools, bool]:
    """The bins of one kink that the amount marks, and whether that went by their labels."""
    labels = grid.income(kink.threshold.income, grid.index)
    nearest = np.round(labels / amount) * amount if multiples else amount
    edges = grid.edges(kink.threshold.income, kink.shift)
    slack = TIE * float(np.diff(edges).min())
    if not grid.log and (labeled := np.abs(labels - nearest) < slack).any():
        return labeled, True
    edges += slack if grid.right_closed else -slack
    holding = np.diff(np.floor(edges / amount) if multiples else (edges > amount).astype(float)) > 0
    return holding, not holding.any()
