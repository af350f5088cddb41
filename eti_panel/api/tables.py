"""The register and the panel as Python users hold them."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from eti_panel.engine.machine import Machine
from eti_panel.engine.partitions import Store
from eti_panel.engine.samples import Flow
from eti_panel.errors import StudyError
from eti_panel.methods.inputs import Inputs, required
from eti_panel.options.export import ExportOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.options.tax import PricesOptions, TaxOptions
from eti_panel.panel import build as panels
from eti_panel.panel import panel as built
from eti_panel.panel.export import export_parquet
from eti_panel.panel.export_codebook import Origin
from eti_panel.panel.export_extras import export_extras
from eti_panel.registers import register as linked
from eti_panel.registers.build import build_register
from eti_panel.study.options import Study
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

Table: TypeAlias = Any
"""A path, a glob or a list of them; or a Polars, pandas or Arrow frame."""
TaxLayers: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Table
"""A layer, or a list of layers that add up. A layer is the keys of a `[[tax]]` table, or just a schedule."""
PriceIndex: TypeAlias = Mapping[str, Any] | Table
"""The keys of `[prices]`, or just the index."""


def _store(workdir: Path | None) -> Store:
    """A folder that lives as long as the store does."""
    if workdir is None:
        return Store()
    workdir.mkdir(parents=True, exist_ok=True)
    store = Store(Path(tempfile.mkdtemp(prefix="eti-panel-", dir=workdir)))
    weakref.finalize(store, shutil.rmtree, str(store.folder), ignore_errors=True)
    return store


class Register:
    """Linked person-years, from `read_register`."""

    def __init__(self, register: linked.Register, derived: Mapping[str, str], machine: Machine, store: Store) -> None:
        self._register, self._derived, self._machine, self._store = register, derived, machine, store
        self._workdir = store.folder.parent if store.folder else None

    def lazy(self) -> pl.LazyFrame:
        """One row for each person and year. With a `workdir`, keep this register while the frame is in use."""
        return self._register.lazy()

    @property
    def sample(self) -> pl.DataFrame:
        """The rows left after each step."""
        return _flow_frame(self._register.flow)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._register.warnings

    def __repr__(self) -> str:
        years = self._register.years
        return f"<Register: {self._register.flow.steps[-1][1]:,} person-years, {years[0]}-{years[-1]}>"


class Panel:
    """Pairs of years with their instruments, from `build_panel`."""

    def __init__(self, panel: built.Panel, register: Register, inputs: Inputs, store: Store) -> None:
        self._panel, self._register, self._store = panel, register, store
        self._inputs = replace(inputs, panel=panel)

    def lazy(self) -> pl.LazyFrame:
        """One row for each pair. With a `workdir`, keep this panel while the frame is in use."""
        return self._panel.lazy()

    def export(self, folder: str | Path, formats: str | Sequence[str] = "parquet") -> None:
        """Write `panel/` (Parquet) and `codebook.md` into a new or empty folder; `formats` as in `[export]`."""
        folder, options = Path(folder).resolve(), ExportOptions.parse({"formats": formats})
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise StudyError(f"{folder} is not a new or empty folder.")
        with self._register._machine.open() as workers:
            export_parquet(self._panel, folder / "panel", workers)
            export_extras(self._panel, folder, options.formats, Origin(self._register._derived), workers)

    @property
    def sample(self) -> pl.DataFrame:
        """The rows left after each step."""
        return pl.concat([self._register.sample, _flow_frame(self._panel.flow)])

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._register.warnings, *self._panel.warnings)

    def __repr__(self) -> str:
        return f"<Panel: {self._panel.flow.steps[-1][1]:,} pairs of years {self._panel.options.span} apart>"


def read_register(
    files: Table,
    *,
    link: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
    columns: Mapping[str, str] | None = None,
    workdir: str | Path | None = None,
    memory: str | int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    **keys: Any,
) -> Register:
    """Read, link and validate a register. `keys` are those of `[register]`; `link` and `columns` are as in a study.

    The rows stay in memory, or in a temporary folder under `workdir` for a register larger than memory.
    Later steps on this register use the same `workdir`, `memory`, `threads`, `scheduler` and `executor`.
    """
    study = Study.parse({"register": {"files": files, **keys}, "link": link, "columns": columns or {}})
    assert study.register is not None
    machine = Machine(threads, memory, scheduler, executor)
    store = _store(None if workdir is None else Path(workdir).resolve())
    with machine.open() as workers:
        if store.folder is not None:
            workers.require_visible([store.folder])
        elif workers.remote or memory is not None:
            raise StudyError("With a memory limit, a cluster or other processes, the rows need a `workdir` to live in.")
        register = build_register(study.register, study.link, study.columns, workers, store)
    return Register(register, study.columns, machine, store)


def build_panel(register: Register, tax: TaxLayers, prices: PriceIndex = None, **keys: Any) -> Panel:
    """Build differences and instruments. `keys` are those of `[panel]`."""
    options = PanelOptions.parse(keys)
    store = _store(register._workdir)
    with open_inputs(register, tax, prices) as inputs:
        panel = panels.build_panel(
            register._register, required(inputs.tax, "a tax"), inputs.prices, options, inputs.workers, store
        )
    return Panel(panel, register, inputs, store)


@contextmanager
def open_inputs(data: Register | Panel | None, tax: TaxLayers = None, prices: PriceIndex = None) -> Iterator[Inputs]:
    """What an analysis draws on. A panel brings its own tax and prices, unless others are given."""
    register = data._register if isinstance(data, Panel) else data
    if register is not None and not isinstance(register, Register):
        raise StudyError("Pass the result of read_register or build_panel, not a file or a frame.")
    inputs = data._inputs if isinstance(data, Panel) else Inputs(register=register._register if register else None)
    with (register._machine if register else Machine()).open() as workers:
        if tax is not None:
            inputs = replace(inputs, tax=Tax.read(tax_options(tax), inputs.register.income if inputs.register else ""))
        if prices is not None and inputs.register:
            options = PricesOptions.parse(_keys(prices, "index"))
            inputs = replace(inputs, prices=Prices.read(options, inputs.register, workers))
        yield replace(inputs, workers=workers, workdir=register._workdir if register else None)


def tax_options(tax: TaxLayers) -> list[TaxOptions]:
    """Each item of a list is one layer."""
    return [TaxOptions.parse(_keys(layer, "schedule")) for layer in (tax if isinstance(tax, list | tuple) else [tax])]


def _keys(given: Any, main: str) -> dict[str, Any]:
    return dict(given) if isinstance(given, Mapping) else {main: given}


def _flow_frame(flow: Flow) -> pl.DataFrame:
    return pl.DataFrame(flow.steps, schema={"step": pl.String, "rows": pl.Int64}, orient="row")
