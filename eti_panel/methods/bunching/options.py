"""`[[bunching]]`."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, PositiveFloat, StrictInt, field_validator, model_validator

from eti_panel.options.analysis import AnalysisOptions, Need
from eti_panel.options.base import Files, Names, Seed, one_or_many
from eti_panel.options.reader import ReaderOptions

MAX_BINS = 2001
Rate: TypeAlias = Annotated[float, Field(gt=-1, lt=1)]
Rates: TypeAlias = tuple[Rate, Rate]
Share: TypeAlias = Annotated[float, Field(ge=0, lt=0.5)]
End: TypeAlias = StrictInt | Literal["auto"]
Amounts: TypeAlias = Annotated[tuple[PositiveFloat, ...], BeforeValidator(one_or_many), Field(max_length=50)]
Column: TypeAlias = Annotated[str, Field(min_length=1)]


def _both_sides(given: Any) -> Any:
    return (given, given) if isinstance(given, str | float) else given


class BunchingOptions(AnalysisOptions, ReaderOptions):
    kind = "bunching"
    kind_label = "Bunching"
    headlines = ("excess_mass", "normalized_excess", "window", "degree")

    income: Column | None = None
    """The column that is taxed at this threshold, if that is not the register's income."""
    kink: PositiveFloat | Annotated[dict[int, PositiveFloat], Field(min_length=1)] | Column | None = Field(
        None, union_mode="left_to_right"
    )
    """The threshold in nominal income: a number, one for each year, such as `{ 2004 = 50652, 2006 = 52228 }`, or the
    column that holds each person's. Years and people without one are left out."""
    bracket: StrictInt | Column | None = None
    """In place of `kink`: the bracket of each person's schedule that starts at the kink, by its `name` in the schedule
    or by its number. The lowest is 0, and -1 is the top."""
    rates: Rates | Annotated[dict[int, Rates], Field(min_length=1)] | None = None
    """The marginal rates below and above the kink, or a pair for each year; at a notch, the average rates. The default
    is the schedule's."""
    method: Literal["likelihood", "polynomial", "saez", "lognormal"] = "polynomial"
    """The estimator. Start with `"likelihood"`, which allows for frictions and round numbers. Only `"polynomial"`
    needs `width` and `range`."""
    width: PositiveFloat | None = None
    """The width of a bin, in nominal income or, with `scale = "log"`, in log points. Without it the likelihood's bins
    are 0.004 log points wide."""
    scale: Literal["level", "log"] = "level"
    """Whether bins are equally wide in income or in log income."""
    bins: Literal["centered", "left", "right"] = "centered"
    """Where bin 0 lies: around the kink, from it (`"left"`, [a, b)) or up to it (`"right"`, (a, b])."""
    range: tuple[StrictInt, StrictInt] | None = None
    """The first and the last bin. Bin 0 holds the kink. The likelihood's default reaches 0.28 log points to each side,
    and 0.44 above a notch. The polynomial's, with `counts`, is all of the file's bins."""
    window: Annotated[tuple[End, End], BeforeValidator(_both_sides)] = ("auto", "auto")
    """The first and the last bin of the bunching window, or `"auto"` to choose them from the data. One end alone
    can be `"auto"`."""
    t_value: PositiveFloat = 1.96
    """For the automatic window: by how many standard errors a bin must exceed the counterfactual."""
    max_excluded: Annotated[int, Field(ge=0, le=50)] = 10
    """For the automatic window: the excluded regions reach up to this many bins to each side, and at most half way
    to the end of the range."""
    degree: Literal["bic"] | Annotated[StrictInt, Field(ge=0, le=20)] = "bic"
    """The polynomial's degree, or `"bic"` to choose among 1 to 7. For the likelihood it is that of the log density,
    from 1 to 10, and `"bic"` leaves it to the data."""
    correction: Literal["none", "above_window", "above_kink", "all_above"] = "none"
    """The integration constraint: which counts are scaled up until they hold the excess mass. `"all_above"` takes
    all incomes above the kink, also those beyond `range`."""
    round_numbers: Amounts = ()
    """Each adds one effect for the bins whose label it divides. The likelihood finds such units itself, and
    adds these."""
    extra_bins: Amounts = ()
    """Incomes whose bins each get an effect of their own, such as another threshold. The likelihood leaves
    those bins out."""
    notch: bool = False
    """Whether tax due jumps at the threshold."""
    lump_sum: float = 0
    """For a notch with `rates`: an amount due from everyone above the threshold, beside the average rate's jump."""
    band: Annotated[tuple[Share, Share], BeforeValidator(_both_sides)] | None = None
    """For `"saez"` and `"lognormal"`: how far below and above the kink bunchers lie, as shares of the kink. The
    defaults are `[0.01, 0.01]` and `[0.01, 0]`."""
    flank: Annotated[float, Field(gt=0, le=2)] | None = None
    """For `"saez"`, the width of each flank as a share of the kink (default 0.01). For `"lognormal"`, how far the
    sample reaches to each side of the kink in log points (default 0.15)."""
    counts: Files | None = None
    """In place of a register: a table of bins with `lower`, `count` and optionally `year`, `upper`, `bin` and group
    columns. An empty count is a suppressed bin."""
    one_year_per_person: bool = False
    """Keep one random year of each person."""
    anatomy: Names = ()
    """Columns whose mean is reported for each bin."""
    bootstrap: Literal["persons", "residuals"] = "persons"
    """What the bootstrap resamples: people with all their years, or the residuals outside the window."""
    draws: Annotated[int, Field(ge=0, le=10_000)] = 500
    """Bootstrap draws: at least 20, or 0 for no standard error. The likelihood needs none."""
    seed: Seed = 0
    """Fixes the bootstrap and the random year."""

    @property
    def needs_schedule(self) -> bool:
        return self.rates is None or self.bracket is not None

    @property
    def binned(self) -> bool:
        """Whether the estimate rests on bins, and not on a band."""
        return self.method in ("likelihood", "polynomial")

    @property
    def amounts(self) -> list[str]:
        """The columns that stand in for the register's income and for the threshold."""
        return [name for name in (self.income, self.kink) if isinstance(name, str)]

    @property
    def band_and_flank(self) -> tuple[float, float, float]:
        if self.method == "saez":
            return *(self.band or (0.01, 0.01)), self.flank or 0.01
        return *(self.band or (0.01, 0.0)), self.flank or 0.15

    def needs(self) -> set[Need]:
        needs: set[Need] = set() if self.counts else {"register"}
        return needs | {"tax"} if self.needs_schedule else needs

    def columns(self) -> list[str]:
        return [] if self.counts else [*super().columns(), *self.amounts, *self.anatomy]

    def numeric_columns(self) -> list[str]:
        return [*self.amounts, *self.anatomy]

    @field_validator("rates", mode="before")
    @classmethod
    def _fractions(cls, given: Any) -> Any:
        for pair in given.values() if isinstance(given, dict) else [given]:
            if any("%" in str(rate) or (isinstance(rate, int | float) and rate >= 1) for rate in one_or_many(pair)):
                raise ValueError("write rates as fractions below 1, such as [0.42, 0.52]")
        return given

    @model_validator(mode="after")
    def _threshold(self) -> Self:
        if isinstance(self.kink, str) and not any(letter.isalpha() for letter in self.kink):
            raise ValueError("`kink` must be a positive number, or the name of a column")
        if self.kink is not None and self.bracket is not None:
            raise ValueError("give either `kink` or `bracket`")
        if self.kink is None and self.bracket is None and not self.counts:
            raise ValueError("give the threshold, as `kink` or as `bracket`")
        if self.lump_sum and not (self.notch and self.rates):
            raise ValueError("`lump_sum` needs `notch = true` and `rates`")
        for below, above in self.rates.values() if isinstance(self.rates, dict) else filter(None, [self.rates]):
            if above <= below and not self.lump_sum:
                raise ValueError(f"`rates` must rise at the threshold (found {below} and {above})")
        return self

    @model_validator(mode="after")
    def _bins(self) -> Self:
        wanted = self.method == "polynomial" or (not self.binned and (self.width or self.range))
        if wanted and not self.counts and not (self.width and self.range):
            raise ValueError(
                "bins need both `width` and `range`, such as `width = 100` and `range = [-50, 50]`. "
                '`method = "likelihood"` needs neither'
            )
        if self.scale == "log" and self.width and self.width > 0.5:
            raise ValueError(f'with `scale = "log"`, `width` is in log points, such as 0.005 (found {self.width:g})')
        low, high = (0 if end == "auto" else end for end in self.window)
        if not low <= 0 <= high:
            raise ValueError("`window` must hold bin 0")
        if self.range and not (self.range[0] < low and high < self.range[1]):
            raise ValueError("`range` must reach beyond bin 0 and the window on both sides")
        if self.range and self.range[1] - self.range[0] >= MAX_BINS:
            raise ValueError(f"`range` may hold at most {MAX_BINS:,} bins; it counts bins, not income")
        return self

    @model_validator(mode="after")
    def _combination(self) -> Self:
        if 0 < self.draws < 20:
            raise ValueError("`draws` must be at least 20, or 0 for no standard error")
        if self.notch and self.correction != "none":
            raise ValueError("a notch takes no `correction`: its missing mass lies inside the window")
        if self.counts:
            self._refuse("needs a register, not `counts`", "one_year_per_person", "anatomy", "income")
            if self.amounts:
                raise ValueError("a `kink` that names a column needs a register, not `counts`")
        else:
            self._refuse("applies only to `counts`", *ReaderOptions.model_fields)
        if self.method != "polynomial":
            keys = ("window", "t_value", "max_excluded", "correction", "bootstrap")
            self._refuse('applies only to `method = "polynomial"`', *keys)
        if self.method == "likelihood" and self.degree != "bic" and not 1 <= self.degree <= 10:
            raise ValueError("the likelihood's `degree` must lie between 1 and 10")
        if self.binned:
            self._refuse('applies only to the methods "saez" and "lognormal"', "band", "flank")
            return self
        keys = ("counts", "notch", "degree", "round_numbers", "extra_bins")
        self._refuse('applies only to the methods "likelihood" and "polynomial"', *keys)
        below, above, flank = self.band_and_flank
        if not below + above:
            raise ValueError("`band` must be wider than 0")
        if self.method == "saez" and below + flank >= 1:
            raise ValueError("`band` and `flank` reach below an income of zero")
        if self.method == "lognormal" and flank < 1.5 * max(below, above):
            raise ValueError("`flank` must be at least 1.5 times `band`")
        return self

    def _refuse(self, reason: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].get_default(call_default_factory=True):
                raise ValueError(f"`{key}` {reason}")
