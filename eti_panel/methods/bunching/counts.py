"""Read pre-binned counts, such as a released table of bins, onto a grid around each year's kink."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from eti_panel.engine import contracts, sql
from eti_panel.engine.keys import GroupKey, factorize, split
from eti_panel.engine.partitions import YEAR
from eti_panel.engine.samples import Flow, Sieve
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.grid import Grid
from eti_panel.estimators.bunching.likelihood.search import scatter
from eti_panel.files.locate import locate
from eti_panel.files.read import Kind, column_names, read_table
from eti_panel.hints import counted
from eti_panel.methods.bunching.histograms import default_range
from eti_panel.methods.bunching.kinks import Kink, find_kinks, required_tax
from eti_panel.methods.bunching.options import MAX_BINS, BunchingOptions
from eti_panel.methods.bunching.tally import Tallies, Tally, check_groups
from eti_panel.tax.system import Tax

_KINDS: dict[str, Kind] = {YEAR: "integer", "bin": "integer", "lower": "number", "upper": "number", "count": "number"}
_TYPES = {"integer": pl.Int64, "number": pl.Float64}
_ON_EDGE = 1e-6
_ROUNDED = 0.02
"""In bins: how far the printed edges of equal bins may be off."""


@dataclass(frozen=True)
class Counted:
    grid: Grid
    tallies: Tallies
    warnings: tuple[str, ...]


def tally_counts(spec: BunchingOptions, tax: Tax | None) -> Counted:
    """Rows that differ only in a column outside `by` add up. A bin without a row is empty if it lies between rows."""
    assert spec.counts is not None
    label = " ".join(["The counts", *spec.counts.patterns])
    if spec.needs_schedule and not required_tax(spec, tax).has_brackets:
        raise StudyError(
            f"[[bunching]] '{spec.name}': under this tax each person's brackets depend on amounts that `counts` do "
            "not show. Give `kink` and `rates`."
        )
    traits = tax.by if tax and spec.needs_schedule else ()
    warnings: list[str] = []
    frame, flow = _read(spec, label, traits, warnings)
    keys = [name for name in dict.fromkeys([YEAR, *spec.by, *traits]) if name in frame]
    if spec.method == "likelihood" and not spec.width and _in_logs(frame, keys):
        spec = spec.model_copy(update={"scale": "log"})
    grid = Grid.of(_width(spec, frame, keys, label), (0, 0), spec.bins, spec.scale == "log")
    cell, kinks = _kinks(spec, tax, frame, keys, grid, label)
    at = np.array([kink.threshold.income for kink in kinks])[cell]
    steps = grid.distance(frame["lower"].to_numpy(), at)
    index = (np.floor(steps + _ON_EDGE) + 1 if grid.right_closed else np.ceil(steps - _ON_EDGE)).astype(np.int64)
    if "bin" in frame:
        _check_convention(frame["bin"].to_numpy(), index, steps, label)
    low, high = spec.range or (int(index.min()), int(index.max()))
    if spec.method == "likelihood" and not spec.range:
        first, last = default_range(grid, float(np.median(at)), spec.notch)
        low, high = max(low, first), min(high, last)
    if not max(low, index.min()) < 0 < min(high, index.max()):
        raise DataError(f"{label} must have bins on both sides of the kink.")
    if high - low >= MAX_BINS:
        raise StudyError(f"{label} span more than {MAX_BINS:,} bins. Set `range`.")
    frame = frame.with_columns(__cell=cell, __bin=index, __below=index - steps)
    if "upper" in frame:
        spans = grid.distance(frame["upper"].to_numpy(), frame["lower"].to_numpy())
        if (np.abs(spans - 1)[(index >= low) & (index <= high)] > _ROUNDED).any():
            raise _unequal(label)
    nearest = frame.filter(pl.col("__bin").abs() == pl.col("__bin").abs().min())
    grid = replace(grid, low=low, high=high, below=round(float(nearest["__below"].to_numpy().mean()), 6))

    groups: dict[GroupKey, Tally] = {}
    absent = 0
    for group, rows in split(frame, spec.by):
        counts: dict[Kink, Floats] = {}
        for (position,), series in split(rows, ["__cell"]):
            below = series.filter(pl.col("__bin").is_between(low, high))["__below"].to_numpy()
            if len(below) and np.ptp(below) > _ROUNDED:
                raise _unequal(label)
            kink = replace(kinks[position], shift=round(grid.below - float(below.mean()), 6) if len(below) else 0.0)
            placed, gaps = _on_grid(series["__bin"].to_numpy(), series["count"].to_numpy(), grid)
            counts[kink], absent = counts.get(kink, 0) + np.array([placed, placed]), absent + gaps
        pooled = np.nansum([sums[0] for sums in counts.values()], axis=0)
        if 0 < pooled.sum() <= 0.5:
            raise DataError(f"{label} add up to less than one person. If they are shares, multiply them by the total.")
        total = round(float(rows["count"].sum()))
        beyond, (weight, doubt) = float(rows.filter(pl.col("__bin") > high)["count"].sum()), _weight(counts)
        groups[group] = Tally(total, total, round(float(pooled.sum())), counts, pooled, beyond=beyond, weight=weight)
        if doubt and spec.bootstrap == "persons" and f"{label} {doubt}" not in warnings:
            warnings.append(f"{label} {doubt}")
        check_groups(spec, len(groups))
    if absent:
        warnings.append(f"{label} have no row for {counted(absent, 'bin')} in range, taken as empty.")
    return Counted(grid, Tallies(flow, groups), tuple(warnings))


def _read(spec: BunchingOptions, label: str, traits: tuple[str, ...], warnings: list[str]) -> tuple[pl.DataFrame, Flow]:
    assert spec.counts is not None
    yearly = spec.needs_schedule or isinstance(spec.kink, dict) or isinstance(spec.rates, dict)
    named = [*spec.by, *traits, *(sql.columns_in(spec.where) if spec.where else ())]
    needed = {name.lower(): name for name in reversed(["lower", "count", *([YEAR] if yearly else []), *named])}
    others = {
        name.lower(): name for file in locate(spec.counts, ("lower", "count")) for name in column_names(file, spec)
    }
    required, optional = (
        {(key if key in _KINDS else name): _KINDS.get(key, "any") for key, name in names.items()}
        for names in (needed, {key: name for key, name in others.items() if key not in needed})
    )
    frame = read_table(spec.counts, spec, required, optional, warnings)
    if YEAR in frame and not yearly and frame[YEAR].null_count() == frame.height and YEAR not in needed:
        frame = frame.drop(YEAR)
    frame = frame.cast({name: _TYPES[kind] for name, kind in _KINDS.items() if name in frame})
    spelled = {name.lower(): name for name in frame.columns}
    frame = frame.with_columns(frame[spelled[name.lower()]].alias(name) for name in (*spec.by, *traits))
    sieve = Sieve("bins read", frame.height)
    if spec.where:
        sieve.require(f"where {spec.where}", sql.holds(frame, spec.where))
    contracts.enforce("bins", selected := sieve.apply(frame), label)
    if selected.drop("count").is_duplicated().any():
        raise DataError(f"{label} have two rows for the same bin, year and group.")
    if isinstance(spec.kink, dict):
        sieve.require("the year has a kink", frame[YEAR].is_in(list(spec.kink)))
    for name in dict.fromkeys([*spec.by, *traits]):
        sieve.require_known(frame[name])
    if spec.scale == "log":
        sieve.require("lower is positive", frame["lower"] > 0)
    if not sieve.kept.any():
        raise DataError(f"{label}: {sieve.flow.describe()}.")
    return sieve.apply(frame), sieve.flow


def _weight(counts: dict[Kink, Floats]) -> tuple[float | None, str]:
    """How many each person counts for, or None, and what to say about it."""
    series = np.array([sums[0] for sums in counts.values()])
    known = series[np.isfinite(series)]
    if not np.allclose(known, known.round(), rtol=0, atol=1e-6):
        return None, ""
    factor = int(np.gcd.reduce(known.round().astype(np.int64), initial=0))
    if factor < 2 or (len(np.unique(known)) - 1) * np.log10(factor) < 4:
        return 1.0, ""
    # Rounding to a multiple adds a little variance, whereas a weight multiplies it.
    pooled = np.nansum(series, axis=0)
    rounded = 1 + len(series) * factor**2 / (12 * pooled.mean())
    if scatter(pooled) ** 2 < factor * rounded and rounded < factor / 4:
        return 1.0, (
            f"are all multiples of {factor:,}, but scatter too little for that to be a sampling weight. The standard "
            f"error takes them as rounded counts of people. If it is a weight, divide them by {factor:,}."
        )
    return float(factor), (
        f"are all multiples of {factor:,}, so the standard error takes that as each person's sampling weight. If they "
        "are only rounded, it is too large."
    )


def _in_logs(frame: pl.DataFrame, keys: list[str]) -> bool:
    """Whether the bins are more alike in logs than in income, as the likelihood's own are."""
    if (frame["lower"] <= 0).any():
        return False
    steps = (lower.diff().over(keys or pl.lit(0)) for lower in (pl.col("lower"), pl.col("lower").log()))
    level, log = (frame.sort("lower").select(step.alias("step")).filter(pl.col("step") > 0)["step"] for step in steps)
    spreads = [
        np.median(np.abs(np.log(step / np.median(step)))) for step in (level.to_numpy(), log.to_numpy()) if len(step)
    ]
    return len(spreads) == 2 and bool(spreads[1] < spreads[0] / 2)


def _width(spec: BunchingOptions, frame: pl.DataFrame, keys: list[str], label: str) -> float:
    lower, upper = (pl.col(name).log() if spec.scale == "log" else pl.col(name) for name in ("lower", "upper"))
    # Published tables often end a bin one unit short of the next, as in 1000 to 1999.
    adjoining = "upper" in frame and frame["upper"].is_in(frame["lower"].implode()).any()
    step = upper - lower if adjoining else lower.diff().over(keys) if keys else lower.diff()
    steps = frame.sort("lower").select(step.alias("step")).to_series().drop_nulls().to_numpy()
    if not len(steps := steps[steps > 0]):
        raise DataError(f"{label} must have several bins, each with `upper` above `lower`.")
    # Absent bins make some steps longer, and rounded edges make all of them a little off.
    typical = np.quantile(steps, 0.25, method="lower")
    width = float(steps[np.abs(steps / typical - 1) < _ROUNDED].mean())
    if spec.width and abs(spec.width / width - 1) > _ROUNDED / 10:
        raise StudyError(f"{label} have bins of width {width:g}, not {spec.width:g}. Leave `width` out.")
    return spec.width or width


def _kinks(
    spec: BunchingOptions, tax: Tax | None, frame: pl.DataFrame, keys: list[str], grid: Grid, label: str
) -> tuple[Ints, list[Kink]]:
    """Each row's position in a list of kinks. Without `kink` or `bracket`, the `bin` column says where they are."""
    if spec.kink is not None or spec.bracket is not None:
        cell, cells = factorize(frame.with_columns(__all=0), [*keys, "__all"])
        return cell, find_kinks(spec, tax, cells)
    if "bin" not in frame:
        raise StudyError(f"{label} have no column 'bin' to show where the kink is. Give `kink` or `bracket`.")
    implied = pl.Series("__kink", grid.income(frame["lower"].to_numpy(), grid.below - frame["bin"].to_numpy()))
    cell, cells = factorize(frame.with_columns(implied.round_sig_figs(9)), [*keys, "__kink"])
    if np.bincount(cell).min() < 3 or (implied <= 0).any():
        raise DataError(f"{label}: `bin` and `lower` do not point to one kink. Give `kink`, or set `scale`.")
    return cell, find_kinks(spec, tax, cells, cells["__kink"].to_list())


def _check_convention(labeled: Ints, index: Ints, steps: Floats, label: str) -> None:
    """A kink on an edge belongs to the bin that the table itself numbers 0. In the other, the spike would be missed."""
    for bins, lower in (("left", 0), ("right", -1)):
        if ((labeled == 0) & (index != 0) & (np.abs(steps - lower) < _ON_EDGE)).any():
            raise StudyError(f'{label} have the kink on an edge of their bin 0. Set `bins = "{bins}"`.')


def _on_grid(index: Ints, count: Floats, grid: Grid) -> tuple[Floats, int]:
    """The counts, with NaN where suppressed or beyond the rows, and how many rows are lacking between the others.

    Where several rows add up to each bin, a bin with fewer of them lacks some too.
    """
    inside = (index >= grid.low) & (index <= grid.high)
    counts, rows = (np.bincount(index[inside] - grid.low, each, grid.size) for each in (count[inside], None))
    covered = (grid.index >= index.min()) & (grid.index <= index.max())
    return np.where(covered, counts, np.nan), int((max(rows.max(), 1) - rows)[covered].sum())


def _unequal(label: str) -> DataError:
    return DataError(f'{label} must have bins of one width within `range`. For bins in logs, set `scale = "log"`.')
