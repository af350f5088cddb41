"""Write a Stata file (format 118, for Stata 14 and later) one partition at a time.

The libraries that write this format hold all rows, and round whole numbers above 2^53.
"""

import re
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import BinaryIO

import numpy as np
import polars as pl

from eti_panel.errors import DataError
from eti_panel.files.formats.labels import Labels
from eti_panel.files.formats.statistical import STATA_DAYS_BEFORE_1970

_LONGEST_TEXT = 2045
_NAME_LETTERS = 32
_LABEL_LETTERS = 8000
_RESERVED = re.compile(
    r"_all|_b|_coef|_cons|_n|_N|_pi|_pred|_rc|_se|_skip|byte|int|long|float|double|if|in|using|with|str(L|\d+)"
)
_DOUBLE, _LONG, _BYTE = 65526, 65528, 65530
_NUMBERS = {_DOUBLE: ("<f8", 2.0**1023), _LONG: ("<i4", 2_147_483_621), _BYTE: ("i1", 101)}
"""Each numeric type's layout, and the value that means missing."""


@dataclass(frozen=True)
class Variable:
    column: str
    name: str
    type: int
    """Stata's code: the width of text, or one of `_NUMBERS`."""
    format: str

    @property
    def is_text(self) -> bool:
        return self.type not in _NUMBERS


def variables(schema: Mapping[str, pl.DataType], frames: Iterable[pl.DataFrame]) -> list[Variable]:
    """`frames` hold all rows of the columns that are not floating-point, whose extent decides their type."""
    size, letters = dict.fromkeys(schema, 0), dict.fromkeys(schema, 1)
    for frame in frames:
        for column in (column.drop_nulls() for column in frame if column.count()):
            if column.dtype.is_integer():
                values = column.to_numpy()
                size[column.name] = max(size[column.name], int(values.max()), -int(values.min()))
                column = pl.Series(column.name, [values.min(), values.max()])
            letters[column.name] = max(
                letters[column.name], int(column.cast(pl.String).str.len_bytes().to_numpy().max())
            )
    names = _names(list(schema))
    return [
        Variable(name, names[name], *_storage(name, dtype, size[name], letters[name])) for name, dtype in schema.items()
    ]


def _storage(column: str, dtype: pl.DataType, size: int, letters: int) -> tuple[int, str]:
    if dtype.is_float():
        return _DOUBLE, "%10.0g"
    if dtype == pl.Date:
        return _LONG, "%td"
    if dtype == pl.Datetime:
        return _DOUBLE, "%tc"
    if dtype == pl.Boolean or (dtype.is_integer() and size < _NUMBERS[_BYTE][1]):
        return _BYTE, "%8.0g"
    if dtype.is_integer() and size < 2**53:
        return (_LONG, "%12.0g") if size < _NUMBERS[_LONG][1] else (_DOUBLE, "%17.0f")
    if letters > _LONGEST_TEXT:
        raise DataError(f"'{column}' has text of more than {_LONGEST_TEXT:,} bytes, the limit of the Stata export.")
    return letters, f"%{letters}s"


def _names(columns: Sequence[str]) -> dict[str, str]:
    """Names that Stata takes. Those that need no change keep theirs."""
    legal = {}
    for column in columns:
        name = re.sub(r"\W", "_", column)
        legal[column] = (f"_{name}" if name[0].isdigit() else f"{name}_" if _RESERVED.fullmatch(name) else name)[
            :_NAME_LETTERS
        ]
    taken = {name for column, name in legal.items() if name == column}
    for column, name in legal.items():
        if name != column:
            choices = (
                name if i == 1 else f"{name[: _NAME_LETTERS - len(str(i)) - 1]}_{i}" for i in range(1, len(legal) + 2)
            )
            legal[column] = next(choice for choice in choices if choice not in taken)
            taken.add(legal[column])
    return legal


def write_stata(
    file: BinaryIO, stored: Sequence[Variable], labels: Mapping[str, Labels], rows: int, frames: Iterable[pl.DataFrame]
) -> None:
    def texts(size: int, of: Callable[[Variable], str]) -> bytes:
        return b"".join(of(variable).encode().ljust(size, b"\0") for variable in stored)

    tables = {
        variable.name: table for variable in stored if (table := _value_labels(variable, labels[variable.column]))
    }
    header = _tag("release", b"118") + _tag("byteorder", b"LSF") + _tag("K", struct.pack("<H", len(stored)))
    header += _tag("N", struct.pack("<Q", rows)) + _tag("label", b"\0\0") + _tag("timestamp", b"\0")
    file.write(b"<stata_dta>" + _tag("header", header))
    sections: dict[str, Iterable[bytes]] = {
        "map": [bytes(14 * 8)],
        "variable_types": [struct.pack("<H", variable.type) for variable in stored],
        "varnames": [texts(129, lambda variable: variable.name)],
        "sortlist": [bytes(2 * (len(stored) + 1))],
        "formats": [texts(57, lambda variable: variable.format)],
        "value_label_names": [texts(129, lambda variable: variable.name if variable.name in tables else "")],
        "variable_labels": [texts(321, lambda variable: (labels[variable.column].variable or "")[:80])],
        "characteristics": [],
        "data": (_records(frame, stored) for frame in frames),
        "strls": [],
        "value_labels": tables.values(),
    }
    offsets = [0]
    for name, pieces in sections.items():
        offsets.append(file.tell())
        file.write(f"<{name}>".encode())
        file.writelines(pieces)
        file.write(f"</{name}>".encode())
    offsets.append(file.tell())
    file.write(b"</stata_dta>")
    offsets.append(file.tell())
    file.seek(offsets[1] + len("<map>"))
    file.write(struct.pack("<14Q", *offsets))


def _value_labels(variable: Variable, labels: Labels) -> bytes:
    """Stata labels only whole numbers that fit its `long`. Empty where there are none."""
    fitting = (code for code in labels.values if isinstance(code, int) and abs(code) < _NUMBERS[_LONG][1])
    if variable.is_text or not (codes := sorted(fitting)):
        return b""
    texts = [labels.values[code][:_LABEL_LETTERS].encode() + b"\0" for code in codes]
    *starts, size = accumulate(map(len, texts), initial=0)
    table = struct.pack(f"<{2 + 2 * len(codes)}i", len(codes), size, *starts, *codes) + b"".join(texts)
    return _tag("lbl", struct.pack("<i", len(table)) + variable.name.encode().ljust(132, b"\0") + table)


def _tag(name: str, content: bytes) -> bytes:
    return f"<{name}>".encode() + content + f"</{name}>".encode()


def _records(frame: pl.DataFrame, stored: Sequence[Variable]) -> bytes:
    layout = [(item.name, f"S{item.type}" if item.is_text else _NUMBERS[item.type][0]) for item in stored]
    records = np.zeros(frame.height, layout)
    for variable in stored:
        column = frame.get_column(variable.column)
        if variable.is_text:
            records[variable.name] = column.cast(pl.String).fill_null("").cast(pl.Binary).to_list()
            continue
        if column.dtype == pl.Date:
            column = column.cast(pl.Int64) + STATA_DAYS_BEFORE_1970
        elif column.dtype == pl.Datetime:
            column = column.dt.epoch("ms") + STATA_DAYS_BEFORE_1970 * 86_400_000
        records[variable.name] = column.cast(pl.Float64).fill_nan(None).fill_null(_NUMBERS[variable.type][1]).to_numpy()
    return records.tobytes()
