"""Write the panel as Parquet, one file for each partition."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from eti_panel.engine.partitions import Partition, Store, copied, public, whole_path
from eti_panel.engine.plans import collect
from eti_panel.engine.workers import Workers
from eti_panel.panel.panel import Panel, with_spline


def export_parquet(panel: Panel, folder: Path, workers: Workers) -> list[Path]:
    folder.mkdir(parents=True)
    filled = list(enumerate(part for part in panel.parts if part.rows))
    return list(workers.map(partial(_export_partition, panel.knots, folder), filled, "Exporting the panel"))


def stored_as_export(panel: Panel, workers: Workers, store: Store) -> Panel:
    """The same panel, read from an export in the store and from small files with what an export leaves out."""
    assert store.folder is not None
    files = iter(export_parquet(panel, store.folder / "files", workers))

    hidden = copied([_hidden(part) if part.rows else part for part in panel.parts], "hidden", workers, store)
    parts = tuple(
        replace(part, sources=(next(files), *rest.sources)) if part.rows else rest
        for part, rest in zip(panel.parts, hidden, strict=True)
    )
    return replace(
        panel,
        parts=parts,
        below=panel.below and copied(panel.below, "under", workers, store),
        leavers=copied(panel.leavers, "leavers", workers, store),
        steps=(),
    )


def exported_files(panel: Panel) -> list[Path]:
    """Of a panel from `stored_as_export`."""
    return [source for part in panel.parts if part.rows and isinstance(source := part.sources[0], Path)]


def _hidden(part: Partition) -> Partition:
    return replace(part, columns=tuple(name for name in part.columns if name not in public(part.columns)))


def _export_partition(knots: tuple[float, ...], folder: Path, job: tuple[int, Partition]) -> Path:
    number, part = job
    path = folder / f"part-{number:05}.parquet"
    frame = collect(with_spline(part.lazy().select(public(part.columns)), knots))
    with whole_path(path) as draft:
        frame.write_parquet(draft, compression="snappy", statistics=False)
    return path
