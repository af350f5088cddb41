"""From files or frames to a register and a panel, and from those to what an analysis draws on."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from eti_panel.api.frames import Panel, Register
from eti_panel.api.homes import Home
from eti_panel.api.signatures import with_keys
from eti_panel.engine.machine import Machine
from eti_panel.engine.partitions import find
from eti_panel.errors import StudyError, with_warnings
from eti_panel.methods.inputs import Inputs, required
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.options.register import RegisterOptions
from eti_panel.options.tax import PricesOptions, TaxOptions
from eti_panel.panel import build as panels
from eti_panel.panel.offered import keeping
from eti_panel.panel.read import Codebook, open_panel
from eti_panel.registers.build import build_register
from eti_panel.study.options import Study
from eti_panel.tax.mismatches import mismatches
from eti_panel.tax.placement import placed_in
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

if TYPE_CHECKING:
    from eti_panel.api import typed

__all__ = ["Panel", "Register", "build_panel", "open_inputs", "read_panel", "read_register", "tax_options"]

Table: TypeAlias = Any
"""A path, a glob or a list of them; or a Polars, pandas or Arrow frame."""
TaxLayers: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Table
"""A layer, or a list of layers that add up. A layer is the keys of a `[[tax]]` table, or just a schedule."""
PriceIndex: TypeAlias = Mapping[str, Any] | Table
"""The keys of `[prices]`, or just the index."""


@with_keys(RegisterOptions)
def read_register(
    files: Table,
    *,
    link: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
    aggregate: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
    columns: Mapping[str, str] | None = None,
    workdir: str | Path | None = None,
    memory: str | int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    **keys: "Unpack[typed.ReadRegisterKeys]",
) -> Register:
    """Read, link and validate a register. The keys are those of `[register]`; `link` and `columns` are as in a study.

    The rows stay in memory, or in a temporary folder under `workdir` for a register larger than memory.
    Later steps on this register use the same `workdir`, `memory`, `threads`, `scheduler` and `executor`.
    """
    study = Study.parse(
        {"register": {"files": files, **keys}, "link": link, "aggregate": aggregate, "columns": columns or {}}
    )
    assert study.register is not None
    home = Home.at(Machine(threads, memory, scheduler, executor), workdir)
    with home.machine.open() as workers:
        home.require_room(workers)
        register = build_register(
            study.register, study.link, study.columns, workers, home.store, aggregates=study.aggregate
        )
    return Register(register, study.definitions, home)


@with_keys(PanelOptions)
def build_panel(
    register: Register,
    tax: TaxLayers,
    prices: PriceIndex = None,
    *,
    margins: Mapping[str, str] | None = None,
    **keys: "Unpack[typed.BuildPanelKeys]",
) -> Panel:
    """Build differences and instruments. The keys are those of `[panel]`, and `margins` is as in a study."""
    if not isinstance(register, Register):
        raise _wrong_kind("build_panel", "the result of read_register", register)
    options, home = PanelOptions.parse(keys), register._home.with_store()
    with open_inputs(register, tax, prices, margins=margins) as inputs:
        law = required(inputs.tax, "a tax")
        with with_warnings([*register.warnings, *inputs.law_warnings], panels.EmptyPanelError):
            panel = panels.build_panel(register._register, law, inputs.prices, options, inputs.workers, home.store)
        placed = placed_in(law, register._register, panel.options.where)
        doubts = mismatches(register._register, placed, inputs.prices, inputs.workers)
        panel = replace(panel, warnings=(*doubts, *panel.warnings))
    return Panel(replace(inputs, panel=panel), register, home)


def read_panel(
    files: Table,
    *,
    id: str | Sequence[str] | None = None,
    weight: str | None = None,
    span: int | None = None,
    cell: str | Sequence[str] | None = None,
    workdir: str | Path | None = None,
    memory: str | int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
) -> Panel:
    """Open an exported panel of any release, or a frame with its columns, to estimate on it.

    The `id`, the sampling `weight`, the `span` and the columns of a `cell` come from the `codebook.md` beside an
    export. A frame has none, so give those that it has. The other arguments are as in `read_register`.
    """
    if isinstance(files, Register | Panel):
        raise _wrong_kind("read_panel", "an exported panel's folder, or a frame", files)
    pairs = {"files": files, "income": "log_income"}
    known = Codebook.beside(RegisterOptions.parse({**pairs, "id": id or "id"}).files)
    if not (ids := id or known.ids):
        raise StudyError('Name the column that identifies a person, as in read_panel(..., id="pid").')
    table = RegisterOptions.parse({**pairs, "id": ids, "weight": weight or known.weight})
    keys = {**known.options, **{key: value for key, value in (("span", span), ("cell", cell)) if value is not None}}
    home = Home.at(Machine(threads, memory, scheduler, executor), workdir)
    with home.machine.open() as workers:
        home.require_room(workers)
        return Panel(Inputs(panel=open_panel(table, known, keys, workers, home.store)), None, home)


@contextmanager
def open_inputs(
    data: Register | Panel | None,
    tax: TaxLayers = None,
    prices: PriceIndex = None,
    spec: AnalysisOptions | None = None,
    margins: Mapping[str, str] | None = None,
) -> Iterator[Inputs]:
    """What the analysis `spec` draws on. A panel brings its own tax and prices, unless others are given."""
    if spec and "panel" in spec.needs() and not isinstance(data, Panel):
        raise _wrong_kind(spec.kind, "the result of build_panel or read_panel", data)
    if data is not None and not isinstance(data, Register | Panel):
        raise _wrong_kind(spec.kind if spec else "This", "the result of read_register or build_panel", data)
    register = data._register if isinstance(data, Panel) else data
    if spec and register and isinstance(data, Panel):
        _refuse_unseen_edits(data, register, spec)
    home = data._home if data else Home(Machine())
    if isinstance(data, Panel):
        inputs = replace(data._made, panel=data._panel)
    else:
        inputs = Inputs(register=data._register if data else None)
    with home.machine.open() as workers:
        inputs = replace(inputs, workers=workers, workdir=home.workdir)
        if tax is not None:
            income, derived = (register._read.income, register._derived) if register else ("", {})
            layers = [inputs.register.labels.applied(layer) if inputs.register else layer for layer in tax_options(tax)]
            inputs = replace(inputs, tax=Tax.read(layers, income, margins, derived))
        if prices is not None and inputs.register:
            options = PricesOptions.parse(_keys(prices, "index"))
            inputs = replace(inputs, prices=Prices.read(options, inputs.register, workers))
        if not (spec and inputs.panel and inputs.register):
            yield inputs
            return
        # A column that is made only on request, such as `region_end`, needs the panel built again.
        lacking = [name for name in spec.named() if not find(name, inputs.panel.columns)]
        with inputs.panel_with(keeping(inputs.panel.options, lacking, inputs.panel.margins)) as panel:
            yield replace(inputs, panel=panel)


def _refuse_unseen_edits(panel: Panel, register: Register, spec: AnalysisOptions) -> None:
    """An analysis of person-years takes the register behind a panel, which the panel's edits have not touched."""
    if spec.reads_panel(True) or getattr(spec, "compare", None):
        return
    if unseen := [edit for edit in panel._edits if not edit.name or edit.name in register._first.columns]:
        raise StudyError(
            f"{spec.kind} reads the register's person-years, and would not see `{unseen[0].text}`, which was applied "
            "to the pairs. Apply it to the register, and pass that."
        )


def tax_options(tax: TaxLayers) -> list[TaxOptions]:
    """Each item of a list is one layer."""
    return [TaxOptions.parse(_keys(layer, "schedule")) for layer in (tax if isinstance(tax, list | tuple) else [tax])]


def _keys(given: Any, main: str) -> dict[str, Any]:
    return dict(given) if isinstance(given, Mapping) else {main: given}


def _wrong_kind(function: str, wanted: str, given: object) -> StudyError:
    kind = (
        "a file's name" if isinstance(given, str | Path) else "None" if given is None else f"a {type(given).__name__}"
    )
    return StudyError(f"{function} takes {wanted}, not {kind}.")
