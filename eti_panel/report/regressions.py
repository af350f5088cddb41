"""A regression table: models as columns, estimates over their errors, and a foot that says what each model is."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from eti_panel.findings import CURVE
from eti_panel.hints import nearest
from eti_panel.options.report import Layout, TableOptions
from eti_panel.report import formats, templating
from eti_panel.report.coefficients import ELASTICITY, Coefficient, coefficients, elasticity, elasticity_term
from eti_panel.report.formats import BLANK, Grid, cell, fixed
from eti_panel.report.reported import Reported, factors, group_words, term_words
from eti_panel.report.summaries import by_name
from eti_panel.report.words import METHODS

DEFAULT = "regressions"
_LISTS = ("Controls", "Fixed effects")
"""The rows of the foot that list several things, each of which gets a row of yes and no."""
_NONE = "None"
_STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class _Row:
    term: str
    label: str
    statistic: str
    values: Sequence[Any]
    """For each model; None where it has none."""


@dataclass(frozen=True, repr=False, eq=False)
class RegressionTable:
    """From `eti.table`. It prints as a table, in a terminal and in a notebook."""

    _models: Sequence[Reported]
    _layout: Layout

    def to_latex(self) -> str:
        """A bare `tabular` for `\\input`."""
        return formats.latex(self.grid())

    def to_markdown(self) -> str:
        return formats.markdown(self.grid())

    def to_csv(self) -> str:
        """The table's rows at full precision, with p-values and intervals."""
        every = (*self._numbers(), *self._descriptions(), *self._sizes())
        rows = [[row.term, row.label, row.statistic, *row.values] for row in every]
        return formats.csv_rows([["term", "label", "statistic", *self._names()], *rows])

    def to_frame(self) -> pl.DataFrame:
        """The numbers of `to_csv`: `term`, `label`, `statistic`, and a column for each model."""
        rows = [*self._numbers(), *self._sizes()]
        schema = dict.fromkeys(("term", "label", "statistic"), pl.String) | dict.fromkeys(self._names(), pl.Float64)
        return pl.DataFrame([(row.term, row.label, row.statistic, *row.values) for row in rows], schema, orient="row")

    def __repr__(self) -> str:
        return formats.text(self.grid())

    def _repr_html_(self) -> str:
        return templating.notebook([("", self.grid())])

    def faults(self) -> list[str]:
        """The names in `keep` that no model has."""
        known = [name for model in self._models for name in _terms(model)]
        unknown = [name for name in self._layout.keep if not any(_keeps(name, term) for term in known)]
        return [
            f"`keep` names '{name}', which is no coefficient of its models.{nearest(name, known)}" for name in unknown
        ]

    def grid(self) -> Grid:
        layout, models = self._layout, self._models
        top: list[list[str]] = []
        for _, label, terms in self._shown():
            values = ["" if term is None else fixed(term.estimate, layout.digits) + self._stars(term) for term in terms]
            errors = [f"({fixed(term.se, layout.digits)})" if term and term.se is not None else "" for term in terms]
            if not top:
                values = [value or _absent(model) for value, model in zip(values, models, strict=True)]
            top += [[label, *values], ["", *errors]]
        middle = [[row.label, *(value or "" for value in row.values)] for row in self._descriptions()]
        foot = [[row.label, *(_size(row, value) for value in row.values)] for row in self._sizes(numbers_only=False)]
        header = [
            [f"({number})" for number in range(1, len(models) + 1)],
            [layout.labels.get(model.name, model.name) for model in models],
            [layout.labels.get(words, words) for words in map(group_words, models)],
        ]
        *above, last = (["", *row] for row in header if any(row))
        breaks = {len(top), len(top) + len(middle)} - {0}
        return Grid(last, [*top, *middle, *foot], above=above, breaks=breaks, notes=self._notes(), centered=True)

    def _names(self) -> list[str]:
        """Distinct, for the columns of a frame."""
        names = ["term", "label", "statistic"]
        for number, model in enumerate(self._models, start=1):
            names.append(f"{model.label} ({number})" if model.label in names else model.label)
        return names[3:]

    def _shown(self) -> Iterator[tuple[str, str, list[Coefficient | None]]]:
        terms = [_terms(model) for model in self._models]
        known = list(dict.fromkeys(name for model in terms for name in model))
        if self._layout.keep:
            names = [term for name in self._layout.keep for term in known if _keeps(name, term)]
        else:
            estimated = [model for model in self._models if model.elasticity is not None]
            # The elasticity gets a row of its own only where no coefficient is the elasticity.
            alone = not estimated or not all(map(elasticity_term, estimated))
            repeated = {elasticity_term(model) for model in estimated} if alone else {ELASTICITY}
            repeated -= {name for model in estimated for name in coefficients(model) if name != elasticity_term(model)}
            minor = {name for model in estimated for name in model.regression.get("minor", ())}
            names = [name for name in known or [ELASTICITY] if name not in repeated | minor]
        for name in dict.fromkeys(names):
            yield name, self._words(name), [model.get(name) for model in terms]

    def _words(self, term: str) -> str:
        labels = {ELASTICITY: "Elasticity"}
        value_labels: dict[str, dict[str, str]] = {}
        for model in self._models:
            labels |= model.labels
            for column, codes in model.value_labels.items():
                value_labels.setdefault(column, {}).update(codes)
        return term_words(term, labels | self._layout.labels, value_labels)

    def _numbers(self) -> Iterator[_Row]:
        for name, label, terms in self._shown():
            records = [
                (term.estimate, term.se, term.p_value, *(term.ci or (None, None))) if term else () for term in terms
            ]
            for place, statistic in enumerate(("estimate", "se", "p_value", "ci_low", "ci_high")):
                yield _Row(name, label, statistic, [record[place] if record else None for record in records])

    def _descriptions(self) -> Iterator[_Row]:
        labels = self._layout.labels
        feet: list[Mapping[str, str]] = [model.regression.get("rows", {}) for model in self._models]
        if len({model.kind for model in self._models}) > 1:
            feet = [{"Method": METHODS[model.kind], **foot} for model, foot in zip(self._models, feet, strict=True)]
        keys = dict.fromkeys(key for foot in feet for key in foot)
        for key in sorted(keys, key=lambda key: key == "Clustered by"):
            texts = [foot.get(key) for foot in feet]
            items = dict.fromkeys(item for text in texts if text and text != _NONE for item in text.split(", "))
            if key in _LISTS and items:
                for item in items:
                    marks = [text and ("Yes" if item in text.split(", ") else "No") for text in texts]
                    yield _Row(key, f"{labels.get(key, key)}: {self._words(item)}", "text", marks)
            elif items or key in (*_LISTS, "Instrument"):
                yield _Row(key, labels.get(key, key), "text", [text and self._words(text) for text in texts])

    def _sizes(self, numbers_only: bool = True) -> Iterator[_Row]:
        """For a reader, the clusters of several dimensions share a cell."""
        labels, models = self._layout.labels, self._models
        yield _Row("n", labels.get("n", "N"), "count", [model.n for model in models])
        clusters, label = [model.fields.get("clusters") for model in models], labels.get("clusters", "Clusters")
        counts = [found if isinstance(found, dict) else {"": found} if found else {} for found in clusters]
        if not numbers_only and any(counts):
            yield _Row("clusters", label, "count", [found or None for found in counts])
        for key in dict.fromkeys(key for found in counts for key in found) if numbers_only else ():
            yield _Row("clusters", f"{label}: {key}" if key else label, "count", [found.get(key) for found in counts])
        strength = [model.fields.get("first_stage_f") for model in models]
        if any(value is not None for value in strength):
            yield _Row("first_stage_f", labels.get("first_stage_f", "First-stage F"), "test", strength)

    def _stars(self, term: Coefficient) -> str:
        shown = self._layout.stars and term.p_value is not None
        return "*" * sum((term.p_value or 0) < level for level in _STARS) if shown else ""

    def _notes(self) -> list[str]:
        clustered = all(model.fields.get("clusters") for model in self._models if model.elasticity is not None)
        notes = [f"{'Clustered standard' if clustered else 'Standard'} errors in parentheses."]
        if self._layout.stars:
            notes += [", ".join(f"{'*' * count} p < {level}" for count, level in enumerate(_STARS, start=1)) + "."]
        if any("coefficients" in model._display.changed_fields for model in self._models):
            notes += ["Coefficients that rest on too few persons are left out."]
        return [" ".join(filter(None, [*notes, self._layout.note]))]


def _terms(model: Reported) -> dict[str, Coefficient]:
    return {} if model.elasticity is None else {ELASTICITY: elasticity(model), **coefficients(model)}


def _keeps(name: str, term: str) -> bool:
    """The name of a column of categories keeps all their coefficients."""
    return name.lower() in (term.lower(), " * ".join(column for column, _ in factors(term)).lower())


def _absent(model: Reported) -> str:
    return "withheld" if model.withheld else BLANK if model.elasticity is None else ""


def _size(row: _Row, value: Any) -> str:
    if value is None:
        return BLANK if row.term == "n" else ""
    return cell(value) if row.statistic == "count" else f"{value:,.1f}"


def study_tables(estimates: Sequence[Reported], asked: Sequence[TableOptions]) -> dict[str, RegressionTable]:
    """Those that the study asks for; or else one of all its IV models, but for the points of a grid."""
    analyses = by_name(estimates)
    if asked:
        return {
            table.name: RegressionTable([model for name in table.models for model in analyses.get(name, ())], table)
            for table in asked
        }
    single = [found for found in analyses.values() if not any(CURVE in model.tables for model in found)]
    models = [model for found in single for model in found if model.kind == "iv"]
    return {DEFAULT: RegressionTable(models, Layout())} if models else {}
