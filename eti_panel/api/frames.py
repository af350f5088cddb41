"""The register and the panel as Python users hold them: plans that they can extend, print and run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from pathlib import Path
from typing import TypeAlias

import polars as pl

from eti_panel.api.homes import Home
from eti_panel.engine import sql
from eti_panel.engine.edits import Edit, extended, new_columns, new_filters
from eti_panel.engine.partitions import Partition, find, scan
from eti_panel.engine.plans import Step, explained
from eti_panel.engine.samples import Flow
from eti_panel.errors import StudyError
from eti_panel.methods.inputs import Inputs, required
from eti_panel.options.export import ExportOptions
from eti_panel.panel import panel as built
from eti_panel.panel.columns import spline_names
from eti_panel.panel.edits import edited_panel
from eti_panel.panel.export import export_parquet
from eti_panel.panel.export_codebook import Origin
from eti_panel.panel.export_extras import export_extras
from eti_panel.registers import register as linked
from eti_panel.registers.edits import edited_register
from eti_panel.registers.labels import expression_doubts

Expression: TypeAlias = pl.Expr | str
"""A Polars expression, or SQL text as in a study file."""


class Register:
    """Linked person-years, from `read_register`."""

    def __init__(
        self, read: linked.Register, derived: Mapping[str, str], home: Home, edits: Sequence[Edit] = ()
    ) -> None:
        self._read, self._formulas, self._home, self._edits = read, derived, home, edits
        self._first = extended(read.parts[:1], edits)[0]

    def with_columns(self, *columns: pl.Expr, **named: Expression) -> "Register":
        """A register with more columns, or with new values for some. It reads no rows.

        An expression sees one row, or one person's rows through `.over(id)`.
        """
        return self._with(new_columns(columns, named, self._read.ids, self._first.columns))

    def filter(self, *conditions: Expression) -> "Register":
        """A register of the person-years that meet the conditions. Each is a counted step of the sample."""
        return self._with(new_filters(conditions, self._read.ids, self._first.columns))

    def explain(self) -> str:
        """The plan of one partition: how it was linked, and what is added whenever it is read."""
        added = _explained(self._read.parts[0], self._edits) if self._edits else ""
        return f"Linking:\n{self._read.plan}" + (f"\n\nThen:\n{added}" if added else "")

    def lazy(self) -> pl.LazyFrame:
        """One row for each person and year. With a `workdir`, keep this register while the frame is in use."""
        return scan(extended(self._read.parts, self._edits))

    @property
    def sample(self) -> pl.DataFrame:
        """The rows left after each step."""
        return _flow_frame(self._register.flow)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._read.warnings, *_doubts(self._edits))

    def __repr__(self) -> str:
        rows, years = self._read.flow.steps[-1][1], self._read.years
        return f"<Register: {rows:,} person-years, {years[0]}-{years[-1]}{_filters(self._edits)}>"

    @cached_property
    def _register(self) -> linked.Register:
        with self._home.machine.open() as workers:
            return edited_register(self._read, self._edits, workers)

    @property
    def _derived(self) -> dict[str, str]:
        """For the tax: how each computed column moves with the others, in order."""
        derived, schema = dict(self._formulas), self._first.lazy().collect_schema()
        for edit in (edit for edit in self._edits if edit.name):
            name = str(edit.name)
            earlier = derived.pop(find(name, list(derived)) or "", None)
            builds_on = sql.columns_in(earlier) if earlier and find(name, edit.inputs) else ()
            if isinstance(edit.expression, str) and not builds_on:
                derived[name] = edit.expression
            elif sources := " + ".join(map(sql.identifier, [*edit.inputs, *builds_on])):
                # No single SQL text makes it, so this stands for an amount or a trait that moves at an unknown rate.
                derived[name] = f"abs({sources})" if schema[name].is_float() else f"{sources} > 0"
        return derived

    @property
    def _origin(self) -> Origin:
        formulas = {name.lower(): text for name, text in self._read.derived.items()}
        return Origin(formulas | {edit.name.lower(): edit.text for edit in self._edits if edit.name})

    def _with(self, edits: Sequence[Edit]) -> "Register":
        return Register(self._read, self._formulas, self._home, self._read.labels.editing([*self._edits, *edits])[0])


class Panel:
    """Pairs of years with their instruments, from `build_panel` or `read_panel`."""

    def __init__(self, made: Inputs, register: Register | None, home: Home, edits: Sequence[Edit] = ()) -> None:
        self._made, self._register, self._home, self._edits = made, register, home, edits
        self._built = required(made.panel, "a panel")
        self._first = extended(self._built.parts[:1], edits)[0]

    def with_columns(self, *columns: pl.Expr, **named: Expression) -> "Panel":
        """A panel with more columns, or with new values for some. It reads no rows.

        An expression sees one pair, or one person's pairs through `.over(id)`.
        """
        edits = new_columns(columns, named, self._built.ids, self._first.columns)
        if pieces := [edit.name for edit in edits if find(edit.name or "", spline_names(len(self._built.knots) + 1))]:
            raise StudyError(f"'{pieces[0]}' is a piece of the spline in log_income, so it cannot be a new column.")
        return self._with(edits)

    def filter(self, *conditions: Expression) -> "Panel":
        """A panel of the pairs that meet the conditions. Each is a counted step; knots and cell means stay."""
        return self._with(new_filters(conditions, self._built.ids, self._first.columns))

    def explain(self) -> str:
        """The plan of one partition, from the register's rows to the pairs. Read it from the bottom up."""
        if self._made.register is None:
            return _explained(self._built.parts[0], self._edits)
        return _explained(self._made.register.parts[0], [*self._built.steps, *self._edits])

    def lazy(self) -> pl.LazyFrame:
        """One row for each pair. With a `workdir`, keep this panel while the frame is in use."""
        return replace(self._built, parts=extended(self._built.parts, self._edits)).lazy()

    def export(self, folder: str | Path, formats: str | Sequence[str] = "parquet") -> None:
        """Write `panel/` (Parquet) and `codebook.md` into a new or empty folder; `formats` as in `[export]`."""
        folder, options = Path(folder).resolve(), ExportOptions.parse({"formats": formats})
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise StudyError(f"{folder} is not a new or empty folder.")
        panel, origin = self._panel, self._register._origin if self._register else Origin()
        with self._home.machine.open() as workers:
            export_parquet(panel, folder / "panel", workers)
            export_extras(panel, folder, options.formats, origin, workers)

    @property
    def sample(self) -> pl.DataFrame:
        """The rows left after each step."""
        return pl.concat([*([self._register.sample] if self._register else ()), _flow_frame(self._panel.flow)])

    @property
    def warnings(self) -> tuple[str, ...]:
        of_register = self._register.warnings if self._register else ()
        return (*of_register, *self._made.law_warnings, *self._built.warnings, *_doubts(self._edits))

    def __repr__(self) -> str:
        pairs, span = self._built.flow.steps[-1][1], self._built.options.span
        return f"<Panel: {pairs:,} pairs of years {span} apart{_filters(self._edits)}>"

    @cached_property
    def _panel(self) -> built.Panel:
        with self._home.machine.open() as workers:
            return edited_panel(self._built, self._edits, workers)

    def _with(self, edits: Sequence[Edit]) -> "Panel":
        return Panel(self._made, self._register, self._home, self._built.labels.editing([*self._edits, *edits])[0])


def _explained(part: Partition, steps: Sequence[Step]) -> str:
    return explained(reduce(lambda rows, step: step(rows), steps, part.lazy()))


def _doubts(edits: Sequence[Edit]) -> list[str]:
    return list(expression_doubts([edit.expression for edit in edits], is_sql=True))


def _filters(edits: Sequence[Edit]) -> str:
    count = sum(edit.name is None for edit in edits)
    return f", before {count} filter{'s' * (count > 1)}" if count else ""


def _flow_frame(flow: Flow) -> pl.DataFrame:
    return pl.DataFrame(flow.steps, schema={"step": pl.String, "rows": pl.Int64}, orient="row")
