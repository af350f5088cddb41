"""One table as terminal text, Markdown, LaTeX or CSV. In each, a user's label stays text."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

BLANK = "-"
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "-": "{-}", "≤": r"$\le$", "≥": r"$\ge$"},
}
_IN_ANY_LATEX = set("æÆøØßœŒłŁ€£¥§°±×–—‘’“”")  # noqa: RUF001
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")
_NUMBERS = re.compile(r"[-\d\s.,%()\[\]e+]*\d[-\d\s.,%()\[\]e+]*")


@dataclass(frozen=True)
class Grid:
    """A table whose cells are already words. The first `labels` columns are text, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


def cell(value: Any) -> str:
    """Four significant digits, or all the whole ones."""
    if value is None:
        return BLANK
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (isinstance(value, float) and (abs(value) >= 1000 or value.is_integer())):
        return f"{value + 0:,.0f}"
    if isinstance(value, float):
        return f"{value:#.4g}"
    if isinstance(value, dict):
        return " / ".join(map(cell, value.values()))
    if isinstance(value, list | tuple):
        # JSON has no infinity, so an interval's open end is stored as null.
        ends = [("inf" if place else "-inf") if own is None else cell(own) for place, own in enumerate(value)]
        return " and ".join(ends) if value and isinstance(value[0], list) else f"[{', '.join(ends)}]"
    return str(value)


def one_line(label: str) -> str:
    """Without line breaks, terminal escapes or other control characters."""
    return "".join(" " if unicodedata.category(sign) in ("Cc", "Cf", "Zl", "Zp") else sign for sign in label)


def text(grid: Grid) -> str:
    rows = [list(map(one_line, row)) for row in (grid.header, *grid.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    pads = [str.ljust if place < grid.labels else str.rjust for place in range(len(widths))]
    return "\n".join(
        "  ".join(pad(own, width) for pad, own, width in zip(pads, row, widths, strict=True)).rstrip() for row in rows
    )


def bullets(title: str, items: Sequence[str]) -> str:
    lines = (textwrap.fill(one_line(item), 100, initial_indent="- ", subsequent_indent="  ") for item in items)
    return "\n".join([title, *lines])


def markdown(grid: Grid) -> str:
    def line(row: Sequence[str]) -> str:
        return f"| {' | '.join(map(_markdown_text, row))} |\n"

    rule = "|" + ":--|" * grid.labels + "--:|" * (len(grid.header) - grid.labels) + "\n"
    return line(grid.header) + rule + "".join(map(line, grid.rows))


def _markdown_text(label: str) -> str:
    if _NUMBERS.fullmatch(label):
        return one_line(label)
    escaped = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(label))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex(grid: Grid) -> str:
    """A bare `tabular` for `\\input`. It takes its rules from booktabs where that is loaded, and needs no package."""

    def line(row: Sequence[str]) -> str:
        return " & ".join(map(_latex_text, row)) + " \\\\"

    rules = "".join(rf"\providecommand{{\{place}rule}}{{\hline}}" for place in ("top", "mid", "bottom"))
    columns = "l" * grid.labels + "r" * (len(grid.header) - grid.labels)
    lines = [f"{rules}%", rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(grid.header), r"\midrule"]
    return "\n".join([*lines, *map(line, grid.rows), r"\bottomrule", r"\end{tabular}", ""])


def _latex_text(label: str) -> str:
    if label == BLANK:
        return "--"
    # The braces keep a leading bracket from being read as an option of the row before.
    if _NUMBERS.fullmatch(label):
        return "{" + re.sub(r"(?<![\de])-(?=\d)", "$-$", one_line(label).replace("%", r"\%")) + "}"
    return "".join(map(_latex_sign, unicodedata.normalize("NFC", one_line(label))))


def _latex_sign(sign: str) -> str:
    if sign.isascii() or sign in _LATEX or sign in _IN_ANY_LATEX:
        return _LATEX.get(sign, sign)
    parts = unicodedata.normalize("NFD", sign)
    if sign < "\u0180" and parts[0].isascii() and set(parts[1:]) <= _ACCENTS:
        return sign
    # pdfLaTeX stops at a character that its fonts lack. XeLaTeX and LuaLaTeX get the character itself.
    return rf"\ifdefined\Umathcode {sign}\else{{[U+{ord(sign):04X}]}}\fi{{}}"


def csv(frame: pl.DataFrame) -> str:
    """Numbers at full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    formula = r"^(\s*[=+\-@]|[\t\r])"
    safe = frame.with_columns(pl.col(pl.String, pl.Categorical, pl.Enum).cast(pl.String).str.replace(formula, "'$1"))
    return safe.rename(lambda name: re.sub(formula, r"'\1", name)).write_csv()
