"""Write the panel as Parquet, one file for each partition."""

from functools import partial
from pathlib import Path

from eti_panel.engine.partitions import Partition, public, whole_file
from eti_panel.engine.workers import Workers
from eti_panel.panel.panel import Panel, with_spline


def export_parquet(panel: Panel, folder: Path, workers: Workers) -> list[Path]:
    folder.mkdir(parents=True)
    task = partial(_export_partition, panel.knots, folder)
    return list(workers.map(task, list(enumerate(panel.parts)), "Exporting the panel"))


def _export_partition(knots: tuple[float, ...], folder: Path, job: tuple[int, Partition]) -> Path:
    number, part = job
    path = folder / f"part-{number:05}.parquet"
    with whole_file(path) as file:
        with_spline(part.read(public(part.columns)), knots).write_parquet(file, compression="snappy", statistics=False)
    return path
