"""The steps from a study to what its analyses draw on."""

from eti_panel.analyses.inputs import Inputs
from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.options.study import Study
from eti_panel.panel.build import build_panel
from eti_panel.panel.panel import made_columns
from eti_panel.registers.build import build_register
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax


def named_columns(study: Study) -> tuple[list[str], list[str]]:
    """The register's columns that the study names after linking, and those of them that must hold numbers."""
    made = {name.lower() for name in made_columns(study.panel)} if study.panel else set()
    named = [*study.columns, *(study.panel.columns() if study.panel else ())]
    named += [name for layer in study.tax for name in layer.by]
    numeric: list[str] = []
    for analysis in study.analyses:
        ours = made if "panel" in analysis.needs() else set()
        named += [name for name in analysis.columns() if name.lower() not in ours]
        numeric += [name for name in analysis.numeric_columns() if name.lower() not in ours]
    return list(dict.fromkeys(named)), list(dict.fromkeys(numeric))


def prepare(study: Study, workers: Workers, register_store: Store, panel_store: Store) -> Inputs:
    """Link the register, read the tax and the prices, and build the panel: whichever the study has."""
    tax = Tax.read(study.tax, study.register.income if study.register else "") if study.tax else None
    if study.register is None:
        return Inputs(workers, tax=tax)
    register = build_register(study.register, study.link, study.columns, workers, register_store, *named_columns(study))
    prices = Prices.read(study.prices, register, workers)
    panel = build_panel(register, tax, prices, study.panel, workers, panel_store) if study.panel and tax else None
    return Inputs(workers, register, tax, prices, panel, iv=study.iv)
