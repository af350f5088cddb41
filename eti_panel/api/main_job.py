"""`eti-panel run` from Python."""

from pathlib import Path

from eti_panel.engine.workers import open_workers
from eti_panel.report.results import Results
from eti_panel.study.run import run_study


def run(study: str | Path, out: str | Path, *, threads: int | None = None) -> Results:
    """Run a study file into the folder `out`."""
    with open_workers(threads) as workers:
        return run_study(Path(study), Path(out), workers)
