"""Results as Python users meet them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import polars as pl

from eti_panel.findings import Finding
from eti_panel.hints import nearest
from eti_panel.report import formats, frames, screen, summaries
from eti_panel.report.estimate import Estimate, estimate_of
from eti_panel.report.reported import Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Results:
    """A list of estimates. When there is only one, its attributes are here too: `results.elasticity`."""

    estimates: tuple[Estimate, ...]
    sample: tuple[Step, ...] = ()
    """A run's flow, from the rows read to the panel's pairs. Outside a run, a lone estimate's own."""
    linkage: Mapping[str, Any] = field(default_factory=dict)
    data_warnings: tuple[str, ...] = ()
    """About a run's files and links, and not about one estimate."""
    disclosure: Mapping[str, Any] | None = None
    """The rules applied and what they suppressed. None for results that have not been through them."""

    @classmethod
    def of(cls, findings: Sequence[Finding]) -> "Results":
        """Without disclosure control: for work inside the secure environment."""
        estimates = tuple(map(estimate_of, findings))
        return cls(estimates, estimates[0].sample if len(estimates) == 1 else ())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those about the data and those of every estimate, each once."""
        return tuple(dict.fromkeys([*self.data_warnings, *(text for estimate in self for text in estimate.warnings)]))

    @property
    def bins(self) -> pl.DataFrame | None:
        """The yearly bins of all estimates, with the columns of `by`, and with `name` if several analyses have bins."""
        return frames.bins_frame(self.estimates)

    def to_frame(self) -> pl.DataFrame:
        """A row for each estimate, with its group's columns and the fields that are single values.

        Of `describe`, a row for each variable and group.
        """
        return frames.main_frame(self.estimates)

    def to_latex(self) -> str:
        return "\n".join(map(formats.latex, summaries.main_grids(self.estimates)))

    def to_markdown(self) -> str:
        return "\n".join(map(formats.markdown, summaries.main_grids(self.estimates)))

    def plot(self) -> "Figure":
        """The estimates side by side with their intervals. A lone estimate gives its own figure, if it has one."""
        from eti_panel.report import figures

        return self.estimates[0].plot() if len(self) == 1 else figures.side_by_side(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self.estimates)

    def __getitem__(self, key: int | str) -> Any:
        """By position, an `Estimate`. By name, that analysis's `Estimate`, or with `by` the `Results` of its groups."""
        if not isinstance(key, str):
            return self.estimates[key]
        analyses = summaries.by_name(self.estimates)
        if key not in analyses:
            raise KeyError(f"No analysis is named '{key}'.{nearest(key, analyses)}")
        found = analyses[key]
        return Results(tuple(found), disclosure=self.disclosure) if found[0].group else found[0]

    def __getattr__(self, name: str) -> Any:
        estimates = self.__dict__.get("estimates", ())
        if len(estimates) == 1 and not name.startswith("_"):
            return getattr(estimates[0], name)
        raise AttributeError(f"Results have no {name!r}. They hold {len(estimates)} estimates: index them first.")

    def __dir__(self) -> list[str]:
        lent = [name for name in dir(self.estimates[0]) if not name.startswith("_")] if len(self) == 1 else []
        return list({*super().__dir__(), *lent})

    def _ipython_key_completions_(self) -> list[str]:
        return list(summaries.by_name(self.estimates))

    def __repr__(self) -> str:
        blocks = [screen.text(self.estimates, self.sample, self.data_warnings)]
        if self.disclosure and self.disclosure["suppressed"]:
            title = f"Suppressed in the release (min_cell = {self.disclosure['min_cell']})"
            blocks.append(formats.bullets(title, self.disclosure["suppressed"]))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        return screen.html(self.estimates, self.sample, self.data_warnings)
