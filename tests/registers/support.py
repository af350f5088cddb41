"""Build a register from tiny files."""

from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.registers.build import build_register
from eti_panel.study.options import Study
from tests.files.support import saved
from tests.files.writers import WRITERS


def build(folder, files, link=(), columns=None, partition_bytes=2**20, **keys):
    """`files` maps each name to text or to a frame. The register is those whose names start with `r`."""
    for name, content in files.items():
        if isinstance(content, str | bytes):
            saved(folder, content, name)
        else:
            WRITERS[name.partition(".")[2]](content, folder / name)
    keys = {"files": keys.pop("pattern", "r*"), "id": "pid", "income": "income", **keys}
    study = Study.parse({"register": keys, "link": link, "columns": columns or {}}, folder)
    workers = Workers(partition_bytes=partition_bytes)
    return build_register(study.register, study.link, study.columns, workers, Store())


def rows(register, *columns):
    return register.lazy().sort(*register.ids, "year").select(columns).collect().rows()
