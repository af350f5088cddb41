"""An output folder in which we replace only files that we wrote and that nobody has changed."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from hashlib import file_digest
from pathlib import Path
from tempfile import TemporaryDirectory

from eti_panel.errors import StudyError

_MANIFEST = ".eti-panel-files.json"


@contextmanager
def replacing(root: Path, texts: Mapping[str, str] | None = None) -> Iterator[Path]:
    """A draft folder that starts with `texts`. When the block ends well, its files replace our earlier ones."""
    earlier = _ours(root)
    try:
        root.mkdir(parents=True, exist_ok=True)
        _record(root, earlier)
    except OSError as error:
        raise StudyError(f"{root} cannot be written: {error.strerror}.") from None
    with TemporaryDirectory(prefix=".draft-", dir=root) as name:
        draft = Path(name)
        for file, text in (texts or {}).items():
            (draft / file).write_text(text, encoding="utf-8", newline="\n")
        yield draft
        made = {path.name: _digest(path) for path in sorted(draft.iterdir())}
        earlier = _ours(root)
        if foreign := [file for file in made if file not in earlier and (root / file).exists()]:
            raise StudyError(f"{root / foreign[0]} was not made by this command. Move it, or choose another folder.")
        for file in earlier:
            (root / file).unlink()
        _record(root, made)
        for file in made:
            (draft / file).rename(root / file)


def _ours(root: Path) -> dict[str, str]:
    """Our files that are still there, with their digests."""
    if not root.exists() or (root.is_dir() and not any(root.iterdir())):
        return {}
    try:
        listed = dict(json.loads((root / _MANIFEST).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        raise StudyError(f"{root} exists and was not made by this command. Choose a new or empty folder.") from None
    found = {path.name: _digest(path) for path in root.iterdir() if path.name in listed}
    if changed := sorted(file for file, digest in found.items() if digest != listed[file]):
        raise StudyError(f"{root / changed[0]} was changed after it was written. Move it, or choose another folder.")
    return found


def _record(root: Path, files: Mapping[str, str]) -> None:
    (root / _MANIFEST).write_text(json.dumps(files, indent=1, sort_keys=True) + "\n", encoding="utf-8", newline="\n")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
