"""Twenty IV specifications on one panel of 6 million pairs, against one. Each is a whole run from the files.

Run it with `python -m benchmarks.specifications`.
"""

import json
from itertools import product

from benchmarks import job
from benchmarks.measure import median

PERSONS = 1_000_000
RUNS = 3
TARGET = 4
HEAD = job.STUDY[: job.STUDY.index("[[iv]]")]
SHARED = """
absorb = ["cohort", "region", "year"]
cluster = ["region", "year"]
weight = "income"
weight_cap = 1000000
"""
AXES = {
    "instrument": ["cell", "synthetic"],
    "income_control": ["spline", "none", "log", "cubic", "cell_spline"],
    "controls": [["married"], []],
}


def table(name, keys):
    return (
        f'[[iv]]\nname = "{name}"' + SHARED + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    )


def main():
    points = [dict(zip(AXES, values, strict=True)) for values in product(*AXES.values())]
    studies = {
        "one": (1, table("one", points[0])),
        "grid": (20, table("grid", {f"grid.{key}": values for key, values in AXES.items()})),
        "tables": (20, "".join(table(f"model_{number}", point) for number, point in enumerate(points))),
    }
    folder, costs = job.register(PERSONS), {}
    out = folder / "specifications"
    for name, (count, tables) in studies.items():
        study = folder / f"specifications-{name}.toml"
        study.write_text(HEAD + tables, encoding="utf-8")
        costs[name] = median([job.cold_run(study, out) for _ in range(RUNS)])
        estimates = json.loads((out / "release" / "results.json").read_text(encoding="utf-8"))["estimates"]
        assert sum(estimate["elasticity"] is not None for estimate in estimates) == count
    print(f"1 specification on {estimates[0]['n']:,} pairs: {costs['one']}")
    for name, words in (("grid", "as one grid"), ("tables", "as 20 tables, each with its figures")):
        ratio, cpu = costs[name].seconds / costs["one"].seconds, costs[name].cpu_seconds / costs["one"].cpu_seconds
        print(f"20 {words}: {costs[name]}; {ratio:.2f} times as long, {cpu:.2f} in CPU (target: at most {TARGET})")


if __name__ == "__main__":
    main()
