"""What the tables say, whatever their format."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import polars as pl

from eti_panel.methods import KINDS
from eti_panel.methods.dispatch import options_of
from eti_panel.report.estimate import Estimate, Step, group_label
from eti_panel.report.formats import BLANK, Grid, cell

if TYPE_CHECKING:
    from eti_panel.report.results import Results

METHODS = {kind: options_of(kind).kind_label for kind in KINDS}
_SPELLED = {
    "anderson_rubin": "Anderson-Rubin",
    "ci_high": "upper bound",
    "ci_low": "lower bound",
    "df": "d.f.",
    "dlog_ntr": "change in log net-of-tax rate",
    "dlog": "change in log",
    "dz": "response dz",
    "f": "F",
    "first_stage": "first-stage",
    "iv": "IV",
    "j": "J",
    "p_value": "p-value",
    "pareto": "Pareto parameter",
    "rmse": "RMSE",
    "sd": "s.d.",
    "se": "std. error",
}
_SHORTHAND = re.compile(rf"(?<![^_])({'|'.join(_SPELLED)})(?![^_])")
_USERS_OWN = ("Coefficients", "Clusters", "Parameters")
"""The fields whose keys are names of columns, which stay as they are."""
_LONGEST_LIST = 80


def by_name(estimates: Sequence[Estimate]) -> dict[str, list[Estimate]]:
    analyses: dict[str, list[Estimate]] = {}
    for estimate in estimates:
        analyses.setdefault(estimate.name, []).append(estimate)
    return analyses


def host(estimates: Sequence[Estimate]) -> Estimate | None:
    """The one estimate of several that has a figure, which is then of them all, as a specification curve is."""
    charted = [own for own in estimates if own._display.charts]
    return charted[0] if len(charted) == 1 < sum(own.elasticity is not None for own in estimates) else None


def heading(name: str, capital: bool = True) -> str:
    """One of our own field or column names, as words."""
    words = _SHORTHAND.sub(lambda found: _SPELLED[found[0]], name).replace("_", " ")
    return words[:1].upper() + words[1:] if capital else words


def overview(estimates: Sequence[Estimate], kind: str | None = None) -> Grid:
    """All estimates, or those of one kind with its main fields."""
    estimates = [own for own in estimates if kind in (None, own.kind)]
    labels = {"Analysis": [own.name for own in estimates]}
    if any(own.group for own in estimates):
        labels["Group"] = [group_label(own.group) for own in estimates]
    if kind is None:
        labels["Method"] = [METHODS[own.kind] for own in estimates]
    digits = _decimals(estimates)

    def fixed(value: float | None) -> str:
        return BLANK if value is None else f"{value:.{digits}f}" if abs(value) < 1e6 else f"{value:.2e}"

    columns = labels | {
        "Elasticity": ["withheld" if own.withheld else fixed(own.elasticity) for own in estimates],
        "Std. error": [fixed(own.se) for own in estimates],
        "95% interval": [f"[{fixed(own.ci[0])}, {fixed(own.ci[1])}]" if own.ci else BLANK for own in estimates],
        "N": [cell(own.n) for own in estimates],
    }
    for name in options_of(kind).headlines if kind else ():
        columns[heading(name)] = [cell(own.fields.get(name)) for own in estimates]
    return Grid(list(columns), list(zip(*columns.values(), strict=True)), len(labels))


def _decimals(estimates: Sequence[Estimate]) -> int:
    """Three, or enough for two digits of the smallest standard error."""
    smallest = min((own.se for own in estimates if own.se), default=1.0)
    return min(max(3, 1 - math.floor(math.log10(smallest))), 5)


def details(estimate: Estimate, without: Collection[str] = ()) -> Grid:
    """The further fields, each beside its standard error or interval if it has one."""
    fields = {key: value for key, value in estimate.fields.items() if key.removesuffix("_se") not in without}
    terms = list(_terms(fields, {}, ""))
    header = ("Quantity", "Value", "Std. error", "95% interval")
    used = [place for place in range(len(header)) if place < 2 or any(term[place] is not None for term in terms)]
    rows = [["" if term[place] is None else cell(term[place]) for place in used] for term in terms]
    return Grid([header[place] for place in used], rows)


def _terms(fields: Mapping[str, Any], errors: Mapping[str, Any], parent: str) -> Iterator[tuple[str, Any, Any, Any]]:
    for key, value in fields.items():
        if key.endswith(("_se", "_ci")) and key[:-3] in fields:
            continue
        words = key if parent in _USERS_OWN else heading(key, capital=not parent)
        name, se = f"{parent}: {words}" if parent else words, fields.get(f"{key}_se", errors.get(key))
        if isinstance(value, dict) and "estimate" in value:
            if value["estimate"] is not None:
                yield name, value["estimate"], value.get("se"), value.get("ci")
        elif isinstance(value, dict) and {"change", "se"} <= value.keys():
            yield from _terms({own: value[own] for own in value if own != "se"}, {"change": value["se"]}, name)
        elif isinstance(value, dict):
            yield from _terms(value, se or {}, name)
        elif value is not None:
            yield name, ", ".join(map(str, value)) if key == "years" else value, se, fields.get(f"{key}_ci")


def flow(steps: Sequence[Step]) -> Grid:
    rows, before = [], None
    for step in steps:
        lost = "" if before is None or step["rows"] is None or step["rows"] > before else cell(before - step["rows"])
        rows.append((step["step"], cell(step["rows"]), lost))
        before = step["rows"]
    return Grid(("Step", "Rows left", "Lost"), rows)


def of_frame(frame: pl.DataFrame, verbatim: int = 0) -> Grid:
    """The first `verbatim` columns are the user's own."""
    columns = [
        [BLANK if value is None else str(value) for value in own]
        if place < verbatim or own.name.endswith("year")
        else _aligned(own)
        for place, own in enumerate(frame.iter_columns())
    ]
    numeric = (place for place, kind in enumerate(frame.dtypes) if place >= verbatim and kind.is_numeric())
    header = [name if place < verbatim else heading(name) for place, name in enumerate(frame.columns)]
    return Grid(header, list(zip(*columns, strict=True)), next(numeric, frame.width))


def _aligned(column: pl.Series) -> list[str]:
    """The same decimals down a column, unless its numbers differ in size too much for that."""
    values = column.to_list()
    sizes = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value) and value]
    if not sizes or max(sizes) < 1e-3 or max(sizes) > 1e4 * min(sizes) or all(own.is_integer() for own in sizes):
        return list(map(cell, values))
    digits = max(0, 3 - math.floor(math.log10(max(sizes))), 1 - math.floor(math.log10(min(sizes))))
    return [BLANK if value is None else f"{value:,.{digits}f}" for value in values]


def warnings(results: "Results") -> list[tuple[str, str]]:
    """What each warning is about, and its text. One that several groups of an analysis share is given once."""
    found = [("", text) for text in results.data_warnings]
    for name, estimates in by_name(results.estimates).items():
        for text in dict.fromkeys(text for own in estimates for text in own.warnings):
            groups = [group_label(own.group) for own in estimates if text in own.warnings]
            which = "; ".join(groups)
            if len(groups) > 1 and len(which) > _LONGEST_LIST:
                which = f"{len(groups)} of its {len(estimates)} estimates"
            found.append((f"{name} ({which})" if which else name, text))
    return found


def estimates_frame(estimates: Sequence[Estimate]) -> pl.DataFrame:
    numbers = dict.fromkeys(("elasticity", "se", "ci_low", "ci_high"), pl.Float64)
    common = pl.DataFrame(
        [(own.name, own.kind, own.elasticity, own.se, *(own.ci or (None, None)), own.n) for own in estimates],
        {"name": pl.String, "kind": pl.String, **numbers, "n": pl.Int64},
        orient="row",
    )
    single = (key for own in estimates for key, value in own.fields.items() if isinstance(value, int | float | str))
    values = common.with_columns(
        *(_column(key, [own.fields.get(key) for own in estimates]) for key in dict.fromkeys(single)),
        pl.Series("warnings", [" ".join(own.warnings) or None for own in estimates], pl.String),
    )
    groups = _group_columns([own.group for own in estimates], values.columns)
    return pl.DataFrame([*values.get_columns()[:2], *groups, *values.get_columns()[2:]])


def bins_frame(estimates: Sequence[Estimate]) -> pl.DataFrame | None:
    found = [(own, own.bins) for own in estimates if own.bins is not None]
    if not found:
        return None
    several = len({own.name for own, _ in found}) > 1
    frames = [bins.with_columns(name=pl.lit(own.name)) if several else bins for own, bins in found]
    labels, bins = stack(
        frames, [{key: value for key, value in own.group.items() if key != "year"} for own, _ in found]
    )
    return bins.hstack(labels)


def stack(frames: Sequence[pl.DataFrame], groups: Sequence[Mapping[str, Any]]) -> tuple[list[pl.Series], pl.DataFrame]:
    """The frames of several groups as one, and the columns that say which group each row belongs to."""
    rows = pl.concat(frames, how="diagonal_relaxed")
    place = [number for number, frame in enumerate(frames) for _ in range(frame.height)]
    return [column.gather(place) for column in _group_columns(groups, rows.columns)], rows


def _group_columns(groups: Sequence[Mapping[str, Any]], taken: Sequence[str]) -> list[pl.Series]:
    """A column for each column of `by`, renamed if one of ours has its name."""
    columns: list[pl.Series] = []
    for key in dict.fromkeys(key for group in groups for key in group):
        name = key
        while name in (*taken, *(own.name for own in columns)):
            name = f"group_{name}"
        columns.append(_column(name, [group.get(key) for group in groups]))
    return columns


def _column(name: str, values: Sequence[Any]) -> pl.Series:
    return pl.Series(name, [None if isinstance(own, list | dict) else own for own in values], strict=False)
