"""A register with the columns and filters that a user has added."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from eti_panel.engine.edits import Edit, applied, extended, total_flow
from eti_panel.engine.partitions import YEAR, Partition, find
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.registers.link import enforce_register
from eti_panel.registers.register import Register


def edited_register(register: Register, edits: Sequence[Edit], workers: Workers) -> Register:
    """One pass counts and checks the rows. None is stored: the edits stay steps of the plan."""
    if not edits:
        return register
    task = partial(_count, edits, register.income, register.weight)
    rows, years, flows = zip(*workers.map(task, register.parts), strict=True)
    flow = total_flow(register.flow, flows)
    if not any(rows):
        raise DataError(f"The register is empty: {flow.describe()}.")
    parts = (replace(part, rows=left) for part, left in zip(extended(register.parts, edits), rows, strict=True) if left)
    profile = register.profile and replace(register.profile, sample=extended([register.profile.sample], edits)[0])
    labels = register.labels.editing(edits)[1]
    derived = dict(register.derived)
    for name, edit in ((edit.name, edit) for edit in edits if edit.name):
        derived.pop(find(name, list(derived)) or "", None)
        if isinstance(edit.expression, str):
            derived[name] = edit.expression
    return replace(
        register,
        parts=tuple(parts),
        years=tuple(sorted(set().union(*years))),
        flow=flow,
        labels=labels,
        profile=profile,
        derived=derived,
    )


def _count(edits: Sequence[Edit], income: str, weight: str | None, part: Partition) -> tuple[int, set[int], Flow]:
    frame, flow = applied(part, edits)
    enforce_register(frame, income, weight)
    return frame.height, set(frame.get_column(YEAR).unique()), flow
