# The `**keys` of each function, for editors and type checkers. Made by: python -m docs.make_reference
# ruff: noqa
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

class BudgetSetKeys(TypedDict, total=False):
    name: str
    title: str
    note: str
    where: str | None
    by: str | Sequence[str]
    nonlabor_income: str | None
    nonlabor_instrument: str | Sequence[str]
    degree: int
    distributions: int
    growth: float | Sequence[float]
    controls: str | Sequence[str]
    absorb: str | Sequence[str]
    nonconvex_terms: bool
    grid_points: int
    reform: Mapping[str, Any] | Sequence[Mapping[str, Any]]
    measurement_error: float
    measurement_error_amount: float
    folds: int
    seed: int

class BuildPanelKeys(TypedDict, total=False):
    span: int
    lags: int | Sequence[int]
    where: str | None
    min_income: float | None
    min_percentile: float | None
    trim_percentile: float | None
    kink_distance: float | None
    unchanged: str | Sequence[str]
    advancing: str | Sequence[str]
    cell: str | Sequence[str]
    leave_one_out: bool
    min_cell_size: int | None
    cell_size_by: str | Sequence[str]
    mid_period: bool
    mid_period_controls: str | Sequence[str]
    income_effects: Literal["virtual", "net"] | Sequence[Literal["virtual", "net"]]
    nonlabor_income: str | None
    outcomes: str | Sequence[str]
    outcome_levels: bool
    components: str | Sequence[str]
    changes: str | Sequence[str]
    placebo: bool
    spline_pieces: int
    keep: str | Sequence[str]
    columns: Sequence[str] | Sequence[Sequence[str]]
    response_lags: int

class BunchingKeys(TypedDict, total=False):
    rename: Mapping[str, str]
    missing: Mapping[str, int | float | str | Sequence[int | float | str]]
    types: Mapping[str, str]
    encoding: str | None
    separator: str | None
    decimal: Literal[".", ","] | None
    thousands: Literal[".", ",", " ", "'", ""] | None
    sheet: str | None
    table: str | None
    layout: Any | None
    name: str
    title: str
    note: str
    where: str | None
    by: str | Sequence[str]
    income: str | None
    kink: float | Mapping[str, float] | str | None
    bracket: int | str | None
    rates: Sequence[float] | Mapping[str, Sequence[float]] | None
    method: Literal["likelihood", "polynomial", "saez", "lognormal"]
    width: float | None
    scale: Literal["level", "log"]
    bins: Literal["centered", "left", "right"]
    range: Sequence[int] | None
    window: int | Literal["auto"] | Sequence[int | Literal["auto"]]
    t_value: float
    max_excluded: int
    degree: Literal["bic"] | int
    correction: Literal["none", "above_window", "above_kink", "all_above"]
    round_numbers: float | Sequence[float]
    extra_bins: float | Sequence[float]
    notch: bool
    lump_sum: float
    band: float | Sequence[float] | None
    flank: float | None
    counts: Any | None
    one_year_per_person: bool
    anatomy: str | Sequence[str]
    bootstrap: Literal["persons", "residuals"]
    draws: int
    seed: int

class DescribeKeys(TypedDict, total=False):
    name: str
    title: str
    note: str
    where: str | None
    by: str | Sequence[str]
    columns: str | Sequence[str]
    sample: str | None

class IndirectKeys(TypedDict, total=False):
    name: str
    title: str
    note: str
    where: str | None
    by: str | Sequence[str]
    process: Literal["ar1", "ma1"]
    weighting: Literal["optimal", "identity"]
    noise: Literal["auto", "estimate"] | float
    distribution: Literal["auto", "normal", "local"]
    seed: int

class IvKeys(TypedDict, total=False):
    name: str
    title: str
    note: str
    where: str | None
    by: str | Sequence[str]
    instrument: str | Sequence[str]
    groups: str | str | Sequence[str] | Sequence[str | str | Sequence[str]]
    outcome: str
    method: Literal["2sls", "reduced_form", "least_squares"]
    income_control: Literal["none", "log", "spline", "cubic", "cell_spline", "spline_and_deviation"]
    income_control_lag: int
    income_control_of: Literal["income", "outcome"]
    instrument_income_control: bool
    income_trends: bool
    response_lags: int
    rates: str | Sequence[str]
    interact: str | None
    income_effect: Literal["virtual", "net"] | None
    endogenous: str | Sequence[str]
    extra_instruments: str | Sequence[str]
    controls: str | str | Sequence[str] | Sequence[str | str | Sequence[str]]
    absorb: str | str | Sequence[str] | Sequence[str | str | Sequence[str]]
    cluster: str | str | Sequence[str] | Sequence[str | str | Sequence[str]]
    weight: Literal["none", "income", "outcome"]
    weight_cap: float | None
    truncation: Literal["mills", "propensity"] | None
    truncation_controls: str | str | Sequence[str] | Sequence[str | str | Sequence[str]]
    top_income: float | None
    placebo_reforms: bool
    grid: Mapping[str, Any] | None

class LaborSupplyKeys(TypedDict, total=False):
    name: str
    title: str
    note: str
    where: str | None
    by: str | Sequence[str]
    hours: str
    grid: Sequence[float]
    weeks: float
    time_endowment: float
    wage: str | None
    wage_terms: str | Sequence[str] | None
    selection_terms: str | Sequence[str]
    wage_range: Sequence[float] | None
    draws: int
    nonlabor_income: str | None
    household_size: str | None
    subsistence: float
    taste_terms: str | Sequence[str]
    opportunity_terms: str | Sequence[str]
    peaks: float | Sequence[float]
    year: int | None
    reform_year: int | None
    simulation: Literal["draws", "expected"]
    compare: str | None
    bootstrap: int
    seed: int

class MontecarloKeys(TypedDict, total=False):
    mean: float
    spread: float
    phi: float
    process: Literal["ar1", "ma1"]
    persistence: float | None
    student_t: float | None
    non_responders: float
    noise: float
    growth: float
    entry: float
    exit: float
    jumps: float
    walk: float
    pareto: float | None
    widening: float
    episode: float
    episode_year: int | None
    top_shock: float
    region_trend: float
    region_shock: float
    speed: float

class ReadRegisterKeys(TypedDict, total=False):
    rename: Mapping[str, str]
    missing: Mapping[str, int | float | str | Sequence[int | float | str]]
    types: Mapping[str, str]
    encoding: str | None
    separator: str | None
    decimal: Literal[".", ","] | None
    thousands: Literal[".", ",", " ", "'", ""] | None
    sheet: str | None
    table: str | None
    layout: Any | None
    duplicates: Literal["refuse", "first", "last", "sum"]
    summed: str | Sequence[str]
    wide: Mapping[str, str]
    id: str | Sequence[str]
    year: str
    income: str
    weight: str | None

class ReformKeys(TypedDict, total=False):
    name: str
    title: str
    note: str
    where: str | None
    by: str | Sequence[str]
    year: int
    design: Literal["event_study", "trend_differentials", "cross_sections"]
    years: Sequence[int] | None
    assign_years: int | Sequence[int]
    treated: str | None
    control: str | None
    span: int | None
    bins: Sequence[float]
    controls: str | str | Sequence[str] | Sequence[str | str | Sequence[str]]
    absorb: str | str | Sequence[str] | Sequence[str | str | Sequence[str]]
    cluster: str | str | Sequence[str] | Sequence[str | str | Sequence[str]]

class SimulateKeys(TypedDict, total=False):
    elasticity: float
    mean: float
    spread: float
    phi: float
    process: Literal["ar1", "ma1"]
    persistence: float | None
    student_t: float | None
    non_responders: float
    noise: float
    growth: float
    entry: float
    exit: float
    jumps: float
    walk: float
    pareto: float | None
    widening: float
    episode: float
    episode_year: int | None
    top_shock: float
    region_trend: float
    region_shock: float
    speed: float

class TableKeys(TypedDict, total=False):
    keep: str | Sequence[str]
    labels: Mapping[str, str]
    digits: int
    stars: bool
    note: str
