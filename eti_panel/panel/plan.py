"""The plan of one partition of the panel, from its person-years to its finished pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import PERSON, SEED, find, public
from eti_panel.engine.plans import names
from eti_panel.engine.samples import passing, require, without_rules
from eti_panel.panel import instruments
from eti_panel.panel.cells import with_cell_means
from eti_panel.panel.columns import RATE, made_columns
from eti_panel.panel.design import Design
from eti_panel.panel.mid_period import MidPeriod
from eti_panel.panel.offered import offered_columns, offers
from eti_panel.panel.percentiles import with_percentile


def measured(rows: pl.LazyFrame, design: Design, mid_period: MidPeriod | None, paired: bool = True) -> pl.LazyFrame:
    """From rows that passed the rules to all that needs no other partition. Leavers are not `paired`."""
    rows = instruments.with_base_year(rows, design)
    if paired:
        rows = instruments.with_changes(rows, design)
    rows = instruments.with_synthetic(rows, design)
    for lag in design.options.lags:
        rows = instruments.with_lagged(rows, design, lag)
    if mid_period:
        rows = instruments.with_mid_period(rows, design, mid_period)
    if paired and design.options.placebo:
        rows = instruments.with_earlier_changes(rows, design)
    made = [name for name in made_columns(design.options, design.tax.margins) if name in names(rows)]
    return rows.select(*design.columns, *made, RATE, *offered_columns(design, paired))


def with_rates_known(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """The last rule, for the laws under which a rate can be missing."""
    tax, known = design.tax, (pl.col("dlog_ntr") + pl.col("z_synthetic")).is_not_null()
    causes = ["no notch"] * tax.differenced + ["no missing base or input"] * (tax.required != tax.columns)
    return require(rows, f"marginal rates are defined ({', '.join(causes)})", known) if causes else rows


def kept(rows: pl.LazyFrame) -> pl.LazyFrame:
    return without_rules(rows, passing(rows))


@dataclass(frozen=True)
class Finish:
    """The last step, with what all partitions together have shown."""

    design: Design
    cells: pl.DataFrame | None = None
    cuts: Mapping[str, Sequence[Mapping[int, float]]] = field(default_factory=dict)
    """For each ranked column: its 99 percentiles in each base year."""

    @property
    def is_needed(self) -> bool:
        return bool(self.cells is not None or self.cuts or self.design.options.columns)

    def __call__(self, rows: pl.LazyFrame, paired: bool = True) -> pl.LazyFrame:
        """Rows that are not `paired` get those of the study's columns that they have the inputs for."""
        design = self.design
        if self.cells is not None and "z_synthetic" in names(rows):
            rows = with_cell_means(rows, design, self.cells, members=paired)
        for offer in offers(design):
            if offer.ranked and offer.stored in names(rows):
                rows = with_percentile(rows, offer.stored, self.cuts[offer.name], offer.name)
        for name, expression in design.options.columns:
            if paired or all(find(read, names(rows)) for read in sql.columns_in(expression)):
                rows = sql.with_computed(rows, name, expression)
        return rows.select(final_columns(design, names(rows)))


def final_columns(design: Design, present: Sequence[str]) -> list[str]:
    """In the order of the export. What only an expression named stays behind."""
    asked = [offer.name for offer in offers(design) if find(offer.name, design.options.keep)]
    wanted = [*public(design.columns), *made_columns(design.options, design.tax.margins), *asked, PERSON, SEED, RATE]
    return [name for name in wanted if name in present]
