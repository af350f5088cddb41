"""What panel IV's tests add to the main job, and what its binned means cost in NumPy and in DuckDB.

python -m benchmarks.iv_passes [--persons N] [--runs 3]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import polars as pl

from benchmarks.job import cold_run, register
from benchmarks.measure import DATA
from eti_panel.engine.partitions import PERSON, Partition, Store
from eti_panel.engine.workers import Workers
from eti_panel.methods.iv import analysis
from eti_panel.methods.iv.binned import Binned, standard_bins
from eti_panel.methods.iv.sample import Rows, Sample
from eti_panel.methods.iv.tallies import ReversionTally
from eti_panel.study.load import load_study
from eti_panel.study.steps import prepare


def cpu(task: Callable[[], object]) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start


def reduced_first(tally: ReversionTally, part: Partition) -> Binned:
    rows = Rows(part.read([PERSON, *tally.columns]), Sample(), ())
    count = tally.on(rows)
    return [count(block, block.values) for block in rows.blocks()][-1]["reversion",]


def every_pair(tally: ReversionTally, part: Partition) -> Binned:
    frame = part.read([PERSON, *tally.columns])
    bins = pl.Series("bin", standard_bins(frame["log_income"].to_numpy(), tally.mean, tally.deviation) + 1)
    first = (pl.col(PERSON) * 32 + pl.col("bin")).is_first_distinct().cast(pl.Int64)
    pairs = frame.with_columns(bins).select(
        "bin", *tally.columns, persons=first, weight=1.0, largest=pl.len().over(PERSON)
    )
    return Binned((Binned((pairs,)).means(),))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--persons", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    given = parser.parse_args()
    path = register(given.persons) / "job.toml"
    job, study = cold_run(path, DATA / "iv-passes"), load_study(path)
    inputs = prepare(study, Workers(), lambda step, feeds, build, after=(): build(Store()))
    model, tested, untested = partial(analysis.estimate, study.iv, inputs), [], []
    for _ in range(given.runs):
        tested.append(cpu(model))
        with patch.object(analysis, "with_checks", lambda models, *_: models):
            untested.append(cpu(model))
    added = min(tested) - min(untested)
    print(f"{inputs.panel.summary.rows:,} pairs; the whole job: {job}")
    print(f"the model: {min(tested):.2f} s of CPU with its tests, {min(untested):.2f} s without")
    print(f"the tests add {added:.2f} s, or {added / (job.cpu_seconds - added):.0%} of the job's CPU (target 10%)")
    tally = ReversionTally(inputs.panel.summary.mean, inputs.panel.summary.deviation)
    for name, task in (("each partition reduced first", reduced_first), ("every pair through DuckDB", every_pair)):
        means = partial(Workers().total, partial(task, tally), inputs.panel.parts)
        print(f"one table of binned means, {name}: {min(cpu(lambda: means().means()) for _ in range(2)):.2f} s of CPU")  # noqa: B023


if __name__ == "__main__":
    main()
