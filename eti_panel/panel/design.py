"""All that a partition needs to become pairs."""

from collections.abc import Mapping
from dataclasses import dataclass

from eti_panel.engine.partitions import resolve
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.columns import Measure, measures
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax


@dataclass(frozen=True)
class Design:
    options: PanelOptions
    tax: Tax
    prices: Prices
    income: str
    weight: str | None
    columns: tuple[str, ...]
    years: tuple[int, ...]
    """Both of the register."""
    floors: Mapping[int, float] | None = None
    ceilings: Mapping[int, float] | None = None
    """Each year's nominal income at `min_percentile` and at `trim_percentile`."""

    def column(self, name: str) -> str:
        """The register's spelling of a name."""
        return resolve(name, self.columns)

    @property
    def measures(self) -> list[Measure]:
        return measures(self.options, self.tax.margins)

    @property
    def has_floor(self) -> bool:
        return self.options.min_income is not None or self.floors is not None
