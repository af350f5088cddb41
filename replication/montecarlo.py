"""Rerun Tables 1-8, 14 and 15 of Aronsson, Jenderny and Lanot at phi = 0.5, and print ours beside theirs.

python -m replication.montecarlo iv PUBLISHED.csv     Tables 1-8
python -m replication.montecarlo robust-iv            Table 14
python -m replication.montecarlo robust-bunching      Table 15

PUBLISHED.csv holds the paper's Tables 1-8: table, process, lag, eti, phi, environment, mean, sd, median, iqr.
"""

import argparse
import tomllib
from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl

from eti_panel.engine.machine import Machine
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.registers.register import Register
from eti_panel.report.formats import Grid, markdown
from eti_panel.simulation.experiment import Experiment, Invented
from eti_panel.simulation.presets import one_kink, preset
from eti_panel.simulation.studies import study_text
from eti_panel.simulation.summary import summarize
from eti_panel.study.options import Study

PERSONS = 10_000
ENVIRONMENTS = ("DK", "DKi", "DKd", "SW")
PROCESSES = {"ar1": "AR(1)", "ma1": "MA(1)"}
LAGS = {"synthetic": 0, "lag1": 1, "lag2": 2, "lag3": 3}
DEPARTURES = {
    "50% respond": {"non_responders": 0.5},
    "75% respond": {"non_responders": 0.25},
    "t(5)": {"student_t": 5},
    "t(10)": {"student_t": 10},
}
# The paper's means and standard deviations, in the order of DEPARTURES.
TABLE_14 = {
    "ar1": [(0.526, 0.139), (0.531, 0.132), (0.542, 0.127), (0.537, 0.125)],
    "ma1": [(0.589, 0.194), (0.598, 0.187), (0.607, 0.169), (0.593, 0.168)],
}
TABLE_15 = {
    ("large", 2002, "lognormal"): [(0.276, 0.021), (0.432, 0.028), (0.613, 0.045), (0.616, 0.044)],
    ("large", 2002, "saez"): [(0.275, 0.049), (0.424, 0.069), (0.572, 0.098), (0.582, 0.104)],
    ("large", 2011, "lognormal"): [(0.279, 0.032), (0.449, 0.044), (0.615, 0.071), (0.636, 0.071)],
    ("large", 2011, "saez"): [(0.272, 0.068), (0.423, 0.098), (0.585, 0.153), (0.587, 0.134)],
    ("small", 2002, "lognormal"): [(0.291, 0.030), (0.444, 0.038), (0.605, 0.049), (0.602, 0.046)],
    ("small", 2002, "saez"): [(0.295, 0.067), (0.447, 0.087), (0.606, 0.120), (0.601, 0.109)],
    ("small", 2011, "lognormal"): [(0.298, 0.042), (0.457, 0.054), (0.631, 0.077), (0.631, 0.071)],
    ("small", 2011, "saez"): [(0.296, 0.087), (0.452, 0.120), (0.616, 0.179), (0.621, 0.157)],
}


@dataclass(frozen=True)
class MatchedYearly(Invented):
    """Non-responders whose mean log income equals the responders' in every year, not only over all years."""

    def register(self, rng):
        count = round(self.persons * self.economy.behavior.non_responders)
        active = self.economy.behaving(non_responders=0).draw(self.persons - count, rng)[0]
        inert = self.economy.behaving(non_responders=0, elasticity=0).draw(count, rng, self.persons - count + 1)[0]
        logs = [np.log(people["income"].to_numpy()).reshape(-1, len(self.economy.years)) for people in (active, inert)]
        shifted = np.exp(logs[1] - logs[1].mean(axis=0) + logs[0].mean(axis=0)).ravel()
        return Register.trusted(pl.concat([active, inert.with_columns(income=shifted)], rechunk=True), "pid", "income")


def cell(experiment, world, draws, workers):
    return summarize(experiment.run([world], draws, workers), draws)[0]


def iv_experiment(names, seed):
    study = Study.parse(tomllib.loads(study_text(preset("DK"))))
    panel = study.panel.model_copy(update={"lags": tuple(LAGS[name] for name in names if LAGS[name])})
    return Experiment(tuple(spec for spec in study.iv if spec.name in names), panel, seed)


def pair(center, spread, digits=2):
    return f"{center:z.{digits}f} ({spread:.{digits}f})"


def iv_tables(published, draws, workers):
    found = []
    for seed, (process, eti, name) in enumerate(product(PROCESSES, (0.3, 0.6, 0.9), ENVIRONMENTS)):
        world = Invented(preset(name).behaving(elasticity=eti, process=process), PERSONS, {})
        table = cell(iv_experiment(LAGS, seed), world, draws, workers)
        lag = pl.col("name").replace_strict(LAGS, return_dtype=pl.Int64)
        found.append(table.with_columns(process=pl.lit(process), eti=eti, environment=pl.lit(name), lag=lag))
    keys = ["process", "lag", "eti"]
    theirs = pl.read_csv(published).filter(phi=0.5)
    both = pl.concat(found).join(theirs, on=[*keys, "environment"], suffix="_paper").sort(keys)
    rows = []
    for (process, lag, eti), group in both.partition_by(keys, as_dict=True).items():
        cells = [group.row(by_predicate=pl.col("environment") == name, named=True) for name in ENVIRONMENTS]
        shown = [pair(row[f"median{who}"], row[f"iqr{who}"]) for row in cells for who in ("", "_paper")]
        rows.append([str(cells[0]["table"]), PROCESSES[process], str(lag), str(eti), *shown])
    header = ["Table", "Shocks", "Lag", "ETI", *(title for name in ENVIRONMENTS for title in (name, "paper"))]
    print(markdown(Grid(header, rows, 2)))

    lagged, weak = pl.col("lag") > 0, pl.col("environment") == "SW"
    parts = {"Lag 0": ~lagged, "Lags 1-3; DK, DKi, DKd": lagged & ~weak, "Lags 1-3; SW": lagged & weak}
    rows = [[label, *agreement(cells)] for label, rule in parts.items() for cells in [both.filter(rule)]]
    rows += [[f"{label}; ETI 0.6", *agreement(both.filter(rule, eti=0.6))] for label, rule in list(parts.items())[:2]]
    header = ["Cells", "Count", "Largest gap in medians", "Mean gap", "SD over paper's", "IQR over paper's", "Coverage"]
    print(markdown(Grid(header, rows)))
    print(f"Failures: {both['failures'].sum()}")


def agreement(both):
    gap = both["median"] - both["median_paper"]
    ratios = both["spread"] / both["sd"], both["iqr"] / both["iqr_paper"]
    spans = [f"{ratio.min():.2f}-{ratio.max():.2f}" for ratio in ratios]
    coverage = f"{both['coverage'].min():.0%}-{both['coverage'].max():.0%}"
    return [str(both.height), f"{gap.abs().max():.3f}", f"{gap.mean():+.3f}", *spans, coverage]


def robust_iv(draws, workers):
    rows = []
    for process, published in TABLE_14.items():
        for (label, change), theirs in zip(DEPARTURES.items(), published, strict=True):
            economy, ours = preset("DK").behaving(process=process, **change), []
            for kind in (Invented, MatchedYearly) if "non_responders" in change else (Invented,):
                row = cell(iv_experiment(["lag3"], 100 + len(rows)), kind(economy, PERSONS, {}), draws, workers)
                ours.append(pair(row["mean"][0], row["spread"][0], 3))
            rows.append([PROCESSES[process], label, *[*ours, "-"][:2], pair(*theirs, 3)])
    print(markdown(Grid(["Shocks", "Departure", "Ours", "Ours, matched yearly", "Paper"], rows, 2)))


def robust_bunching(draws, workers):
    # A year that the paper prints has the kink of the next row of its Table 17.
    keys = {"bracket": -1, "where": "year in (2003, 2012)", "by": "year", "draws": 0}
    specs = tuple(BunchingOptions.parse({"name": method, "method": method, **keys}) for method in ("lognormal", "saez"))
    found = {}
    for seed, (size, label) in enumerate(product(("large", "small"), DEPARTURES), start=200):
        economy = one_kink(size, 0.65, 0.45 if size == "large" else 0.55).behaving(**DEPARTURES[label])
        table = cell(Experiment(specs, None, seed), Invented(economy, PERSONS, {}), draws, workers)
        for row in table.iter_rows(named=True):
            found[size, int(row["group"][-4:]) - 1, row["name"], label] = pair(row["mean"], row["spread"], 3)
    rows = []
    for key, published in TABLE_15.items():
        cells = [(found[*key, label], pair(*theirs, 3)) for label, theirs in zip(DEPARTURES, published, strict=True)]
        rows.append([*map(str, key), *(text for both in cells for text in both)])
    header = ["Kink", "Year", "Estimator", *(title for label in DEPARTURES for title in (label, "paper"))]
    print(markdown(Grid(header, rows, 3)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", choices=["iv", "robust-iv", "robust-bunching"])
    parser.add_argument("published", nargs="?")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    if given.tables == "iv" and not given.published:
        parser.error("iv needs the file with the paper's tables")
    with Machine(given.threads).open() as workers:
        if given.tables == "iv":
            iv_tables(given.published, given.draws, workers)
        else:
            (robust_iv if given.tables == "robust-iv" else robust_bunching)(given.draws, workers)


if __name__ == "__main__":
    main()
