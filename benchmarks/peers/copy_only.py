"""The floor: read the inputs and write the finished panel again. Arguments: the register's folder, a panel, the output.

It prints its own time, which leaves out the loading of the panel.
"""

import sys
import time
from pathlib import Path

folder, panel, out = map(Path, sys.argv[1:])
start = time.perf_counter()
import polars as pl  # noqa: E402

for file in folder.glob("*.parquet"):
    pl.read_parquet(file)
seconds = time.perf_counter() - start
pairs = pl.read_parquet(panel)
out.mkdir(parents=True, exist_ok=True)
start = time.perf_counter()
pairs.write_parquet(out / "panel.parquet", compression="snappy", statistics=False)
print(seconds + time.perf_counter() - start)
