"""The whole job on 1 million people over 10 years, beside its peers. The pandas peer needs about 16 GB.

python -m benchmarks.main_job [--persons N] [--no-peers]
"""

import argparse
import importlib.util
import json
import sys
from functools import partial
from pathlib import Path

from benchmarks.job import cold_run, register
from benchmarks.measure import DATA, eti_panel, measure, median

PEERS = Path(__file__).parent / "peers"
OUT = DATA / "main-job"
RUNS = 7


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--persons", type=int, default=1_000_000)
    parser.add_argument("--no-peers", action="store_true")
    given = parser.parse_args()
    folder, text_folder = register(given.persons), register(given.persons, text_ids=True)
    study, changed = folder / "job.toml", folder / "changed.toml"
    changed.write_text(study.read_text().replace('weight = "income"\nweight_cap = 1000000\n', ""))

    # A shared host's speed drifts within minutes, so the main peer runs in between our own runs.
    firsts, seconds, texts, by_pandas = [], [], [], []
    for run in range(RUNS):
        texts.append(cold_run(text_folder / "job.toml", OUT))
        firsts.append(cold_run(study, OUT))
        results = json.loads((OUT / "release" / "results.json").read_text())
        seconds.append(eti_panel("run", changed, "--out", OUT))
        if run % 2 and not given.no_peers:
            by_pandas.append(measure(sys.executable, PEERS / "with_pandas.py", folder, DATA / "peer"))
    ours, second, text = median(firsts), median(seconds), median(texts)
    estimate = results["estimates"][0]
    print(f"{results['sample'][0]['rows']:,} person-years, {estimate['n']:,} pairs; medians of {RUNS} runs")
    print(f"eti-panel: {ours}; elasticity {estimate['elasticity']:.10f} ({estimate['se']:.6f})")
    print(f"second run, other estimator: {second}; {ours.seconds / second.seconds:.2f} times as fast (target 2)")
    print(f"text ids: {text}; {text.seconds / ours.seconds:.2f} times the cost (target 1.5)")
    print(f"--help: {median([eti_panel('--help') for _ in range(RUNS)]).seconds:.2f} s (target 0.5)")
    if given.no_peers:
        return

    floor = float(
        measure(sys.executable, PEERS / "copy_only.py", folder, OUT / "microdata/panel", DATA / "peer").output
    )
    print(
        f"only reading the inputs and writing the panel: {floor:.2f} s; we take {ours.seconds / floor:.1f} times that"
    )
    by_polars = partial(measure, sys.executable, PEERS / "with_polars.py", folder, DATA / "peer")
    peers = {"pandas with pyfixest": median(by_pandas), "Polars with lean pyfixest": by_polars("pyfixest")}
    if importlib.util.find_spec("polars_reg"):
        peers["Polars with polars-reg"] = by_polars("polars_reg")
    for name, peer in peers.items():
        gap = abs(float(peer.output.split()[0]) / estimate["elasticity"] - 1)
        print(
            f"{name}: {peer}; {peer.seconds / ours.seconds:.1f} times our time, "
            f"{peer.peak_gb / ours.peak_gb:.1f} times our memory; the coefficient differs by {gap:.0e} (relative)"
        )
    for name, costs in (("eti-panel", firsts), ("second run", seconds), ("pandas", by_pandas)):
        print(f"each time, {name}: {', '.join(f'{cost.seconds:.2f}' for cost in costs)}")
    print("Targets against pandas with pyfixest: 10 times in both.")


if __name__ == "__main__":
    main()
