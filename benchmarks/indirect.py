"""Indirect inference on the paper's design, over 290 municipalities, and under brackets that differ between people.

Run as `python -m benchmarks.indirect [CASE...]`. Each fit runs in a new process on one thread, so its time includes
the import of SciPy. Its memory includes the making of the register.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import measure
from eti_panel.estimators.behavior import choice_rule, choose
from eti_panel.methods.indirect.analysis import estimate
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.options.tax import TaxOptions
from eti_panel.registers.register import Register
from eti_panel.simulation.presets import preset
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

YEARS, PERSONS, TOWNS = np.arange(2010, 2018), 100_000, 290


def paper():
    economy = preset("DK")
    return economy.register(10_000, 0), economy.tax


def people(rng, fat_tails=False):
    """Log potential income, with a permanent and an AR(1) part."""
    apart = np.abs(np.subtract.outer(YEARS, YEARS))
    passing = rng.normal(size=(PERSONS, len(YEARS))) @ np.linalg.cholesky(0.6**apart).T
    lasting = 0.8 * rng.standard_t(5, (PERSONS, 1)) if fat_tails else rng.normal(size=(PERSONS, 1))
    person = np.arange(PERSONS).repeat(len(YEARS))
    frame = pl.DataFrame({"id": person, "year": np.tile(YEARS, PERSONS)})
    return frame, (12.7 + 0.47 * lasting + 0.29 * passing).ravel()


def in_years(**columns):
    return pl.DataFrame({"year": YEARS}).join(pl.DataFrame(columns), how="cross")


def municipalities(noise=0.0, fat_tails=False):
    """Each has its own rate and mean income. The state's rate rises three times and falls once."""
    rng = np.random.default_rng(0)
    frame, potential = people(rng, fat_tails)
    size = rng.lognormal(0, 0.9, TOWNS)
    town = rng.choice(TOWNS, PERSONS, p=size / size.sum()).repeat(len(YEARS))
    state = in_years(lower=[0.0, 60e3, 150e3, 400e3, 600e3], rate=[0.0, 0.1, 0.04, 0.3, 0.35])
    local = in_years(town=range(TOWNS), lower=0.0, rate=rng.uniform(0.2, 0.27, TOWNS))
    local = local.with_columns(pl.col("rate") + rng.normal(0, 0.003, local.height))
    tax, frame = Tax((Schedule.of(state), Schedule.of(local, ("town",)))), frame.with_columns(town=town)
    codes, schedules = tax.on(frame).brackets(frame["year"].to_numpy())
    income = choose([choice_rule(each, 0.3) for each in schedules], codes, potential + rng.normal(0, 0.1, TOWNS)[town])
    return Register.trusted(frame.with_columns(income=income * rng.lognormal(0, noise, len(town))), "id", "income"), tax


def personal(distinct):
    """The top rate starts where income and capital income together reach 400,000."""
    rng = np.random.default_rng(0)
    frame, potential = people(rng)
    capital = rng.uniform(0, 100_000, distinct)[rng.permutation(frame.height) % distinct]
    income = np.clip(400_000 - capital, np.exp(potential) * 0.5**0.3, np.exp(potential) * 0.7**0.3)
    with tempfile.TemporaryDirectory() as folder:
        in_years(lower=[0, 400_000], rate=[0.3, 0.5]).write_csv(path := Path(folder, "tax.csv"))
        layer = TaxOptions.parse({"schedule": path, "base": "income + capital", "money": ["capital"]})
        tax = Tax.read([layer], "income")
    return Register.trusted(frame.with_columns(income=income, capital=capital), "id", "income"), tax


CASES = {
    "paper": ("The paper's design (target: 2 s)", paper),
    "towns": ("290 municipalities, 8 years (target: 10 s)", municipalities),
    "towns_noise": ("The same with noise of 1%", partial(municipalities, 0.01)),
    "towns_flexible": ("The same with noise and fat tails", partial(municipalities, 0.01, True)),
    "few": ("Personal brackets, 800 schedules", partial(personal, 100)),
    "all": ("Personal brackets, 800,000 schedules", partial(personal, PERSONS * len(YEARS))),
}


def fit(case):
    register, tax = CASES[case][1]()
    start = time.process_time()
    (found,) = estimate([IndirectOptions.parse({"name": "fit"})], Inputs(register=register, tax=tax))
    print(f"{time.process_time() - start:.1f} s of CPU, {found.fields['distribution']} model, {found.elasticity:.3f}")


def main():
    if sys.argv[1:2] == ["--fit"]:
        fit(sys.argv[2])
        return
    for case in sys.argv[1:] or CASES:
        cost = measure(sys.executable, "-m", "benchmarks.indirect", "--fit", case)
        print(f"{CASES[case][0]}: {cost.output.strip()}; {cost.peak_gb:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
