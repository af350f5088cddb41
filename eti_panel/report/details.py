"""The further fields of one estimate as tables: coefficients, tests, series and single quantities."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from eti_panel.report.coefficients import Coefficient, coefficients
from eti_panel.report.formats import Grid, cell, fixed, p_value
from eti_panel.report.reported import Reported, term_words
from eti_panel.report.summaries import decimals, interval, of_frame
from eti_panel.report.words import heading

QUANTITIES = "Details"
_FITTED = ("coefficients", "parameters")
_BY_COLUMN = ("clusters", "difference_in_j")
"""The fields whose keys are names of columns, which stay as they are."""
_INNER = {
    ("trend_test", "elasticity"): "elasticity with yearly slopes",
    ("trend_test", "reach"): "how far the trends move it",
    ("control_test", "bias"): "what such a gap adds to the elasticity",
    ("instrument_level", "share"): "share of its variation",
    ("placebo_reforms", "ci"): "widened 95% interval",
    ("placebo_reforms", "ratio"): "misses over standard errors",
    ("placebo_reforms", "placebos"): "number",
}


def details(estimate: Reported, tables_shown: bool = False) -> list[tuple[str, Grid]]:
    """Each table with its caption. With `tables_shown`, a field that repeats a diagnostic table is left out."""
    found = [(heading(field), _fitted(estimate, coefficients(estimate, field))) for field in _FITTED]
    taken = {*_FITTED, *(estimate.tables if tables_shown else ()), *["rows"] * estimate.table_only}
    fields = {key: value for key, value in estimate.fields.items() if key.removesuffix("_se") not in taken}
    series, tests, quantities = [], [], []
    for name, value, se, ci in _entries(fields, {}, estimate.labels):
        if isinstance(value, dict):
            tests.append([name, cell(value.get("statistic")), _degrees(value.get("df")), p_value(value["p_value"])])
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            series.append((name, _series(value)))
        else:
            quantities.append((name, value, se, ci))
    found += [*series, ("Tests", Grid(("Test", "Statistic", "d.f.", "p-value"), tests))]
    return [(caption, grid) for caption, grid in (*found, (QUANTITIES, _quantities(quantities))) if grid.rows]


def _fitted(estimate: Reported, terms: Mapping[str, Coefficient]) -> Grid:
    digits = decimals([term.se for term in terms.values()])
    rows = [
        [
            term_words(name, estimate.labels, estimate.value_labels),
            fixed(term.estimate, digits),
            fixed(term.se, digits),
            interval(term.ci, digits),
            p_value(term.p_value),
        ]
        for name, term in sorted(terms.items(), key=lambda item: item[0] in estimate.regression.get("minor", ()))
    ]
    return Grid(("Term", "Estimate", "Std. error", "95% interval", "p-value"), rows)


def _degrees(df: Any) -> str:
    return ", ".join(map(cell, df)) if isinstance(df, list) else cell(df)


def _series(rows: Sequence[Mapping[str, Any]]) -> Grid:
    def flat(row: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for key, value in row.items():
            if key == "ci":
                yield from zip(("ci_low", "ci_high"), value or (None, None), strict=True)
            else:
                yield key, cell(value) if isinstance(value, list | dict) else value

    grid = of_frame(pl.DataFrame([dict(flat(row)) for row in rows], infer_schema_length=None))
    return replace(grid, labels=max(grid.labels, 1))


def _quantities(entries: Sequence[tuple[str, Any, Any, Any]]) -> Grid:
    """Each beside its standard error or interval, if it has one."""
    header = ("Quantity", "Value", "Std. error", "95% interval")
    used = [place for place in range(len(header)) if place < 2 or any(entry[place] is not None for entry in entries)]
    rows = [["" if entry[place] is None else cell(entry[place]) for place in used] for entry in entries]
    return Grid([header[place] for place in used], rows)


def _entries(
    fields: Mapping[str, Any], errors: Mapping[str, Any], labels: Mapping[str, str], parent: str = "", above: str = ""
) -> Iterator[tuple[str, Any, Any, Any]]:
    """Name, value, error and interval. `parent` is the field `above` in words. A test stays whole."""
    for key, value in fields.items():
        if key.endswith(("_se", "_ci")) and key[:-3] in fields:
            continue
        words = key if above in _BY_COLUMN else _INNER.get((above, key)) or heading(key, capital=not parent)
        name = f"{parent}: {words}" if parent else labels.get(key, words)
        se = fields.get(f"{key}_se", errors.get(key))
        if not isinstance(value, dict):
            if value is not None and value != []:
                yield (
                    name,
                    ", ".join(map(str, value)) if key in ("years", "columns") else value,
                    se,
                    fields.get(f"{key}_ci"),
                )
        elif "estimate" in value:
            if value["estimate"] is not None:
                yield name, value["estimate"], value.get("se"), value.get("ci")
            yield from _entries(_other(value, "estimate", "se", "ci", "p_value"), {}, labels, name, key)
        elif "p_value" in value:
            yield name, value, None, None
            yield from _entries(_other(value, "statistic", "df", "p_value"), {}, labels, name, key)
        elif {"change", "se"} <= value.keys():
            yield from _entries(_other(value, "se"), {"change": value["se"]}, labels, name, key)
        else:
            yield from _entries(value, se or {}, labels, name, key)


def _other(record: Mapping[str, Any], *shown: str) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in shown}
