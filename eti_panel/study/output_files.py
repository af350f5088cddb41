"""Tell the files that a run wrote from those that the user added or changed."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import file_digest
from pathlib import Path

from eti_panel.report.names import FileNames

LISTING = "microdata/.files.json"
_RESULTS = "release/results.json"
_LARGEST_DIGESTED = 2**22
_FORMATS = {"tables": (".csv", ".md", ".tex"), "figures": (".svg", ".png"), "bins": (".csv",)}


def write_listing(output: Path) -> None:
    files = sorted(path for path in output.rglob("*") if path.is_file())
    listing = {path.relative_to(output).as_posix(): _signature(path) for path in files}
    (output / LISTING).parent.mkdir(exist_ok=True)
    (output / LISTING).write_text(json.dumps(listing, indent=1), encoding="utf-8")


@dataclass(frozen=True)
class Written:
    """The files that a run put in `output`."""

    output: Path
    signatures: dict[str, str | None]
    """By path within `output`. None where nothing shows whether the file was changed since."""

    @classmethod
    def read(cls, output: Path) -> "Written":
        try:
            listed = cls(output, dict(json.loads((output / LISTING).read_text(encoding="utf-8"))))
        except (OSError, ValueError, TypeError):
            listed = cls(output, {})
        if listed.unchanged(_RESULTS):
            return listed
        # The first release kept no listing, and leaves ours behind when it runs into the same folder.
        return cls(output, dict(_recognized(output)) | listed.signatures)

    def unchanged(self, name: str) -> bool:
        path, signature = self.output / name, self.signatures.get(name)
        return signature is not None and path.is_file() and not path.is_symlink() and _signature(path) == signature

    def any_within(self, folder: str) -> bool:
        return any(name.startswith(f"{folder}/") for name in self.signatures)


def _signature(path: Path) -> str:
    """Reading a large panel again would cost a good part of the run, so its size and time stand for it."""
    status = path.stat()
    if status.st_size > _LARGEST_DIGESTED:
        return f"{status.st_size} {status.st_mtime_ns}"
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def _recognized(output: Path) -> Iterator[tuple[str, str | None]]:
    """By their names. Only the panel's parts count as unchanged, if they are no newer than the codebook."""
    codebook = output / "microdata/codebook.md"
    for name in (_RESULTS, "release/report.html", "microdata/panel.csv", "microdata/panel.dta"):
        yield name, None
    yield "microdata/codebook.md", None
    for path in output.glob("microdata/panel/part-*.parquet"):
        if re.fullmatch(r"part-\d{5}", path.stem) and path.is_file():
            untouched = codebook.is_file() and path.stat().st_mtime_ns <= codebook.stat().st_mtime_ns
            yield f"microdata/panel/{path.name}", _signature(path) if untouched else None
    stems = ("estimates", "sample", *_analyses(output / _RESULTS))
    for folder, endings in _FORMATS.items():
        for path in output.glob(f"release/{folder}/*"):
            named = any(f"{path.stem}-".startswith(f"{stem}-") for stem in stems)
            if named and path.suffix in endings and all(path.with_suffix(ending).exists() for ending in endings):
                yield f"release/{folder}/{path.name}", None


def _analyses(results: Path) -> list[str]:
    try:
        return [FileNames().new(found["name"]) for found in json.loads(results.read_bytes())["estimates"]]
    except (OSError, ValueError, TypeError, KeyError):
        return []
