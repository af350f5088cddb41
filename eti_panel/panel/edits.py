"""A panel with the columns and filters that a user has added. No knot or cell mean is computed again."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

from eti_panel.engine import contracts
from eti_panel.engine.edits import Edit, applied, extended, total_flow
from eti_panel.engine.partitions import Partition, find
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.panel.panel import Panel, Summary


def edited_panel(panel: Panel, edits: Sequence[Edit], workers: Workers) -> Panel:
    """One pass counts the rows. None is stored: the edits stay steps of the plan."""
    if not edits:
        return panel
    summaries, flows = zip(*workers.map(partial(_count, edits, panel.weight), panel.parts), strict=True)
    summary, flow = reduce(operator.add, summaries), total_flow(panel.flow, flows)
    if not summary.rows:
        raise DataError(f"The panel is empty: {flow.describe()}.")
    parts = zip(extended(panel.parts, edits), summaries, strict=True)
    return replace(
        panel,
        parts=tuple(replace(part, rows=counted.rows) for part, counted in parts),
        summary=summary,
        flow=flow,
        below=panel.below and (_unpaired(panel.below, edits) or None),
        leavers=_unpaired(panel.leavers, edits),
        notes=(*panel.notes, *((edit.name, f"Computed as: {edit.text}") for edit in edits if edit.name)),
        edits=(*panel.edits, *edits),
        labels=panel.labels.editing(edits)[1],
    )


def _count(edits: Sequence[Edit], weight: str | None, part: Partition) -> tuple[Summary, Flow]:
    frame, flow = applied(part, edits)
    replaced = {edit.name for edit in edits}
    if replaced & contracts.contract("panel").keys():
        contracts.enforce("panel", frame, "After with_columns")
    if weight and weight in replaced:
        weights = frame.get_column(weight)
        if not weights.dtype.is_float() or not (weights > 0).all(ignore_nulls=False):
            raise DataError(
                f"After with_columns: the sampling weight '{weight}' must be a positive number in every pair."
            )
    return Summary.of(frame), flow


def _unpaired(parts: tuple[Partition, ...], edits: Sequence[Edit]) -> tuple[Partition, ...]:
    """The rows outside the panel that some tests compare it with. They are unknown after a filter that needs a pair."""
    for edit in edits if parts else ():
        if edit.is_row_wise and all(find(name, parts[0].columns) for name in edit.inputs):
            parts = extended(parts, [edit])
        elif edit.name is None or edit.name in parts[0].columns:
            return ()
    return parts
