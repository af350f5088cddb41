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

    @contextmanager
    def scratch(self) -> Iterator[Store]:
        """A place for partitions of an analysis's own, such as simulated people."""
        if self.workdir is None:
            yield Store()
            return
        with TemporaryDirectory(dir=self.workdir, ignore_cleanup_errors=True) as folder:
            yield Store(Path(folder))


def required(table: Table | None, what: str) -> Table:
    if table is None:
        raise StudyError(f"This analysis needs {what}.")
    return table
