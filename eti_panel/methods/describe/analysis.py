"""`[[describe]]`: a finding for each group, which is only a table."""

from collections.abc import Iterator, Sequence

from eti_panel.findings import Finding, Table
from eti_panel.methods.describe.options import MARGINAL_RATE, DescribeOptions
from eti_panel.methods.describe.rows import Selected, select_rows
from eti_panel.methods.describe.statistics import statistics
from eti_panel.methods.inputs import Inputs


def estimate(specs: Sequence[DescribeOptions], inputs: Inputs) -> list[Finding]:
    return [finding for spec in specs for finding in _findings(spec, inputs)]


def _findings(spec: DescribeOptions, inputs: Inputs) -> Iterator[Finding]:
    with inputs.scratch() as store:
        selected = select_rows(spec, inputs, store)
        tables = statistics(selected, spec.columns, inputs.workers, inputs.min_cell)
    groups = selected.groups.to_dicts() or [{}]
    for group, (rows, persons), (frame, sketches) in zip(groups, selected.sizes, tables, strict=True):
        table = Table("statistics", spec.kind_label, frame, "persons", ("variable",), "top_share", sketches=sketches)
        yield Finding(
            spec.name,
            spec.kind,
            group,
            n=rows,
            persons=persons,
            sample=selected.flow.then("in this group", rows) if group else selected.flow,
            tables=(table,),
            specification=_in_words(spec, selected, inputs.min_cell),
            labels={MARGINAL_RATE: "Marginal tax rate"},
            table_only=True,
        )


def _in_words(spec: DescribeOptions, selected: Selected, min_cell: int) -> str:
    return (
        f"Summary statistics of {selected.words}"
        + f", where `{spec.where}`" * bool(spec.where)
        + ", with the sampling weights" * selected.weighted
        + ". N counts the rows in which a variable is known, and amounts are not deflated."
        + f" A quantile is the mean of the {min_cell} persons nearest to it." * (min_cell > 1)
    )
