"""An output folder in which we replace only files that we wrote and that nobody has changed."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from hashlib import file_digest
from pathlib import Path
from secrets import token_hex

from eti_panel.engine.disk import Blocked, make_writable, remove, rename
from eti_panel.errors import StudyError

_MANIFEST = ".eti-panel-files.json"


@contextmanager
def replacing(root: Path, texts: Mapping[str, str] | None = None) -> Iterator[Path]:
    """A draft folder that starts with `texts`. When the block ends well, its files replace our earlier ones.

    If a file is then in the way, the earlier ones stay, and the draft is kept in a folder beside them.
    """
    earlier = _ours(root)
    try:
        root.mkdir(parents=True, exist_ok=True)
        _record(root, earlier)
    except OSError as error:
        raise StudyError(f"{root} cannot be written: {error.strerror}.") from None
    # An open file should stop the command before its work, not after.
    with _moved_out(root, earlier) as old:
        _move(old, root, earlier)
    draft = _new_folder(root, "new")
    try:
        for file, text in (texts or {}).items():
            (draft / file).write_text(text, encoding="utf-8", newline="\n")
        yield draft
        made = {path.name: _digest(path) for path in sorted(draft.iterdir())}
        earlier = _ours(root)
        if foreign := [file for file in made if file not in earlier and (root / file).exists()]:
            raise StudyError(f"{root / foreign[0]} was not made by this command. Move it, or choose another folder.")
    except BaseException:
        with suppress(Blocked):
            remove(draft)
        raise
    try:
        with _moved_out(root, earlier):
            _record(root, made)
        _move(draft, root, made)
    except Blocked as error:
        raise StudyError(f"The work is finished, and its files are in {draft}. {error}") from None
    with suppress(Blocked):
        remove(draft)


@contextmanager
def _moved_out(root: Path, files: Collection[str]) -> Iterator[Path]:
    """Moves all the files to a folder that is deleted after the block. After a failure they are all back."""
    old = _new_folder(root, "old")
    try:
        _move(root, old, files)
        yield old
    except BaseException:
        _move(old, root, [path.name for path in old.iterdir()])
        remove(old)
        raise
    with suppress(Blocked):
        remove(old)


def _new_folder(root: Path, prefix: str) -> Path:
    """Unlike a temporary folder, it has the permissions of its parent, which Windows hands on to its files."""
    (folder := root / f"{prefix}-{token_hex(4)}").mkdir()
    return folder


def _move(source: Path, target: Path, files: Collection[str]) -> None:
    for file in files:
        rename(source / file, target / file)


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
    make_writable(root / _MANIFEST)
    (root / _MANIFEST).write_text(json.dumps(files, indent=1, sort_keys=True) + "\n", encoding="utf-8", newline="\n")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
