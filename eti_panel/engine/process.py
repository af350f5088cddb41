"""Settings for a process of our own: the command line's, or a worker that it starts. Never for a user's Python."""

import ctypes
import gc
import os
import sys


def set_up_process(threads: int | None) -> None:
    """Call before importing the engines, which size their thread pools once."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if threads is not None:
        os.environ["POLARS_MAX_THREADS"] = str(threads)
    # The libraries make a million objects as they load, and the collector would search them again and again.
    gc.set_threshold(200_000)
    # Each task frees arrays that the next needs again. Returned to the system, they would come back as page faults.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:10000")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 128 * 2**20)
        mallopt(mmap_threshold, 32 * 2**20)


def cores() -> int:
    """Those that this process may use, which a batch system can set below the machine's."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
