"""The whole job on 1 million people over 10 years, beside its peers. The pandas peer needs about 16 GB.

python -m benchmarks.main_job [--persons N] [--no-peers] [--against CHECKOUT]
"""

import argparse
import importlib.util
import json
import shutil
import sys
from functools import partial
from pathlib import Path

from benchmarks.job import bytes_in, cold_run, register
from benchmarks.measure import DATA, eti_panel, measure, median

PEERS = Path(__file__).parent / "peers"
OUT = DATA / "main-job"
RUNS = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--persons", type=int, default=1_000_000)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--against", type=Path, help="a checkout of another version, to run side by side")
    given = parser.parse_args()
    folder, text_folder = register(given.persons), register(given.persons, text_ids=True)
    study, changed = folder / "job.toml", folder / "changed.toml"
    changed.write_text(study.read_text().replace('weight = "income"\nweight_cap = 1000000\n', ""))

    # A shared host's speed drifts within minutes, so the main peer runs in between our own runs.
    firsts, seconds, texts, in_python, by_other, by_pandas = [], [], [], [], [], []
    for run in range(RUNS):
        texts.append(cold_run(text_folder / "job.toml", OUT))
        shutil.rmtree(OUT)
        in_python.append(
            measure(sys.executable, "-c", f"import eti_panel; eti_panel.run({str(study)!r}, {str(OUT)!r})")
        )
        if given.against:
            shutil.rmtree(OUT)
            other = ["env", f"PYTHONPATH={given.against}", sys.executable, "-P", "-m", "eti_panel"]
            by_other.append(measure(*other, "run", study, "--out", OUT))
        firsts.append(cold_run(study, OUT))
        disk = bytes_in(OUT) / sum(path.stat().st_size for path in folder.glob("*.parquet"))
        results = json.loads((OUT / "release" / "results.json").read_text())
        seconds.append(eti_panel("run", changed, "--out", OUT))
        if run % 2 and not given.no_peers:
            by_pandas.append(measure(sys.executable, PEERS / "with_pandas.py", folder, DATA / "peer"))
    ours, second, text = median(firsts), median(seconds), median(texts)
    estimate = results["estimates"][0]
    print(f"{results['sample'][0]['rows']:,} person-years, {estimate['n']:,} pairs; medians of {RUNS} runs")
    print(f"eti-panel: {ours}; elasticity {estimate['elasticity']:.10f} ({estimate['se']:.6f})")
    print(f"eti.run: {median(in_python)}; the output folder is {disk:.1f} times the inputs")
    if by_other:
        print(f"{given.against}: {median(by_other)}; {median(by_other).seconds / ours.seconds:.2f} times our time")
    alone = median([cold_run(study, OUT, "--threads", "1") for _ in range(3)])
    print(f"one core: {alone}; {alone.seconds / ours.seconds:.2f} times the time of all")
    print(f"second run, other estimator: {second}; {ours.seconds / second.seconds:.2f} times as fast")
    print(f"text ids: {text}; {text.seconds / ours.seconds:.2f} times the cost")
    print(f"--help: {median([eti_panel('--help') for _ in range(RUNS)]).seconds:.2f} s")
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


if __name__ == "__main__":
    main()
