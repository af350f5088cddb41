"""One function for each kind of analysis, and `table`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from eti_panel.api.signatures import with_keys
from eti_panel.api.tables import Panel, PriceIndex, Register, TaxLayers, open_inputs
from eti_panel.errors import StudyError, with_warnings
from eti_panel.methods import KINDS
from eti_panel.methods.budget_set.options import BudgetSetOptions
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.describe.options import DescribeOptions
from eti_panel.methods.dispatch import estimate, options_of
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.labor_supply.options import LaborSupplyOptions
from eti_panel.methods.reform.options import ReformOptions
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.report import Layout
from eti_panel.report.estimate import Estimate
from eti_panel.report.regressions import RegressionTable
from eti_panel.report.results import Results

if TYPE_CHECKING:
    from eti_panel.api import typed

Models: TypeAlias = Results | Estimate


@with_keys(IvOptions)
def iv(panel: Panel, **keys: "Unpack[typed.IvKeys]") -> Results:
    """Two-stage least squares on a panel, as `[[iv]]`."""
    return _estimate(IvOptions, keys, panel)


@with_keys(ReformOptions)
def reform(
    register: Register | Panel, tax: TaxLayers = None, prices: PriceIndex = None, **keys: "Unpack[typed.ReformKeys]"
) -> Results:
    """An event study, trend differentials or repeated cross sections, as `[[reform]]`. A panel brings its tax."""
    return _estimate(ReformOptions, keys, register, tax, prices)


@with_keys(DescribeOptions)
def describe(
    data: Register | Panel,
    tax: TaxLayers = None,
    *,
    iv: Mapping[str, Any] | None = None,
    **keys: "Unpack[typed.DescribeKeys]",
) -> Results:
    """Summary statistics, as `[[describe]]`. The result prints as a table, and `to_frame()` gives the numbers.

    For the rows that an IV model uses, pass a panel, and as `iv` the model's keys. A register needs `tax` only for
    `marginal_rate`.
    """
    if iv is None:
        return _estimate(DescribeOptions, keys, data, tax)
    model = IvOptions.parse({"name": IvOptions.kind, **iv})
    return _estimate(DescribeOptions, {**keys, "sample": model.name}, data, tax, compared=(model,))


@with_keys(BunchingOptions)
def bunching(
    register: Register | None = None, *, tax: TaxLayers = None, **keys: "Unpack[typed.BunchingKeys]"
) -> Results:
    """Bunching at a kink or a notch, as `[[bunching]]`. With `counts` it needs no register."""
    return _estimate(BunchingOptions, keys, register, tax)


@with_keys(IndirectOptions)
def indirect(
    register: Register, tax: TaxLayers, prices: PriceIndex = None, **keys: "Unpack[typed.IndirectKeys]"
) -> Results:
    """Indirect inference, as `[[indirect]]`."""
    return _estimate(IndirectOptions, keys, register, tax, prices)


@with_keys(BudgetSetOptions)
def budget_set(
    register: Register, tax: TaxLayers, prices: PriceIndex = None, **keys: "Unpack[typed.BudgetSetKeys]"
) -> Results:
    """Nonlinear budget-set regression, as `[[budget_set]]`."""
    return _estimate(BudgetSetOptions, keys, register, tax, prices)


@with_keys(LaborSupplyOptions)
def labor_supply(
    register: Register | Panel,
    tax: TaxLayers = None,
    prices: PriceIndex = None,
    *,
    iv: Mapping[str, Any] | None = None,
    **keys: "Unpack[typed.LaborSupplyKeys]",
) -> Results:
    """The job-choice model of labor supply, as `[[labor_supply]]`.

    To validate it, pass a panel, and as `iv` the keys of the `[[iv]]` specification to compare with.
    """
    if iv is None:
        return _estimate(LaborSupplyOptions, keys, register, tax, prices)
    compared = IvOptions.parse({"name": IvOptions.kind, **iv})
    return _estimate(LaborSupplyOptions, {**keys, "compare": compared.name}, register, tax, prices, (compared,))


@with_keys(Layout)
def table(
    models: Models | Sequence[Models] | Mapping[str, Models], **keys: "Unpack[typed.TableKeys]"
) -> RegressionTable:
    """A regression table with a column for each estimate, as `[[table]]`.

    `models` are results, a list of them, or a dict whose keys head the columns. The table prints as it is, and has
    `to_latex()`, `to_markdown()`, `to_csv()` and `to_frame()`. It has had the disclosure control that its models had.
    """
    columns = [estimate for estimate in _estimates(models) if not estimate.table_only]
    if not columns:
        raise StudyError("A table needs at least one estimate.")
    made = RegressionTable(columns, Layout.parse(dict(keys)))
    if faults := made.faults():
        raise StudyError("\n".join(faults))
    return made


def _estimates(models: object) -> Iterator[Estimate]:
    if isinstance(models, Estimate):
        yield models
    elif isinstance(models, Mapping):
        for name, model in models.items():
            yield from (replace(estimate, name=str(name)) for estimate in _estimates(model))
    elif isinstance(models, Results | list | tuple):
        for model in models:
            yield from _estimates(model)
    else:
        raise StudyError(f"A table takes what eti.iv or eti.run returns, not {type(models).__name__}.")


def __getattr__(kind: str) -> Callable[..., Results]:
    """The function of a kind that has no signature of its own above."""
    if kind not in KINDS:
        raise AttributeError(kind)

    def analysis(data: Register | Panel, tax: TaxLayers = None, prices: PriceIndex = None, **keys: Any) -> Results:
        return _estimate(options_of(kind), keys, data, tax, prices)

    analysis.__name__, analysis.__qualname__, analysis.__doc__ = kind, kind, options_of(kind).__doc__
    return with_keys(options_of(kind))(analysis)


def _estimate(
    kind: type[AnalysisOptions],
    keys: Mapping[str, Any],
    data: Register | Panel | None,
    tax: TaxLayers = None,
    prices: PriceIndex = None,
    compared: tuple[IvOptions, ...] = (),
) -> Results:
    spec = kind.parse({"name": kind.kind, **keys})
    with open_inputs(data, tax, prices, spec) as inputs:
        with with_warnings([*(data.warnings if data else ()), *inputs.law_warnings]):
            results = Results.of(estimate([spec], replace(inputs, specs=compared)))
        return replace(results, data_warnings=inputs.law_warnings)
