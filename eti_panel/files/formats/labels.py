"""The variable and value labels of Stata, SPSS and SAS files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from eti_panel.files.names import tidy

Code: TypeAlias = int | float | str
CATALOG = ".sas7bcat"
_UNKNOWN = re.compile(
    r"\b(missing|unknown|undetermined|refus(ed|al)|no (answer|information|response)|non-?(response|interview)|n/a"
    r"|(do not|don.?t) know|not (known|stated|available|applicable|reported|asked|in universe)|(in)?valid skip"
    r"|uoplyst|ukendt|uoppgitt|ukjent|okänd|saknas|unbekannt|keine angabe|onbekend|inconnu|manquante?)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Labels:
    """Of one column in one file."""

    variable: str | None = None
    values: Mapping[Code, str] = field(default_factory=dict)
    """From a code as it is read, with whole numbers as `int`. Codes that the file declares missing are left out."""

    @property
    def missing_codes(self) -> list[Code]:
        """Those whose label says that the value is not known."""
        return [code for code, text in self.values.items() if _UNKNOWN.search(text)]


def with_pyreadstat(path: Path, kind: str, **keys: Any) -> tuple[dict[str, Any], Any]:
    """The columns and the metadata."""
    import pyreadstat

    read = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
    columns, metadata = read(path, output_format="dict", **keys)
    return columns, metadata


def describe(path: Path, kind: str, encoding: str | None) -> Any:
    """pyreadstat's metadata, for which it reads no rows."""
    from pyreadstat import ReadstatError

    keys = {"metadataonly": True} | ({"user_missing": True} if kind == "sav" else {})
    try:
        return with_pyreadstat(path, kind, encoding=encoding, **keys)[1]
    except (ReadstatError, UnicodeError):
        # A label that was cut in the middle of a letter is no reason to refuse the file.
        return with_pyreadstat(path, kind, encoding="latin1", **keys)[1]


def labels_of(path: Path, kind: str, encoding: str | None) -> list[Labels]:
    """For each column, in the file's order."""
    metadata = describe(path, kind, encoding)
    catalog = _catalog(path, encoding) if kind in ("sas7bdat", "xpt") else {}
    found = []
    for name in metadata.column_names:
        shown = format_name(metadata.original_variable_types.get(name))
        given = metadata.variable_value_labels.get(name) or catalog.get(shown, {})
        is_text = metadata.readstat_variable_types[name] == "string"
        missing = metadata.missing_ranges.get(name, ())
        values = {
            _code(code): tidy(text)
            for code, text in given.items()
            # In a column of numbers, a letter stands for a missing value such as `.a`.
            if isinstance(code, str) == is_text and code == code and tidy(text or "")
            if not any(span["lo"] <= code <= span["hi"] for span in missing)
        }
        found.append(Labels(tidy(metadata.column_names_to_labels.get(name) or "") or None, values))
    return found


def format_name(written: str | None) -> str:
    """A SAS or SPSS format without its width: `YYMMDD` for `yymmdd10.`."""
    return re.sub(r"\d*(\.\d*)?$", "", (written or "").strip().upper())


def catalogs(path: Path) -> list[Path]:
    """SAS keeps value labels apart: in the catalog named like the file, else in `formats`, else in any beside it."""
    if path.suffix.lower() not in (".sas7bdat", ".xpt"):
        return []
    beside = sorted(file for file in path.parent.iterdir() if file.suffix.lower() == CATALOG)
    for stem in (path.stem.lower(), "formats"):
        if named := [file for file in beside if file.stem.lower() == stem]:
            return named
    return beside


def _catalog(path: Path, encoding: str | None) -> dict[str, dict[Code, str]]:
    from pyreadstat import PyreadstatError, ReadstatError

    formats: dict[str, dict[Code, str]] = {}
    for file in catalogs(path):
        try:
            labels = with_pyreadstat(file, "sas7bcat", encoding=encoding)[1].value_labels
        except (ReadstatError, PyreadstatError, UnicodeError):
            # SAS also keeps macros and graphs in catalogs, and the codes are of use without their labels.
            continue
        formats |= {format_name(name): values for name, values in labels.items()}
    return formats


def _code(code: Code) -> Code:
    if isinstance(code, str):
        return tidy(code)
    return int(code) if float(code).is_integer() else code
