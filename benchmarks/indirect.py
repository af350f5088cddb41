"""One indirect-inference fit on the design of Aronsson, Jenderny and Lanot, and how its cost grows with the register.

Run as `python -m benchmarks.indirect`. The target is 2 seconds for 10,000 people in 12 years.
"""

import sys

from benchmarks.measure import measure

RUNS = 3
# Each fit runs in a new process, so its time includes the import of SciPy.
FIT = """
import sys, time
from eti_panel.methods.indirect.analysis import estimate
from eti_panel.methods.inputs import Inputs
from eti_panel.engine.workers import Workers
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.simulation.presets import preset

passes = []

def progress(label, done, total):
    passes.append(time.perf_counter() * (1 if done else -1))

economy = preset("DK").behaving(noise=float(sys.argv[2]))
inputs = Inputs(Workers(progress=progress), economy.register(int(sys.argv[1]), 0), economy.tax)
start = time.perf_counter()
(found,) = estimate([IndirectOptions.parse({"name": "fit"})], inputs)
print(time.perf_counter() - start, sum(passes), found.elasticity)
"""


def main() -> None:
    for persons, noise, target in ((10_000, 0, " (target: 2 s)"), (10_000, 0.02, ""), (500_000, 0, "")):
        runs = [measure(sys.executable, "-c", FIT, persons, noise).output.split() for _ in range(RUNS)]
        seconds, passes, elasticity = sorted([float(word) for word in run] for run in runs)[RUNS // 2]
        print(
            f"{persons:,} people, noise {noise}: {seconds:.2f} s{target}, of which {passes:.2f} s in passes over the "
            f"rows and {seconds - passes:.2f} s in the search; elasticity {elasticity:.3f} for a true 0.6"
        )


if __name__ == "__main__":
    main()
