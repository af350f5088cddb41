"""The keys that say how to read a table. Every study table that names a file takes them."""

from eti_panel.options.base import Name, Options


class ReaderOptions(Options):
    rename: dict[Name, Name] = {}
    """Old name to new name, for the files that have the old name."""
