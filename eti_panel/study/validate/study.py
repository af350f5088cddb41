"""Take a study as far as a run would before it estimates, and go on after each problem where that is possible."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from textwrap import fill

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import YEAR, Partition, Store, resolve
from eti_panel.engine.workers import Workers
from eti_panel.errors import EtiError
from eti_panel.files.locate import locate
from eti_panel.methods.bunching.counts import tally_counts
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.iv.options import IvOptions
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.base import Source
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import build_panel
from eti_panel.panel.panel import Panel
from eti_panel.registers.labels import expression_doubts
from eti_panel.registers.register import Register
from eti_panel.report import formats, understood
from eti_panel.report.disclosure.control import control
from eti_panel.report.record import RunRecord
from eti_panel.study.faults import panel_of, refuse_faults
from eti_panel.study.load import study_tables
from eti_panel.study.options import Study
from eti_panel.study.overview import Overview, overview_of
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
    _, tax = _check_tax(study, broken, found)
    _check_index(study, workers, found)
    for spec in study.analyses:
        _check_inputs(spec, study, tax, found)
    if study.register is not None:
        with _stores(workdir) as store:
            complete = not broken & {"link", "aggregate", "columns"}
            if register := check_register(study, complete, workers, store, bool(workdir), found):
                _check_with_register(study, broken, register, workers, store(), found)
    found.warnings += expression_doubts([study.panel, *study.tax, *study.analyses])
    found.warnings += expression_doubts(study.columns, is_sql=True)
    found.warnings[:] = dict.fromkeys(found.warnings)
    return found


def _check_tax(study: Study, broken: set[str], found: Validation) -> tuple[Tax, Tax | None]:
    """The layers that can be read, and the whole tax if it can."""
    income = study.register.income if study.register else ""
    taxes = [attempt(found, partial(read_layer, layer, income)) for layer in study.tax]
    readable = Tax(tuple(filter(None, taxes)))
    found.warnings += readable.warnings
    if not taxes or None in taxes or "tax" in broken:
        return readable, None
    return readable, attempt(found, partial(Tax.read, study.tax, income, study.margins, study.definitions))


def _check_with_register(
    study: Study, broken: set[str], register: Register, workers: Workers, store: Store, found: Validation
) -> None:
    found.warnings += register.warnings
    attempt(found, partial(refuse_faults, study, register))
    coded = [attempt(found, partial(register.labels.applied, layer)) or layer for layer in study.tax]
    readable, tax = _check_tax(study.model_copy(update={"tax": tuple(coded)}), broken, found)
    prices = attempt(found, partial(Prices.read, study.prices, register, workers))
    if seen := attempt(found, partial(overview_of, study, register, tax, prices or Prices(), workers)):
        found.warnings += [*(prices.warnings if prices else ()), *seen.warnings]
        found.understood = _shown(seen, study, register)
    panel = None
    if study.panel and tax and prices and "prices" not in broken:
        build = partial(build_panel, register, tax, prices, workers=workers, store=store)
        panel = attempt(found, partial(panel_of, study, register, build))
        found.warnings += panel.warnings if panel else ()
    if study.panel and panel is None:
        _check_years(register, study.panel, readable, prices, workers, found)
        found.unchecked.append("the rest of the panel and its analyses, until these problems are mended.")
    for spec in study.analyses:
        table = panel if spec.reads_panel(bool(study.panel)) else register if "register" in spec.needs() else None
        if table and (labelled := attempt(found, partial(table.labels.applied, spec))):
            _check_columns(labelled, table, workers, found)


def _shown(seen: Overview, study: Study, register: Register) -> str:
    """Under the rules of a release, since a terminal's text gets copied into emails."""
    years = control(RunRecord((), study.disclosure, register.flow, register.account)).linkage["years"]
    shown = understood.tables(seen.understood, years, study.disclosure.min_cell) if seen.understood else ()
    return "\n\n".join(
        f"{fill(formats.one_line(caption), formats.WIDTH)}\n{formats.text(grid)}" for caption, grid in shown
    )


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
    dated = study.prices.model_copy(update={"base_year": 2000})
    if prices := attempt(found, partial(Prices.read, dated, nobody, workers)):
        found.warnings += prices.warnings


def _check_inputs(spec: AnalysisOptions, study: Study, tax: Tax | None, found: Validation) -> None:
    """What can be checked of an analysis without the register."""
    located = [attempt(found, partial(locate, source)) for source in spec.sources()]
    if isinstance(spec, IvOptions) and study.panel:
        attempt(found, partial(spec.check, study.panel))
    if isinstance(spec, BunchingOptions) and spec.counts and None not in located and (tax or "tax" not in spec.needs()):
        counted = attempt(found, partial(tally_counts, spec, tax))
        found.warnings += counted.warnings if counted else ()
    if (reform := getattr(spec, "reform", None)) and study.register:
        attempt(found, partial(Tax.read, reform, study.register.income, derived=study.definitions))


def _check_years(
    register: Register, options: PanelOptions, tax: Tax, prices: Prices | None, workers: Workers, found: Validation
) -> None:
    """Building the panel stops at the first year that something lacks."""
    starts: Collection[int] = register.years
    if options.where:
        with suppress(EtiError):
            task = partial(_years_selected, register.labels.coded(options.where))
            starts = set().union(*workers.map(task, register.parts))
    pairs = [(year, year + options.span) for year in starts if year + options.span in register.years]
    paired = sorted({year for pair in pairs for year in pair})
    tables = [(layer.label, {year for year, _ in layer.table}) for layer in tax.layers if isinstance(layer, Schedule)]
    tables += [("The price index", set(prices.index))] if prices and prices.index else []
    note(found, *(f"{label} lacks the year {year}." for label, years in tables for year in paired if year not in years))


def _check_columns(spec: AnalysisOptions, table: Register | Panel, workers: Workers, found: Validation) -> None:
    read = [name for name in spec.named() if name.lower() not in spec.computed]
    known = [attempt(found, partial(resolve, name, table.columns)) for name in read]
    if spec.where and None not in known and set(sql.columns_in(spec.where)) <= set(read):
        task = partial(_years_selected, spec.where)
        if attempt(found, lambda: set().union(*workers.map(task, table.parts))) == set():
            note(found, f"[[{spec.kind}]] '{spec.name}': no row meets `{spec.where}`.")


def _years_selected(where: str, part: Partition) -> set[int]:
    rows = part.read([YEAR, *sql.columns_in(where)])
    return set(rows.get_column(YEAR).filter(sql.holds(rows, where)).unique())
