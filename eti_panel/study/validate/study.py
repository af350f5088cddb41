"""Take a study as far as a run would before it estimates, and go on after each problem where that is possible."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import YEAR, Partition, Store, resolve
from eti_panel.engine.workers import Workers
from eti_panel.files.locate import locate
from eti_panel.methods.bunching.counts import tally_counts
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.iv.options import IvOptions
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.base import Source
from eti_panel.panel.build import build_panel
from eti_panel.panel.panel import Panel
from eti_panel.registers.register import Register
from eti_panel.study.load import study_tables
from eti_panel.study.options import Study
from eti_panel.study.validate.keys import sound_tables
from eti_panel.study.validate.problems import Validation, attempt, note
from eti_panel.study.validate.register import check_register
from eti_panel.tax.layers import read_layer
from eti_panel.tax.prices import Prices
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax


def validate_study(path: Path, workers: Workers, workdir: Path | None = None) -> Validation:
    found = Validation()
    if (given := attempt(found, partial(study_tables, path))) is None:
        return found
    study, broken = sound_tables(given, path.resolve().parent, found)
    income = study.register.income if study.register else ""
    taxes = [attempt(found, partial(read_layer, layer, income)) for layer in study.tax]
    layers = tuple(filter(None, taxes))
    read_tax = partial(Tax.read, study.tax, income, study.margins, study.definitions)
    tax = attempt(found, read_tax) if layers and None not in taxes and "tax" not in broken else None
    _check_index(study, workers, found)
    for spec in study.analyses:
        _check_inputs(spec, study, tax, found)
    if study.register is None:
        return found
    with _stores(workdir) as store:
        register = check_register(
            study, not broken & {"link", "aggregate", "columns"}, workers, store, bool(workdir), found
        )
        if register is None:
            return found
        found.warnings += register.warnings
        prices = attempt(found, partial(Prices.read, study.prices, register, workers))
        panel = None
        if study.panel and tax and prices and "prices" not in broken:
            panel = attempt(found, partial(build_panel, register, tax, prices, study.panel, workers, store()))
            found.warnings += panel.warnings if panel else ()
        if study.panel and panel is None:
            _check_years(register, study.panel.span, Tax(layers), prices, found)
            found.unchecked.append("the rest of the panel and its analyses, until these problems are mended.")
        for spec in study.analyses:
            if (
                table := panel
                if spec.reads_panel(bool(study.panel))
                else register
                if "register" in spec.needs()
                else None
            ):
                _check_columns(spec, table, workers, found)
    return found


@contextmanager
def _stores(workdir: Path | None) -> Iterator[Callable[[], Store]]:
    if workdir is None:
        yield Store
        return
    workdir.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix="eti-panel-", dir=workdir, ignore_cleanup_errors=True) as folder:
        yield lambda: Store(Path(mkdtemp(dir=folder)))


def _check_index(study: Study, workers: Workers, found: Validation) -> None:
    """An index in a file can be checked without the register, which only gives it a base year."""
    if study.prices is None or not isinstance(study.prices.index, Source):
        return
    nobody = Register.trusted(pl.DataFrame({"id": [0], YEAR: [2000], "income": [1.0]}), "id", "income")
    attempt(found, partial(Prices.read, study.prices, nobody, workers))


def _check_inputs(spec: AnalysisOptions, study: Study, tax: Tax | None, found: Validation) -> None:
    """What can be checked of an analysis without the register."""
    located = [attempt(found, partial(locate, source)) for source in spec.sources()]
    if isinstance(spec, IvOptions) and study.panel:
        attempt(found, partial(spec.check, study.panel))
    if isinstance(spec, BunchingOptions) and spec.counts and None not in located and (tax or "tax" not in spec.needs()):
        counted = attempt(found, partial(tally_counts, spec, tax))
        found.warnings += counted.warnings if counted else ()
    if (reform := getattr(spec, "reform", None)) and study.register:
        attempt(found, partial(Tax.read, reform, study.register.income))


def _check_years(register: Register, span: int, tax: Tax, prices: Prices | None, found: Validation) -> None:
    """Building the panel stops at the first year that something lacks."""
    paired = [year for year in register.years if year + span in register.years or year - span in register.years]
    tables = [(layer.label, {year for year, _ in layer.table}) for layer in tax.layers if isinstance(layer, Schedule)]
    tables += [("The price index", set(prices.index))] if prices and prices.index else []
    note(found, *(f"{label} lacks the year {year}." for label, years in tables for year in paired if year not in years))


def _check_columns(spec: AnalysisOptions, table: Register | Panel, workers: Workers, found: Validation) -> None:
    read = [name for name in spec.named() if name.lower() not in spec.computed]
    known = [attempt(found, partial(resolve, name, table.columns)) for name in read]
    if spec.where and None not in known and set(sql.columns_in(spec.where)) <= set(read):
        rows = attempt(found, partial(workers.total, partial(_selected, spec.where), table.parts))
        if rows == 0:
            note(found, f"[[{spec.kind}]] '{spec.name}': no row meets `{spec.where}`.")


def _selected(where: str, part: Partition) -> int:
    return int(sql.holds(part.read([YEAR, *sql.columns_in(where)]), where).sum())
