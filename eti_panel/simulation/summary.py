"""From the draws of an experiment to one row for each estimator, group and true elasticity."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, fields

import numpy as np
import polars as pl

from eti_panel.estimators.performance import Performance, performance
from eti_panel.simulation.experiment import Draw

KEYS = {"name": pl.String, "group": pl.String, "true_elasticity": pl.Float64}
_DRAWS = KEYS | {"replication": pl.Int64} | dict.fromkeys(("elasticity", "se", "ci_low", "ci_high"), pl.Float64)
_TABLE = KEYS | {field.name: pl.Float64 for field in fields(Performance)} | {"failures": pl.Int64, "verdict": pl.String}


def summarize(
    draws: Sequence[Draw], replications: int, min_persons: int = 0
) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """The table, the estimates behind it, and warnings.

    An estimate from fewer than `min_persons` people is a failure, and a group that never has as many is not named.
    """
    cells: dict[tuple[str, str, float], list[Draw]] = {}
    for draw in draws:
        cells.setdefault((draw.name, draw.group, draw.truth), []).append(draw)
    names = list(dict.fromkeys(name for name, _, _ in cells))
    grouped = {name for name, group, _ in cells if group}
    table, estimates, warnings = [], [], []
    for key in sorted(cells, key=lambda key: (key[2], names.index(key[0]))):
        name, group, truth = key
        kept = [
            draw for draw in cells[key] if draw.persons >= min_persons or not (group or draw.elasticity is not None)
        ]
        if group and not kept:
            warnings.append(f"{name}: groups with fewer than {min_persons} people are left out.")
            continue
        good = [draw for draw in kept if draw.elasticity is not None]
        if len(kept) < len(cells[key]):
            warnings.append(f"{name}: an estimate from fewer than {min_persons} people counts as a failure.")
        if reasons := Counter(draw.failure for draw in kept if draw.elasticity is None):
            warnings.append(f"{name}{f' ({group})' if group else ''}, most often: {reasons.most_common(1)[0][0]}")
        # An analysis with groups has a draw without one only when it failed as a whole, which its groups count.
        if group or name not in grouped:
            rows = [(draw.elasticity, draw.se, *(draw.ci or (None, None))) for draw in good]
            values = np.array(rows, float).reshape(-1, 4)
            found = performance(values[:, 0], values[:, 1], values[:, 2:], truth, replications)
            table.append((*key, *asdict(found).values()))
            estimates += [(*key, draw.replication + 1, *row) for draw, row in zip(good, rows, strict=True)]
    frames = pl.DataFrame(table, _TABLE, orient="row"), pl.DataFrame(estimates, _DRAWS, orient="row")
    return *frames, list(dict.fromkeys(warnings))
