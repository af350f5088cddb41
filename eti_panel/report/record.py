"""All that a run hands to the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from eti_panel.engine.samples import Flow
from eti_panel.findings import Finding
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.options.report import ReportOptions, TableOptions
from eti_panel.registers.account import Account
from eti_panel.report.understood import Understood
from eti_panel.tax.system import Tax


@dataclass(frozen=True)
class RunRecord:
    findings: tuple[Finding, ...]
    disclosure: DisclosureOptions
    sample: Flow = field(default_factory=Flow)
    """From the rows read to the panel's pairs."""
    account: Account = field(default_factory=Account)
    warnings: tuple[str, ...] = ()
    tax: Tax | None = None
    study_name: str = ""
    study_text: str = ""
    fingerprints: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each input file."""
    report: ReportOptions = field(default_factory=ReportOptions.model_construct)
    tables: tuple[TableOptions, ...] = ()
    understood: Understood | None = None
