"""File names from users' labels."""

import re
import unicodedata

_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.I)
_LONGEST = 100
"""In bytes. With a suffix and an extension, a name stays well under the 255 that file systems allow."""


class FileNames:
    """The names of one folder: valid on every system, and distinct even where letter case is ignored."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, label: str) -> str:
        stem = re.sub(r"[^\w .+()-]|\.{2,}|^[ .-]", "_", unicodedata.normalize("NFC", label))
        stem = stem.encode()[:_LONGEST].decode(errors="ignore").rstrip(" .") or "_"
        stem = f"_{stem}" if _RESERVED.match(stem) else stem
        name, number = stem, 1
        while name.casefold() in self._taken:
            number += 1
            name = f"{stem}-{number}"
        self._taken.add(name.casefold())
        return name
