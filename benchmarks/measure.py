"""Time a whole process and take its peak memory."""

import compileall
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

DATA = Path("out/benchmarks")


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_gb: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.cpu_seconds:.2f} s of CPU, {self.peak_gb:.2f} GB"


def measure(*command: object) -> Cost:
    """The peak adds up the high-water marks of resident memory of the process and its children, on Linux.

    The marks need not coincide, and shared libraries count in each, so it errs on the high side.
    """
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=errors)
        ended = threading.Event()
        with ThreadPoolExecutor(1) as side:
            children = side.submit(_peaks_of_children, process.pid, ended)
            try:
                _, status, usage = os.wait4(process.pid, 0)
                seconds = time.perf_counter() - start
            finally:
                ended.set()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{command} ended with status {process.returncode}:\n{errors.read()}")
        peak = 1024 * (usage.ru_maxrss + children.result())
        return Cost(seconds, usage.ru_utime + usage.ru_stime, peak / 1e9, output.read())


def _peaks_of_children(pid: int, ended: threading.Event) -> int:
    """In KiB."""
    peaks = {}
    while not ended.wait(0.05):
        with suppress(OSError):
            for listed in Path(f"/proc/{pid}/task").glob("*/children"):
                for child in listed.read_text().split():
                    if mark := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{child}/status").read_text()):
                        peaks[child] = int(mark[1])
    return sum(peaks.values())


@cache
def _compile() -> None:
    """pip compiles an installed package; a checkout may be set not to."""
    compileall.compile_dir(Path(__file__).parents[1] / "eti_panel", quiet=1)


def eti_panel(*arguments: object) -> Cost:
    _compile()
    return measure(sys.executable, "-m", "eti_panel", *arguments)


def median(costs: list[Cost]) -> Cost:
    """The run with the median time, and the highest peak of all runs."""
    middle = sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2]
    return Cost(middle.seconds, middle.cpu_seconds, max(cost.peak_gb for cost in costs), middle.output)
