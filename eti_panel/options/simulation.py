"""The behavioral model of `eti-panel simulate` and `eti-panel montecarlo`."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BeforeValidator, Field, PositiveInt

from eti_panel.options.base import Name, Options, Seed, one_or_many

Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Elasticity: TypeAlias = Annotated[float, Field(ge=0, le=10)]
Trend: TypeAlias = Annotated[float, Field(ge=-0.1, le=0.1)]
Years: TypeAlias = Annotated[int, Field(ge=1, le=60)]
Process: TypeAlias = Literal["ar1", "ma1"]


class Behavior(Options):
    """The defaults are the design of Aronsson, Jenderny and Lanot (section 3)."""

    elasticity: Elasticity = 0.6
    """The true elasticity of those who respond."""
    mean: Annotated[float, Field(ge=0, le=25)] = 12.0
    """The mean of log potential income, the income chosen without tax, in the first year and in real terms."""
    spread: Annotated[float, Field(gt=0, le=5)] = 0.7
    """The standard deviation of log potential income."""
    phi: Share = 0.5
    """The permanent part's standard deviation as a share of `spread`. Its share of the variance is `phi` squared."""
    process: Process = "ar1"
    """The process of the transitory part."""
    persistence: Annotated[float, Field(gt=-1, lt=1)] | None = None
    """The AR(1) or MA(1) coefficient. The defaults are 0.6 and 0.45."""
    student_t: Annotated[float, Field(gt=2)] | None = None
    """Degrees of freedom, for Student-t shocks with the same variance in place of normal ones."""
    non_responders: Share = 0.0
    """The share of people who never respond to tax."""
    noise: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The standard deviation of the optimization error, which is added to log income after the choice."""
    growth: Annotated[float, Field(ge=-0.5, le=0.5)] = 0.0
    """The yearly growth of log real potential income."""
    entry: Share = 0.0
    """The share of people who first appear after the first year."""
    exit: Share = 0.0
    """The share of people who leave before the last year."""
    jumps: Share = 0.0
    """The share of transitory shocks that are five times as large as the others. The variance stays the same."""
    walk: Share = 0.0
    """The yearly standard deviation of a random walk that is added to the permanent part."""
    pareto: Annotated[float, Field(gt=1)] | None = None
    """The Pareto coefficient of a top tail that is added to the permanent part."""
    widening: Trend = 0.0
    """The yearly growth of the permanent part's standard deviation, in all years."""
    episode: Trend = 0.0
    """The same growth, but only in the three years around `episode_year`."""
    episode_year: int | None = None
    """The middle of the episode. The default is the first year of the second half."""
    top_shock: Share = 0.0
    """The yearly standard deviation of a random walk in the relative log income of the top tenth."""
    region_trend: Share = 0.0
    """The standard deviation, across regions, of their yearly growth."""
    region_shock: Share = 0.0
    """The yearly standard deviation of a random walk in each region's log income."""
    speed: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of the remaining response to a new law that people make each year."""

    @property
    def coefficient(self) -> float:
        if self.persistence is not None:
            return self.persistence
        return 0.6 if self.process == "ar1" else 0.45


class SimulateOptions(Options):
    persons: PositiveInt
    """The people to simulate."""
    years: Years | None = None
    """The years to simulate. The default is 12, or all those of a schedule."""
    seed: Seed = 0
    """Fixes every draw."""
    format: Literal["parquet", "csv"] = "parquet"
    """The form of the yearly files and of the persons file."""
    text_ids: bool = False
    """Write ids as text, such as `P000000001`."""


class MonteCarloOptions(Options):
    persons: PositiveInt | None = None
    """People in each replication. The default is 10,000; for a design check, the register's, up to about 100,000."""
    years: Years | None = None
    """The years to simulate. The default is 12, or all those of a schedule."""
    seed: Seed = 0
    """Fixes every draw."""
    replications: Annotated[int, Field(ge=2, le=1_000_000)] = 200
    """Simulated registers for each true elasticity."""
    elasticity: Annotated[tuple[Elasticity, ...], BeforeValidator(one_or_many)] = ()
    """The true elasticities."""
    estimators: Annotated[tuple[Name, ...], BeforeValidator(one_or_many)] = ()
    """The names of the study's analyses to try. The default is all."""
