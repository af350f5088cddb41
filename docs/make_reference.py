"""Write study-file.md, and the keys that editors complete, from the options: python -m docs.make_reference"""

import inspect
import json
from pathlib import Path

import eti_panel
from eti_panel.methods import KINDS
from eti_panel.methods.dispatch import options_of
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.base import Options
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.options.export import ExportOptions
from eti_panel.options.keys import allowed, meanings
from eti_panel.options.panel import PanelOptions
from eti_panel.options.reader import ReaderOptions
from eti_panel.options.register import AggregateOptions, LinkOptions, RegisterOptions
from eti_panel.options.report import ReportOptions, TableOptions
from eti_panel.options.tax import ParametersOptions, PricesOptions, TaxOptions

PAGE = Path(__file__).with_name("study-file.md")
STUB = Path(eti_panel.__file__).with_name("api") / "typed.pyi"
STUB_HEAD = """# The `**keys` of each function, for editors and type checkers. Made by: python -m docs.make_reference
# ruff: noqa
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict
"""
HEAD = """# The study file

<!-- Made from the options' docstrings by: python -m docs.make_reference -->

A study is a TOML file that holds only the tables it needs. Paths are relative to it. An unknown key is refused, with
the nearest known one. A key that takes a list also takes a single item. Column names match in any letter case.

Conditions and derived columns are DuckDB SQL expressions on one row: `age between 25 and 62`, `"gross pay" / 12`,
`region in ('north', 'east')`. `/` keeps the fraction, and division by zero is missing. A row whose condition is missing
is left out and counted. Aggregates, windows, subqueries and random numbers are refused. The log of zero is an error;
`try(ln(x))` makes it missing.

## `[columns]`

Each key is a new column and its value an expression. They are computed on person-years, in order, after the links.
"""


def kind_sections(kind: str) -> list[tuple[str, type[Options], str]]:
    """The kind's table, and the tables inside it that its own module defines."""
    table = options_of(kind)
    sections = [(f"`[[{kind}]]`", table, f"See [{table.kind_label}]({kind.replace('_', '-')}.md).")]
    for key, field in table.model_fields.items():
        for inner in getattr(field.annotation, "__args__", ()):
            if isinstance(inner, type) and issubclass(inner, Options) and inner.__module__ == table.__module__:
                sections.append((f"`[{kind}.{key}]`", inner, f"Belongs to the `[[{kind}]]` table above it."))
    return sections


SECTIONS: list[tuple[str, type[Options], str]] = [
    ("`[register]`", RegisterOptions, "The yearly files. See [files](files.md)."),
    ("`[[link]]`", LinkOptions, "A many-to-one left join."),
    ("`[[aggregate]]`", AggregateOptions, "Totals over groups such as households. See [households](households.md)."),
    ("`[[tax]]`", TaxOptions, "Several tables add up. See [taxes and prices](tax.md)."),
    ("`parameters` of `[[tax]]`", ParametersOptions, "The law's own numbers, by year. See [tax law](tax-law.md)."),
    ("`[prices]`", PricesOptions, "Without it the index is 1."),
    ("Reader keys", ReaderOptions, "Taken by every table that names a file."),
    ("`[panel]`", PanelOptions, "See [the panel](panel.md)."),
    ("`[export]`", ExportOptions, "See [files](files.md)."),
    ("Every analysis", AnalysisOptions, "Taken by each kind of table below."),
    *(section for kind in KINDS for section in kind_sections(kind)),
    ("`[[table]]`", TableOptions, "A regression table. See [tables](tables.md)."),
    ("`[report]`", ReportOptions, "See [the release folder](release.md)."),
    ("`[disclosure]`", DisclosureOptions, "See [the release folder](release.md)."),
]


def descriptions(model: type[Options]) -> dict[str, str]:
    """Each field with the text under it, but for those of a base class that has a section of its own."""
    shared = [base for _, base, _ in SECTIONS if base is not model and issubclass(model, base)]
    elsewhere = {item for base in shared for item in meanings(base).items()}
    return {key: text for key, text in meanings(model).items() if (key, text) not in elsewhere}


def default(model: type[Options], key: str) -> str:
    field = model.model_fields[key]
    if field.is_required():
        return "required"
    return "" if field.default in (None, (), {}, "") else f"`{json.dumps(field.default)}`"


def page() -> str:
    lines = [HEAD]
    for title, model, remark in SECTIONS:
        lines += [f"## {title}\n", f"{remark}\n", "| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
        for key, text in sorted(descriptions(model).items(), key=lambda item: default(model, item[0]) != "required"):
            cells = [f"`{key}`", allowed(model.model_fields[key]), default(model, key), text]
            lines.append(f"| {' | '.join(words.replace('|', '&#124;') for words in cells)} |")
        lines.append("")
    return "\n".join(lines)


def stub() -> str:
    """A class for each function whose signature `with_keys` has filled."""
    lines = [STUB_HEAD]
    for name in sorted(eti_panel.__all__):
        function = getattr(eti_panel, name)
        if inspect.isfunction(function) and hasattr(function, "__signature__"):
            written = inspect.getargs(function.__code__).args
            keys = [key for key in inspect.signature(function).parameters.values() if key.name not in written]
            lines.append(f"class {name.title().replace('_', '')}Keys(TypedDict, total=False):")
            lines += [*(f"    {key.name}: {key.annotation}" for key in keys), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
    STUB.write_text(stub(), encoding="utf-8", newline="\n")
