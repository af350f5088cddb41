"""The job on 10 million people over 10 years under a limit of 2 GB, against the job on 1 million.

python -m benchmarks.scale
"""

import shutil

from benchmarks.job import bytes_in, cold_run, register
from benchmarks.measure import DATA, median

OUT = DATA / "scale"


def main() -> None:
    small = median([cold_run(register(1_000_000) / "job.toml", OUT) for _ in range(3)])
    print(f"1 million people: {small}")
    large = cold_run(register(10_000_000) / "job.toml", OUT, "--memory", "2GB")
    print(f"10 million people: {large} (target 2 GB); {large.seconds / small.seconds:.1f} times the time (target 12)")
    for name, folder in (("the cached register", ".cache/register"), ("the export", "panel")):
        print(f"  on disk, {name}: {bytes_in(OUT / 'microdata' / folder) / 1e9:.2f} GB")
    shutil.rmtree(OUT)


if __name__ == "__main__":
    main()
