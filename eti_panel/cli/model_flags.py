"""The flags that `simulate` and `montecarlo` share. A flag that is left out keeps the value that the tax comes with."""

from collections.abc import Mapping
from typing import Annotated, Any

from typer import Option

from eti_panel.errors import StudyError

Years = Annotated[int | None, Option(help="Years to simulate. The default is 12, or all those of a schedule.")]
Seed = Annotated[int, Option(help="Fixes every draw.")]
Tax = Annotated[str | None, Option(help="sample (the default), DK, DKi, DKd, SW, or a schedule file.")]
By = Annotated[list[str] | None, Option(help="A column of the schedule file that selects a group. May be repeated.")]
Mean = Annotated[float | None, Option(help="Mean of log potential income, the income chosen without tax.")]
Spread = Annotated[float | None, Option(help="Standard deviation of log potential income.")]
Phi = Annotated[float | None, Option(help="Standard deviation of the permanent part, as a share of --spread.")]
Process = Annotated[str | None, Option(help="The transitory part: ar1 or ma1.")]
Persistence = Annotated[float | None, Option(help="The AR(1) or MA(1) coefficient.")]
StudentT = Annotated[float | None, Option(help="Degrees of freedom, for Student-t shocks in place of normal ones.")]
NonResponders = Annotated[float | None, Option(help="Share of people who never respond to tax.")]
Noise = Annotated[float | None, Option(help="Standard deviation of the optimization error in log income.")]
Growth = Annotated[float | None, Option(help="Yearly growth of log real potential income.")]
Entry = Annotated[float | None, Option(help="Share of people who first appear after the first year.")]
Exit = Annotated[float | None, Option(help="Share of people who leave before the last year.")]
Jumps = Annotated[float | None, Option(help="Share of transitory shocks that are five times as large as the others.")]
Walk = Annotated[float | None, Option(help="Yearly standard deviation of a random walk in permanent income.")]
Pareto = Annotated[float | None, Option(help="Pareto coefficient of the top tail of permanent income.")]
Widening = Annotated[float | None, Option(help="Yearly growth of the spread of permanent income.")]
Episode = Annotated[float | None, Option(help="The same growth, only in the three years around --episode-year.")]
EpisodeYear = Annotated[int | None, Option(help="The middle of the episode. The default is halfway.")]
TopShock = Annotated[float | None, Option(help="Yearly standard deviation of lasting shocks to top incomes.")]
RegionTrend = Annotated[float | None, Option(help="Standard deviation of yearly growth across regions.")]
RegionShock = Annotated[float | None, Option(help="Yearly standard deviation of lasting shocks to regions.")]
Speed = Annotated[float | None, Option(help="Share of the remaining response to a new law that is made each year.")]


def behavior(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's flags that set the model and were given."""
    from eti_panel.options.simulation import Behavior

    return {name: flags[name] for name in Behavior.model_fields if flags[name] is not None}


def tax_layers(tax: str | None, by: list[str] | None) -> Any:
    from eti_panel.simulation.catalog import NAMES

    if by and (tax is None or tax in NAMES):
        raise StudyError("--by names columns of a schedule file. Give the file with --tax.")
    return {"schedule": tax, "by": by} if by else tax
