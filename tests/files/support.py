"""Small files and short ways to read them."""

import pytest

from eti_panel.errors import EtiError
from eti_panel.files.read import read_table
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions


def saved(folder, content, name="t.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, columns, **keys):
    source = Source((path.name,), path.parent) if hasattr(path, "parent") else Source(frame=path)
    return read_table(source, ReaderOptions.parse(keys, source.base), columns)


def refusal(action, *arguments, **keys):
    with pytest.raises(EtiError) as caught:
        action(*arguments, **keys)
    return str(caught.value)
