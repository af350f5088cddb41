"""The panel: one row for each pair of years, in partitions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine.partitions import Partition, public, scan
from eti_panel.engine.samples import Flow
from eti_panel.estimators.splines import spline_basis
from eti_panel.options.panel import PanelOptions


@dataclass(frozen=True)
class Panel:
    """Each partition holds the exported columns but the spline, and `PERSON` and `SEED`."""

    parts: tuple[Partition, ...]
    options: PanelOptions
    ids: tuple[str, ...]
    income: str
    weight: str | None
    knots: tuple[float, ...]
    """Of the spline in `log_income`. A knot can be one person's income, so none is released."""
    flow: Flow
    warnings: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        """The exported columns."""
        return [*public(self.parts[0].columns), *spline_names(len(self.knots) + 1)]

    def lazy(self) -> pl.LazyFrame:
        stored = scan(self.parts)
        schema = {**stored.collect_schema(), **dict.fromkeys(spline_names(len(self.knots) + 1), pl.Float64())}
        return stored.map_batches(
            lambda frame: with_spline(frame, self.knots),
            schema=schema,
            streamable=True,
            predicate_pushdown=False,
            projection_pushdown=False,
        )


def spline_names(pieces: int) -> list[str]:
    return [f"spline_{piece + 1}" for piece in range(pieces)]


def with_spline(frame: pl.DataFrame, knots: Sequence[float]) -> pl.DataFrame:
    basis = spline_basis(frame.get_column("log_income").to_numpy(), np.array(knots))
    return frame.hstack([pl.Series(name, row) for name, row in zip(spline_names(len(basis)), basis, strict=True)])


def made_columns(options: PanelOptions) -> list[str]:
    """The columns that the panel adds to the register's."""
    lagged = [f"{stem}_lag{lag}" for lag in options.lags for stem in ("z", "log_income")]
    cell = ["z_cell"] if options.cell else []
    return [
        "dlog_income",
        "dlog_ntr",
        "log_income",
        "z_synthetic",
        *lagged,
        *cell,
        *spline_names(options.spline_pieces),
    ]
