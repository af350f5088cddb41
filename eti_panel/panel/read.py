"""Open an exported panel of any release, or a frame with its columns."""

import json
import operator
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from eti_panel.engine import contracts
from eti_panel.engine.partitions import Partition, Store, find
from eti_panel.engine.plans import collect
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.files.formats.labels import Code, Labels
from eti_panel.files.locate import locate
from eti_panel.files.read import column_names
from eti_panel.hints import quoted
from eti_panel.options.base import Source
from eti_panel.options.panel import PanelOptions
from eti_panel.options.register import RegisterOptions
from eti_panel.panel.columns import RATE, made_columns
from eti_panel.panel.export_codebook import VALUE_LABELS
from eti_panel.panel.knots import income_knots_and_top
from eti_panel.panel.panel import Panel, Summary
from eti_panel.registers.build import build_register
from eti_panel.registers.labels import Glossary


@dataclass(frozen=True)
class Codebook:
    """What the codebook beside an export says, since its columns do not show a weight or a span."""

    ids: tuple[str, ...] = ()
    income: str | None = None
    weight: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    labels: Glossary = field(default_factory=Glossary)
    in_stata: Mapping[str, str] = field(default_factory=dict)
    """From a column's name in the Stata file, where that is another, to its name in the panel."""
    has_rate: bool | None = None
    """Whether `marginal_rate` is the law's, and not a column of the register. None without a codebook."""

    @classmethod
    def beside(cls, files: Source) -> "Codebook":
        first = locate(files)[0].path
        found = [folder / "codebook.md" for folder in (first.parents[:2] if first else ())]
        path = next((path for path in found if path.is_file()), None)
        return cls.of(path) if path else cls()

    @classmethod
    def of(cls, path: Path) -> "Codebook":
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        if not text.startswith("# Codebook\n\nMade by eti-panel"):
            return cls()

        def columns(definition: str) -> list[str]:
            names = re.findall(rf"^\| (.+?) \| [a-z ]+ \| (?:{definition})", text, re.MULTILINE)
            return [_plain(name) for name in names]

        block = re.search(r"^(`{3,})(toml|json)\n(.*)\n\1$", text, re.MULTILINE | re.DOTALL)
        try:
            options = (
                {} if not block else json.loads(block[3]) if block[2] == "json" else tomllib.loads(block[3])["panel"]
            )
        except (ValueError, KeyError):
            raise DataError(f"{path} is damaged. Restore it, or move it away and give its facts as keys.") from None
        income, weight = columns("Nominal income in the base year"), columns("Sampling weight in the base year")
        ids = tuple(columns("Identifies the person|Part of the person's id"))
        renamed = re.findall(r"^\| (.+?) \| [a-z ]+ \| .* Named (\S+) in Stata\.", text, re.MULTILINE)
        return cls(
            ids,
            next(iter(income), None),
            next(iter(weight), None),
            options,
            _value_labels(text),
            {_plain(theirs): _plain(ours) for ours, theirs in renamed},
            "marginal_rate" in columns("The marginal tax rate in the base year"),
        )


def _plain(markdown: str) -> str:
    return re.sub(r"\\(.)", r"\1", markdown)


def _value_labels(text: str) -> Glossary:
    table = text.partition(f"\n\n{VALUE_LABELS}\n\n")[2].partition("\n\n")[0]
    values: dict[str, dict[Code, str]] = {}
    for line in table.splitlines()[2:]:
        if len(cells := [_plain(cell) for cell in line[2:-2].split(" | ")]) == 3:
            with suppress(ValueError):
                values.setdefault(cells[0].lower(), {})[json.loads(cells[1])] = cells[2]
    return Glossary({name: Labels(None, codes) for name, codes in values.items()})


def open_panel(
    table: RegisterOptions, known: Codebook, keys: Mapping[str, Any], workers: Workers, store: Store
) -> Panel:
    """`table` reads the pairs as if they were a register of `log_income`. `keys` are what is known of `[panel]`."""
    header = column_names(locate(table.files)[0], table)
    if rename := {theirs: ours for theirs, ours in known.in_stata.items() if theirs in header and ours not in header}:
        table, header = table.model_copy(update={"rename": rename}), [rename.get(name, name) for name in header]
    if lacking := [name for name in contracts.contract("panel") if not find(name, header) and name != "year"]:
        raise DataError(f"This is no exported panel: it lacks {quoted(lacking)}. For yearly rows, use read_register.")
    options, margins = _options(header, keys)
    numeric = [name for name in made_columns(options, margins) if name in header and name not in dict(options.columns)]
    pairs = build_register(table, (), {}, workers, store, numeric=numeric)
    splines = [name for name in pairs.columns if re.fullmatch(r"spline_\d+", name)]
    summaries, tops = zip(*workers.map(partial(_survey, splines), pairs.parts), strict=True)
    parts = tuple(replace(part, columns=tuple(n for n in part.columns if n not in splines)) for part in pairs.parts)
    rate = find("marginal_rate", pairs.columns)
    if rate and (all(workers.map(partial(_holds_rates, rate), parts)) if known.has_rate is None else known.has_rate):
        parts = tuple(part.then(partial(_with_rate, rate)) for part in parts)
    knots, top = income_knots_and_top(workers, parts, options.spline_pieces)
    if splines:
        found = np.max(tops, axis=0)
        knots = tuple(found[np.isfinite(found)].tolist())
    steps = tuple((step.replace("person-years", "pairs"), rows) for step, rows in pairs.flow.steps)
    summary = reduce(operator.add, summaries)
    return Panel(
        parts,
        options,
        pairs.ids,
        known.income or "",
        pairs.weight,
        knots,
        top,
        summary,
        Flow(steps),
        margins=margins,
        labels=known.labels,
    )


def _options(header: Sequence[str], keys: Mapping[str, Any]) -> tuple[PanelOptions, tuple[str, ...]]:
    """The options that would have made these columns, and the margins."""

    def matching(pattern: str) -> list[str]:
        return [match[1] for name in header if (match := re.fullmatch(pattern, name))]

    effects = matching("dlog_(virtual|net)") if matching("z_(virtual|net)_synthetic") else []
    made = [name for name, _ in PanelOptions.parse(dict(keys)).columns]
    shown = {
        "lags": matching(r"z_lag(\d+)"),
        "mid_period": "z_mid" in header,
        "income_effects": effects,
        "placebo": "dlog_income_before" in header,
        "response_lags": len(matching(r"dlog_ntr_law(\d+)")),
        "outcomes": [
            name
            for name in matching("dlog_(?!ntr_)(.+)")
            if name not in ("income", "ntr", *effects) and not name.endswith("_before") and f"dlog_{name}" not in made
        ],
    }
    shown["outcome_levels"] = any(f"log_{name}" in header for name in matching("dlog_(?!income$)(.+)"))
    # Without the cells' columns, their mean income tells them apart.
    cell = {"cell": ["log_income_cell"]} if "z_cell" in header and not keys.get("cell") else {}
    pieces = {"spline_pieces": count} if (count := len(matching(r"spline_(\d+)"))) else {}
    return PanelOptions.parse({**pieces, **keys, **shown, **cell}), tuple(matching(r"z_synthetic_(?!law\d+$)(.+)"))


def _survey(splines: Sequence[str], part: Partition) -> tuple[Summary, list[float]]:
    """A knot is the sum of the pieces under it, in any row that lies above it."""
    frame = part.read()
    contracts.enforce("panel", frame, "The panel")
    knots = [
        pl.sum_horizontal(splines[:piece]).filter(pl.col(splines[piece]) > 0).max().fill_null(-np.inf).alias(str(piece))
        for piece in range(1, len(splines))
    ]
    return Summary.of(frame), list(collect(frame.lazy().select(knots)).row(0)) if knots else []


def _holds_rates(column: str, part: Partition) -> bool:
    """A register's column of that name may be in percent, or text."""
    values = part.read([column]).to_series()
    return values.dtype.is_float() and bool((values.abs() < 1).all(ignore_nulls=False))


def _with_rate(column: str, rows: pl.LazyFrame) -> pl.LazyFrame:
    return rows.with_columns(pl.col(column).alias(RATE))
