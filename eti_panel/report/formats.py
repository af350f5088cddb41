"""One table as terminal text, Markdown, LaTeX or CSV. In each, a user's label stays text."""

import csv as csv_module
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import polars as pl

BLANK = "-"
WIDTH = 80
"""Of the terminal."""
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "≤": r"$\le$", "≥": r"$\ge$"},
}
_IN_ANY_LATEX = set("æÆøØßœŒłŁ€£¥§°±×–—‘’“”")  # noqa: RUF001
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_STARRED = re.compile(r"(-?[\d.]+)(\*+)")
_LATEX_MODELS, _LATEX_CELL, _LATEX_NOTE, _LATEX_LINE = 6, 14, 80, 96
"""So that a table fits a page: the models side by side, and the letters of a cell, a note and a line."""
_NARROWEST_LABEL, _LONGEST_WORD = 18, 30
_NUMBERS = re.compile(r"[-\d\s.,%()\[\]e+]*\d[-\d\s.,%()\[\]e+]*")


@dataclass(frozen=True)
class Grid:
    """A table whose cells are already words. The first `labels` columns are text, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    above: Sequence[Sequence[str]] = ()
    """Further rows of the header, over `header`."""
    breaks: Collection[int] = ()
    """The rows that start a new block, under a rule."""
    notes: Sequence[str] = ()
    centered: bool = False
    """The other columns are models, and mix numbers with words."""

    @property
    def columns(self) -> list[tuple[str, ...]]:
        return list(zip(*self.above, self.header, *self.rows, strict=True))

    def part(self, start: int, stop: int) -> "Grid":
        """The labels and these of the other columns. The notes go with the last part."""

        def cut(row: Sequence[str]) -> list[str]:
            return [*row[: self.labels], *row[self.labels :][start:stop]]

        notes = self.notes if self.labels + stop >= len(self.header) else ()
        *above, header = [row for row in map(cut, (*self.above, self.header)) if any(row)] or [cut(self.header)]
        return replace(self, header=header, rows=list(map(cut, self.rows)), above=above, notes=notes)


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
        ends = [("inf" if place else "-inf") if end is None else cell(end) for place, end in enumerate(value)]
        return " and ".join(ends) if value and isinstance(value[0], list) else f"[{', '.join(ends)}]"
    return str(value)


def fixed(value: float | None, digits: int) -> str:
    return BLANK if value is None else f"{value:z.{digits}f}" if abs(value) < 1e6 else f"{value:.2e}"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else fixed(value, 3)


def one_line(label: str) -> str:
    """Without line breaks, terminal escapes or other control characters."""
    return "".join(" " if unicodedata.category(sign) in ("Cc", "Cf", "Zl", "Zp") else sign for sign in label)


def natural_width(grid: Grid) -> int:
    return _span([max(map(len, column)) for column in grid.columns])


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + 2 * (len(widths) - 1)


def text(grid: Grid) -> str:
    """Within `WIDTH`. Words wrap and numbers do not; the columns that still do not fit follow in a further block."""
    least = [_least_width(column, place < grid.labels) for place, column in enumerate(grid.columns)]
    labels, others = least[: grid.labels], least[grid.labels :]
    starts = [0]
    for place in range(1, len(others)):
        if _span(labels + others[starts[-1] : place + 1]) > WIDTH:
            starts.append(place)
    parts = (grid.part(start, stop) for start, stop in zip(starts, [*starts[1:], len(others)], strict=True))
    return "\n\n".join("\n".join(_lines(part)) for part in parts)


def _least_width(column: Sequence[str], is_label: bool) -> int:
    pieces = (piece for words in column for piece in ([words] if _NUMBERS.fullmatch(words) else words.split()))
    unbroken = min(max(map(len, pieces), default=1), _LONGEST_WORD)
    return max(unbroken, min(max(map(len, column)), _NARROWEST_LABEL) * is_label, 1)


def _lines(grid: Grid) -> Iterator[str]:
    widths = [max(*map(len, column), 1) for column in grid.columns]
    least = [_least_width(column, place < grid.labels) for place, column in enumerate(grid.columns)]
    while _span(widths) > WIDTH and max(widths) > 1:
        spare = [width - floor for width, floor in zip(widths, least, strict=True)]
        widths[spare.index(max(spare)) if max(spare) > 0 else widths.index(max(widths))] -= 1
    pads = [str.ljust if place < grid.labels else str.rjust for place in range(len(widths))]

    def wrapped(row: Sequence[str]) -> Iterator[str]:
        cells = [textwrap.wrap(one_line(words), width) or [""] for words, width in zip(row, widths, strict=True)]
        for line in zip_longest(*cells, fillvalue=""):
            yield "  ".join(pad(words, width) for pad, words, width in zip(pads, line, widths, strict=True)).rstrip()

    rule = "  ".join("-" * width for width in widths)
    for row in (*grid.above, grid.header):
        yield from wrapped(row)
    for place, row in enumerate(grid.rows):
        yield from [rule] * (not place or place in grid.breaks)
        yield from wrapped(row)
    yield from [rule] * bool(grid.notes or not grid.rows)
    yield from (textwrap.fill(one_line(note), WIDTH) for note in grid.notes)


def bullets(title: str, items: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
    lines = (wrapper.fill(one_line(item)) for item in items)
    return "\n".join([title, *lines])


def markdown(grid: Grid) -> str:
    def line(row: Sequence[str]) -> str:
        return f"| {' | '.join(map(_markdown_text, row))} |\n"

    header = [" ".join(filter(None, column)) for column in zip(*grid.above, grid.header, strict=True)]
    rule = "|" + ":--|" * grid.labels + (":-:|" if grid.centered else "--:|") * (len(header) - grid.labels) + "\n"
    notes = "".join(f"\n{_markdown_text(note)}\n" for note in grid.notes)
    return line(header) + rule + "".join(map(line, grid.rows)) + notes


def _markdown_text(label: str) -> str:
    if _NUMBERS.fullmatch(label):
        return one_line(label)
    escaped = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(label))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex(grid: Grid) -> str:
    """A bare `tabular` for `\\input`. It takes its rules from booktabs where that is loaded, and needs no package.

    More models than fit a page are shared among several, one under another.
    """
    others = max(len(grid.header) - grid.labels, 1)
    size = math.ceil(others / math.ceil(others / _LATEX_MODELS)) if grid.centered else others
    rules = "".join(rf"\providecommand{{\{place}rule}}{{\hline}}" for place in ("top", "mid", "bottom"))
    parts = (_tabular(grid.part(start, start + size)) for start in range(0, others, size))
    return f"{rules}%\n" + "\\par\\bigskip\n".join(parts)


def _tabular(grid: Grid) -> str:
    def line(row: Sequence[str]) -> str:
        others = map(_latex_stack if grid.centered else _latex_text, row[grid.labels :])
        return " & ".join([*map(_latex_text, row[: grid.labels]), *others]) + " \\\\"

    columns = "l" * grid.labels + ("c" if grid.centered else "r") * (len(grid.header) - grid.labels)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *map(line, (*grid.above, grid.header)), r"\midrule"]
    for place, row in enumerate(grid.rows):
        lines += [*[r"\midrule"] * (place in grid.breaks), line(row)]
    # A note that is wider than the table would stretch its last column.
    letters = max(min(natural_width(grid), _LATEX_NOTE), 40)
    notes = [
        rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {_latex_text(words)}}} \\"
        for note in grid.notes
        for words in textwrap.wrap(note, letters)
    ]
    lines += [r"\bottomrule", *[r"\noalign{\smallskip}"] * bool(notes), *notes, r"\end{tabular}"]
    if grid.centered and natural_width(grid) > _LATEX_LINE:
        lines = [r"{\footnotesize\setlength{\tabcolsep}{3pt}%", *lines, "}"]
    return "\n".join([*lines, ""])


def _latex_stack(label: str) -> str:
    """Long words would widen a model's column, so they go on several lines."""
    if starred := _STARRED.fullmatch(label):
        return rf"{_latex_text(starred[1])}\rlap{{$^{{{starred[2]}}}$}}"
    lines = textwrap.wrap(one_line(label), _LATEX_CELL, break_long_words=False)
    if len(lines) < 2:
        return _latex_text(label)
    return r"\begin{tabular}[t]{@{}c@{}}" + r"\\".join(map(_latex_text, lines)) + r"\end{tabular}"


def _latex_text(label: str) -> str:
    if label == BLANK:
        return "--"
    if _NUMBERS.fullmatch(label):
        number = re.sub(r"(?<![\de])-(?=\d)", "$-$", one_line(label).replace("%", r"\%"))
        # The braces keep a leading bracket from being read as an option of the row before.
        return f"{{{number}}}" if "[" in number else number
    # Two hyphens would become a dash.
    return re.sub("-(?=-)", "{-}", "".join(map(_latex_sign, unicodedata.normalize("NFC", one_line(label)))))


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
    safe = frame.with_columns(pl.col(pl.String, pl.Categorical, pl.Enum).cast(pl.String).str.replace(_FORMULA, "'$1"))
    return safe.rename(_no_formula).write_csv()


def csv_rows(rows: Sequence[Sequence[Any]]) -> str:
    """As `csv`, for columns that hold both numbers and text."""
    file = io.StringIO()
    safe = ([_no_formula(value) if isinstance(value, str) else value for value in row] for row in rows)
    csv_module.writer(file, lineterminator="\n").writerows(safe)
    return file.getvalue()


def _no_formula(words: str) -> str:
    return re.sub(_FORMULA, r"'\1", words)
