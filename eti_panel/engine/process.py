"""What this process may use of the machine."""

import os
from contextlib import suppress
from pathlib import Path

MOST_CORES = 16
"""Without being asked. Other people use the same server, and more cores gain little."""


def cores() -> int:
    """Within a batch system's share and a container's CPU quota."""
    from loky import cpu_count

    return min(int(cpu_count()), MOST_CORES)


def memory_limit(root: Path = Path("/")) -> int | None:
    """The bytes that a container or a batch system allows, on Linux: the least limit of our cgroup and those above."""
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            tree, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            group = Path(place.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):
                    limits.append(int((root / "sys/fs/cgroup" / tree / folder / name).read_text()))
    # The first version of cgroups writes a huge number for no limit.
    return min((limit for limit in limits if limit < 2**60), default=None)


def thread_settings(threads: int) -> dict[str, str]:
    """The environment of a process of our own. The engines size their thread pools once, as they load."""
    return {"POLARS_MAX_THREADS": str(threads), "OPENBLAS_NUM_THREADS": os.environ.get("OPENBLAS_NUM_THREADS", "1")}
