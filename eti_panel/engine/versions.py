"""The versions that a result depends on."""

import hashlib
from functools import cache
from importlib import metadata

from eti_panel.engine import resources

_LIBRARIES = (
    "polars",
    "duckdb",
    "pyarrow",
    "numpy",
    "scipy",
    "pandera",
    "matplotlib",
    "polars-readstat",
    "pyreadstat",
    "fastexcel",
    "taxsim-py",
)


def library_versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        try:
            # The header's first lines, since parsing all of it takes 20 ms a library.
            header = metadata.distribution(name).read_text("METADATA") or ""
            found[name] = header.partition("\nVersion: ")[2].partition("\n")[0] or metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


@cache
def code_fingerprint() -> str:
    """Of our own code, statements and contracts, and of the libraries' versions. Any edit changes it."""
    digest = hashlib.sha256(repr(library_versions()).encode())
    for folder, pattern in (
        (resources.PACKAGE, "*.py"),
        (resources.folder("sql"), "*"),
        (resources.folder("schemas"), "*"),
    ):
        for path in sorted(folder.rglob(pattern)):
            digest.update(path.relative_to(folder).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()
