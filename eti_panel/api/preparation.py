"""`eti-panel init` and `eti-panel validate` from Python."""

from collections.abc import Sequence
from pathlib import Path

from eti_panel.engine.machine import Machine
from eti_panel.study.init.draft import init_study
from eti_panel.study.validate.problems import Validation
from eti_panel.study.validate.study import validate_study


def init(files: str | Path | Sequence[str | Path], out: str | Path = "study.toml") -> Path:
    """Look at register files, and any schedules and price index, and write a commented study file to start from."""
    return init_study([str(file) for file in ([files] if isinstance(files, str | Path) else files)], Path(out))


def validate(study: str | Path, *, workdir: str | Path | None = None, threads: int | None = None) -> Validation:
    """Check a study file and its data without estimating, and return every problem.

    A large register is linked in a temporary folder under `workdir`.
    """
    with Machine(threads).open() as workers:
        return validate_study(Path(study), workers, None if workdir is None else Path(workdir))
