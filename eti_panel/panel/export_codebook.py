"""The codebook: each exported column's definition, and the study that made it."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from eti_panel import __version__
from eti_panel.hints import counted
from eti_panel.panel.columns import definitions
from eti_panel.panel.export_stata import Variable
from eti_panel.panel.panel import Panel

VALUE_LABELS = "## Value labels"
_TYPES = {"Int64": "integer", "Float64": "number", "String": "text", "Boolean": "true or false"}


@dataclass(frozen=True)
class Origin:
    """What made the panel. From Python there is no study file."""

    derived: Mapping[str, str] = field(default_factory=dict)
    """The study's `[columns]`."""
    study_name: str = ""
    study_text: str = ""
    fingerprints: Mapping[str, str] = field(default_factory=dict)


def column_definitions(panel: Panel, origin: Origin) -> dict[str, str]:
    derived = {name.lower(): " ".join(expression.split()) for name, expression in origin.derived.items()}
    roles = {
        **dict.fromkeys(panel.ids, "Identifies the person." if len(panel.ids) == 1 else "Part of the person's id."),
        panel.income: "Nominal income in the base year.",
        panel.weight or "": "Sampling weight in the base year.",
        "year": "The base year.",
    }
    made = definitions(panel.options, panel.margins) | dict(panel.notes)
    defined = {}
    for name in panel.columns:
        formula = f" Computed as: {derived[name.lower()]}" if name.lower() in derived else ""
        defined[name] = made.get(name) or roles.get(name, "The register's value in the base year.") + formula
        if name in made and name in roles:
            # `read_panel` knows the weight and the income by these words, also after they were replaced.
            defined[name] = f"{roles[name]} {made[name]}"
        if label := panel.labels.of(name).variable:
            defined[name] += f" Its label: {label.rstrip('.')}."
    return defined


def codebook(
    panel: Panel,
    schema: Mapping[str, pl.DataType],
    defined: Mapping[str, str],
    stata: Sequence[Variable],
    origin: Origin,
) -> str:
    in_stata = {variable.column: _in_stata(variable, schema[variable.column]) for variable in stata}
    columns = [
        (name, _TYPES.get(str(dtype), str(dtype.base_type()).lower()), defined[name] + in_stata.get(name, ""))
        for name, dtype in schema.items()
    ]
    labelled = [
        (name, json.dumps(code, ensure_ascii=False), label)
        for name in schema
        for code, label in panel.labels.of(name).values.items()
    ]
    sections = [
        "# Codebook",
        f"Made by eti-panel {__version__}. It describes microdata and has not passed disclosure control.",
        f"Each row is one person in a base year and in the end year, {counted(panel.options.span, 'year')} later. "
        "Real amounts are in the prices of the price index's base year. The net-of-tax rate is one minus the marginal "
        "rate, summed over the layers of tax.",
        "## Columns",
        _table(("Column", "Type", "Definition"), columns),
        *([VALUE_LABELS, _table(("Column", "Code", "Label"), labelled)] if labelled else []),
        "## Sample",
        _table(("Step", "Rows left"), [(step, f"{rows:,}") for step, rows in panel.flow.steps]),
    ]
    if origin.fingerprints:
        sections += ["## Input files", _table(("File", "SHA-256"), list(origin.fingerprints.items()))]
    if origin.study_text:
        sections += ["## The study", _text(origin.study_name), _fenced(origin.study_text, "toml")]
    else:
        sections += ["## The panel's options", _fenced(panel.options.model_dump_json(indent=2), "json")]
    return "\n\n".join(sections) + "\n"


def _in_stata(variable: Variable, dtype: pl.DataType) -> str:
    named = f" Named {variable.name} in Stata." if variable.name != variable.column else ""
    return named + (" Text in Stata, which would round it." if variable.is_text and dtype.is_integer() else "")


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([_text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _text(text: str) -> str:
    """Users' names and conditions stay text in Markdown."""
    return re.sub(r"[\\|<`*]|(?<=\])\(|(?<!\w)_", lambda mark: f"\\{mark[0]}", " ".join(text.split()))


def _fenced(text: str, language: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text.rstrip()}\n{fence}"
