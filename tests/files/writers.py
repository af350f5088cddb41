"""Save a frame in each form that a study may name."""

import gzip

import duckdb
import polars as pl
import pyreadstat


def _danish(frame, path):
    def spelled(value):
        return f"{value:,}".translate(str.maketrans(",.", ".,")) if isinstance(value, float) else str(value)

    lines = ["Udtræk", "", ";".join(name.upper() for name in frame.columns)]
    lines += [";".join(map(spelled, row)) for row in frame.rows()]
    path.write_bytes("\r\n".join(lines).encode("cp1252"))


def _fixed(frame, path):
    path.write_text("".join("".join(f"{value:>22}" for value in row) + "\n" for row in frame.rows()), encoding="utf-8")
    starts = range(1, 22 * frame.width, 22)
    pl.DataFrame({"name": frame.columns, "start": starts, "width": 22}).write_csv(path.with_suffix(".layout"))


def _database(frame, path):
    with duckdb.connect(path) as database:
        database.from_arrow(frame.to_arrow()).create("delivery")


WRITERS = {
    "parquet": lambda frame, path: frame.write_parquet(path),
    "csv": lambda frame, path: frame.write_csv(path),
    "tsv.gz": lambda frame, path: path.write_bytes(gzip.compress(frame.write_csv(separator="\t").encode("utf-16"), 1)),
    "skv": _danish,
    "dat": _fixed,
    "arrow": lambda frame, path: frame.write_ipc(path, compression="lz4"),
    "arrows": lambda frame, path: frame.write_ipc_stream(path),
    "dta": lambda frame, path: frame.to_pandas().to_stata(path, write_index=False, version=117),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path),
    "xlsx": lambda frame, path: frame.write_excel(path),
    "duckdb": _database,
}
