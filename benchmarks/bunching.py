"""10 million incomes to a bunching estimate, with the automatic window and 500 bootstrap draws.

Run as `python -m benchmarks.bunching`. The target is 3 times the time to read the file, plus one second.
With `--likelihood`: only the likelihood's fit and interval, from one kink to 290 municipalities over eight years.
"""

import shutil
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import DATA, eti_panel, measure, median
from eti_panel.estimators.brackets import Brackets
from eti_panel.estimators.bunching.likelihood.estimate import fit_likelihood
from eti_panel.estimators.bunching.likelihood.histograms import Histograms

PERSONS, YEARS, RUNS = 1_000_000, 10, 3
KEYS = {"kink": 50_000, "rates": [0.42, 0.52], "width": 100, "range": [-50, 50]}

READ = """
import sys, time
import polars as pl
start = time.perf_counter()
pl.read_parquet(sys.argv[1])
print(time.perf_counter() - start)
"""
STEPS = f"""
import sys, time
import pandera.polars
from eti_panel import bunching, read_register
start = time.perf_counter()
register = read_register(sys.argv[1], id="pid", income="income")
linked, cpu = time.perf_counter(), time.process_time()
bunching(register, **{KEYS})
print(linked - start, time.perf_counter() - linked, time.process_time() - cpu)
"""


def write_incomes(path: Path) -> None:
    """Persistent log-normal incomes with an elasticity of 0.02 and friction among bunchers."""
    rng = np.random.default_rng(0)
    potential = np.exp(10.5 + rng.normal(0, 0.5, (PERSONS, 1)) + rng.normal(0, 0.2, (PERSONS, YEARS))).T.ravel()
    income = np.minimum(potential, np.maximum(KEYS["kink"], potential * (0.48 / 0.58) ** 0.02))
    income += (income == KEYS["kink"]) * rng.normal(0, 142.3, len(income))
    year = np.repeat(np.arange(YEARS) + 2004, PERSONS)
    pl.DataFrame({"pid": np.tile(np.arange(PERSONS), YEARS), "year": year, "income": income.round(2)}).write_parquet(
        path
    )


def likelihood_seconds(towns: int, years: int, notch: bool) -> float:
    """CPU time on a million incomes, with an elasticity of 0.2. Each town has its own rate, and each year its kink."""
    rng, steps = np.random.default_rng(0), np.exp(0.004 * (np.arange(-70, 72) - 0.5))
    kinks, rates = np.repeat(50_000 * 1.03 ** np.arange(years), towns), rng.uniform(0.29, 0.35, towns * years)
    counts, schedules = [], []
    for kink, rate in zip(kinks, rates, strict=True):
        share = rng.lognormal(-0.3, 0.5, PERSONS // len(kinks))
        if notch:
            tempted = (share > 1) & ((share + 0.2 * share**-5) / 1.2 - 1 < 0.02 / (1 - rate))
            share[tempted & (rng.random(len(share)) < 0.5)] = 1
        else:
            share = np.minimum(share, np.maximum(1, share * (1 - 0.2 / (1 - rate)) ** 0.2))
            share *= rng.lognormal(0, 0.01, len(share))
        counts.append(np.histogram(share, steps)[0])
        rises, jumps = np.array([0, 0.2 * (not notch)]), np.array([0, 0.02 * kink * notch])
        schedules.append(Brackets(np.array([0, kink]), rate + rises, jumps))
    start = time.process_time()
    low, high = fit_likelihood(Histograms(np.array(counts, float), np.outer(kinks, steps), kinks, schedules)).interval
    assert 0.15 < low < high < 0.25
    return time.process_time() - start


def main() -> None:
    if "--likelihood" in sys.argv:
        for notch, (towns, years) in product((False, True), ((1, 1), (290, 8))):
            seconds = np.median([likelihood_seconds(towns, years, notch) for _ in range(RUNS)])
            print(f"{towns * years:,} {'notches' if notch else 'kinks'}: {seconds:.2f} s of CPU")
        return
    folder = DATA / "bunching"
    folder.mkdir(parents=True, exist_ok=True)
    incomes, study, out = folder / "incomes.parquet", folder / "study.toml", folder / "out"
    if not incomes.exists():
        write_incomes(incomes)
    register = '[register]\nfiles = "incomes.parquet"\nid = "pid"\nincome = "income"\n'
    study.write_text(register + '[[bunching]]\nname = "top"\n' + "".join(f"{k} = {v}\n" for k, v in KEYS.items()))

    reads, steps, runs = [], [], []
    for _ in range(RUNS):
        reads.append(measure(sys.executable, "-c", READ, incomes))
        steps.append(measure(sys.executable, "-c", STEPS, incomes))
        shutil.rmtree(out, ignore_errors=True)
        runs.append(eti_panel("run", study, "--out", out))
    read = float(np.median([float(cost.output) for cost in reads]))
    link, bunching, cpu = np.median([list(map(float, cost.output.split())) for cost in steps], axis=0)
    print(f"In a running Python: read {read:.2f} s; link and validate {link:.2f} s;")
    print(f"  bins, estimate and bootstrap {bunching:.2f} s ({cpu:.2f} s of CPU);")
    print(f"  file to estimate {link + bunching:.2f} s, target {3 * read + 1:.2f} s")
    print(f"As whole processes: read {median(reads)}; `eti-panel run`, with its report, {median(runs)};")
    print(f"  target {3 * median(reads).seconds + 1:.2f} s")


if __name__ == "__main__":
    main()
