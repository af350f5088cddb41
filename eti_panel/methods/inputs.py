"""What an analysis may draw on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from eti_panel.engine.partitions import Store
from eti_panel.engine.reuse import Reuse, afresh
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError
from eti_panel.findings import Finding
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import build_panel
from eti_panel.panel.edits import edited_panel
from eti_panel.panel.panel import Panel
from eti_panel.registers.register import Register
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

Table = TypeVar("Table")


@dataclass(frozen=True)
class Inputs:
    workers: Workers = field(default_factory=Workers)
    register: Register | None = None
    tax: Tax | None = None
    prices: Prices = field(default_factory=Prices)
    panel: Panel | None = None
    diagnostics: bool = True
    """False in Monte Carlo runs: give the same estimate and interval, but skip the tables, charts and extra tests."""
    checks: bool = False
    """Without `diagnostics`, still run panel IV's tests of its assumptions, and give their warnings."""
    specs: tuple[AnalysisOptions, ...] = ()
    """The study's analyses, for one that refers to another by name."""
    earlier: tuple[Finding, ...] = ()
    """The findings of the kinds that ran before this one."""
    workdir: Path | None = None
    """Where rows may be kept for a while. None keeps them in memory."""
    reuse: Reuse = afresh
    """For results that come from this register and these schedules."""
    min_cell: int = 1
    """Of the disclosure control that the findings will go through."""

    @property
    def law_warnings(self) -> tuple[str, ...]:
        """About the schedules and the price index."""
        return (*(self.tax.warnings if self.tax else ()), *self.prices.warnings)

    @contextmanager
    def scratch(self) -> Iterator[Store]:
        """A place for partitions of an analysis's own, such as simulated people."""
        if self.workdir is None:
            yield Store()
            return
        with TemporaryDirectory(dir=self.workdir, ignore_cleanup_errors=True) as folder:
            yield Store(Path(folder))

    @contextmanager
    def panel_with(self, options: PanelOptions) -> Iterator[Panel]:
        """The panel under these options: the one at hand, or another with the same added columns and filters."""
        if self.panel and self.panel.options == options:
            yield self.panel
            return
        if self.register is None or self.tax is None:
            raise StudyError("This analysis builds a panel of its own, so it needs the register and the tax.")
        with self.scratch() as store:
            panel = build_panel(self.register, self.tax, self.prices, options, self.workers, store)
            yield edited_panel(panel, self.panel.edits if self.panel else (), self.workers)


def required(table: Table | None, what: str) -> Table:
    if table is None:
        raise StudyError(f"This analysis needs {what}.")
    return table
