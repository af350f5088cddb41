"""`eti-panel run` from Python."""

from concurrent.futures import Executor
from pathlib import Path

from eti_panel.engine.machine import Machine
from eti_panel.report.results import Results
from eti_panel.study.run import run_study


def run(
    study: str | Path,
    out: str | Path,
    *,
    memory: str | int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    scratch: str | Path | None = None,
) -> Results:
    """Run a study file into the folder `out`.

    The partitions' work goes to the Dask `scheduler` or to any `executor`; `threads` then says how many tasks the
    executor runs at once. Temporary rows go under `scratch`, or else under `out`.
    """
    with Machine(threads, memory, scheduler, executor).open() as workers:
        return run_study(Path(study), Path(out), workers, None if scratch is None else Path(scratch))
