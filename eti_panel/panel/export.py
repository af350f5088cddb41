"""Write the panel as Parquet, one file for each partition."""

from functools import partial
from pathlib import Path

import polars as pl

from eti_panel.engine.partitions import Partition, public, whole_path
from eti_panel.engine.widths import widened
from eti_panel.engine.workers import Workers
from eti_panel.panel.panel import Panel, with_spline

_GROUP_ROWS = 2**16


def export_parquet(panel: Panel, folder: Path, workers: Workers) -> list[Path]:
    folder.mkdir(parents=True)
    task = partial(_export_partition, panel.knots, panel.summary.incomplete, folder)
    return list(workers.map(task, list(enumerate(panel.parts)), "Exporting the panel"))


def _export_partition(
    knots: tuple[float, ...], incomplete: tuple[str, ...], folder: Path, job: tuple[int, Partition]
) -> Path:
    # PyArrow writes in the task's own thread, and needs a quarter less CPU time than Polars.
    import pyarrow as pa
    from pyarrow import parquet

    def arrow(rows: pl.DataFrame) -> pa.Table:
        rows = with_spline(pl.DataFrame([widened(column) for column in rows]), knots)
        arrays = {column.name: column.to_arrow() for column in rows}
        # A column that cannot hold a null is written in half the time.
        fields = [pa.field(name, own.type, nullable=name in incomplete) for name, own in arrays.items()]
        return pa.Table.from_arrays(list(arrays.values()), schema=pa.schema(fields))

    number, part = job
    path, frame = folder / f"part-{number:05}.parquet", part.read_narrow(public(part.columns))
    options = {"compression": "snappy", "use_dictionary": False, "write_statistics": False, "write_batch_size": 2**14}
    with (
        whole_path(path) as draft,
        pa.OSFile(str(draft), "wb") as file,
        parquet.ParquetWriter(file, arrow(frame.clear()).schema, **options) as writer,
    ):
        for rows in frame.iter_slices(_GROUP_ROWS):
            writer.write_table(arrow(rows))
    return path
