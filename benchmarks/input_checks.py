"""What the checks of the inputs' content, and the overview of what was understood, add to the main job.

python -m benchmarks.input_checks
"""

import shutil
import time
from collections import Counter
from contextlib import ExitStack
from pkgutil import resolve_name
from unittest.mock import patch

import eti_panel as eti
from benchmarks.job import register
from benchmarks.measure import DATA

OUT = DATA / "input-checks"
CHECKS = (
    "eti_panel.registers.link.glimpse",
    "eti_panel.registers.build.profile_of",
    "eti_panel.registers.build.content_warnings",
    "eti_panel.panel.build.tax_doubts",
    "eti_panel.study.steps.overview_of",
)


def timed(name, spent):
    check = resolve_name(name)

    def run(*arguments):
        start = time.perf_counter()
        found = check(*arguments)
        found = list(found) if hasattr(found, "__next__") else found
        spent[name] += time.perf_counter() - start
        return found

    return run


def main() -> None:
    study, spent = register(1_000_000) / "job.toml", Counter()
    shutil.rmtree(OUT, ignore_errors=True)
    with ExitStack() as patches:
        for name in CHECKS:
            patches.enter_context(patch(name, timed(name, spent)))
        start = time.perf_counter()
        eti.run(study, OUT, threads=1)
        whole = time.perf_counter() - start
    for name in CHECKS:
        print(f"{name}: {spent[name]:.3f} s")
    print(f"the checks add {spent.total():.2f} s to {whole - spent.total():.2f} s on one thread (target 5%)")


if __name__ == "__main__":
    main()
