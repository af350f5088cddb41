"""Tables 12, 13 and 16 of Aronsson, Jenderny and Lanot, and checks that the paper does not make.

python -m replication.indirect worlds
python -m replication.indirect hard
python -m replication.indirect baseline --published indirect.csv
python -m replication.indirect robustness
python -m replication.indirect intervals
python -m replication.indirect real --nlsy FOLDER
"""

import argparse
import itertools
import zlib
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtr

from eti_panel.estimators.behavior import choice_rule, choose
from eti_panel.methods.indirect.analysis import estimate
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register
from eti_panel.simulation.presets import NET_OF_TAX, preset
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax
from replication.bunching_worlds import WORLDS

PAPER = {"weighting": "identity", "noise": 0, "distribution": "normal"}
SMOOTH_KINKS = [name for name, world in WORLDS.items() if not world.jump and not world.on_pay_scale]
TABLE_16 = [
    # Behavior, then the paper's mean, standard deviation and converged share under AR(1) and under MA(1).
    ("50% respond", {"non_responders": 0.5}, (0.276, 0.033, 0.943), (0.276, 0.031, 0.999)),
    ("75% respond", {"non_responders": 0.25}, (0.429, 0.040, 0.937), (0.429, 0.036, 0.996)),
    ("Student-t, 5", {"student_t": 5}, (0.571, 0.049, 0.540), (0.578, 0.049, 0.887)),
    ("Student-t, 10", {"student_t": 10}, (0.586, 0.049, 0.867), (0.583, 0.043, 0.994)),
]


def fit(register, tax, **keys):
    spec = IndirectOptions.parse({"name": "fit", **keys})
    return estimate([spec], Inputs(register=register, tax=tax, diagnostics=False))[0]


def draws(economy, count, *specifications):
    """The findings of each specification on the same registers. Each design has a stream of its own."""
    stream = zlib.crc32(f"{economy.name} {sorted(economy.behavior.model_dump(exclude_defaults=True).items())}".encode())
    registers = (economy.register(10_000, (stream, draw)) for draw in range(count))
    process = economy.behavior.process
    found = [[fit(each, economy.tax, process=process, **keys) for keys in specifications] for each in registers]
    return list(zip(*found, strict=True))


def values(findings):
    return np.array([found.elasticity for found in findings if found.elasticity is not None])


def spread(findings):
    return f"{values(findings).mean():.4f} ({values(findings).std(ddof=1):.4f})"


def quartiles(findings):
    low, median, high = np.quantile(values(findings), [0.25, 0.5, 0.75])
    return f"{median:.3f} ({high - low:.3f})"


def share(findings, holds):
    """A draw without an estimate counts against."""
    return f"{np.mean([found.elasticity is not None and holds(found) for found in findings]):.1%}".replace(".0%", "%")


def converged(findings):
    return share(findings, lambda found: True)


def covers(findings, truth):
    return share(findings, lambda found: found.ci[0] <= truth <= found.ci[1])


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    row(*cells)
    print("|" + "---|" * len(cells))


def with_interval(found):
    return f"{found.elasticity:.3f} [{found.ci[0]:.3f}, {found.ci[1]:.3f}]" if found.ci else "none"


def summary(label, truth, findings):
    """A warning that only names the model, a floor or a lack of bunching casts no doubt on the fit."""
    plain = ("The log-normal model", "Incomes in the sample stop short", "There is no clear bunching")
    doubted = share(findings, lambda found: not all(text.startswith(plain) for text in found.warnings))
    flexible = share(findings, lambda found: found.fields["distribution"] == "local")
    low, high = np.median([found.ci for found in findings if found.ci], axis=0)
    row(label, truth, spread(findings), f"{low:.3f} to {high:.3f}", covers(findings, truth), flexible, doubted)


SUMMARY = ("Truth", "Mean (sd)", "Median interval", "Coverage", "Flexible", "Warns of the fit")


def worlds(arguments):
    header("World", *SUMMARY)
    for name in arguments.worlds:
        seeds = (zlib.crc32(f"{name} {draw}".encode()) for draw in range(arguments.draws))
        panels = (WORLDS[name].panel(150_000, 4, seed) for seed in seeds)
        summary(name, WORLDS[name].truth, [fit(inputs.register, inputs.tax) for inputs in panels])


def hard_panel(rng, threshold, rate=0.5, lump_sum=0.0, permanent=0.64, pareto=False, inert=0.0, floor=0.0):
    """50,000 people in four years, with an elasticity of 0.4 and a rate of 30% up to the threshold."""
    person, year = np.divmod(np.arange(200_000), 4)
    normal = np.sqrt(permanent) * rng.normal(size=50_000)[person] + np.sqrt(1 - permanent) * rng.normal(size=200_000)
    # The tail, of index 2, joins the body where their hazards agree.
    potential = 10.5 + np.where(
        pareto & (normal > 0.44), 0.242 + np.log(ndtr(-0.44) / ndtr(-normal)) / 2, 0.55 * normal
    )
    law = pl.DataFrame({"lower": [0.0, threshold], "rate": [0.3, rate], "lump_sum": [0.0, lump_sum]})
    tax = Tax((Schedule.of(pl.DataFrame({"year": range(2000, 2004)}).join(law, how="cross")),))
    income = choose([choice_rule(tax.brackets(2000, {}), 0.4)], 0 * person, potential)
    income = np.where(person < inert * 50_000, np.exp(potential) * 0.7**0.4, income)
    frame = pl.DataFrame({"id": person, "year": 2000 + year, "income": income})
    return Register.trusted(frame.filter((pl.col("income") > floor) | (person % 5000 == 0)), "id", "income"), tax


def hard(arguments):
    header("Case", *SUMMARY)
    cases = {
        "A kink at the 99th percentile of a Pareto tail": {"threshold": 230_000, "pareto": True},
        "Half are inert at a notch of 5%": {"threshold": 40_000, "rate": 0.3, "lump_sum": 2000, "inert": 0.5},
        "A floor 15% under the kink, and ten people who ignore it": {"threshold": 40_000, "floor": 34_000},
        "A permanent share of 0.998": {"threshold": 40_000, "permanent": 0.998},
    }
    for label, keys in cases.items():
        streams = (np.random.default_rng([zlib.crc32(label.encode()), draw]) for draw in range(arguments.draws))
        summary(label, 0.4, [fit(*hard_panel(rng, **keys)) for rng in streams])


def baseline(arguments):
    published = pl.read_csv(arguments.published) if arguments.published else None
    header(
        *("Process", "ETI", "phi", "Tax", "Paper: mean (sd)", "median (IQR)", "converged"),
        *("Identity: mean (sd)", "Default: mean (sd)", "median (IQR)", "converged", "coverage"),
    )
    for process, eti, phi, name in itertools.product(("ar1", "ma1"), arguments.eti, arguments.phi, NET_OF_TAX):
        theirs = ["", "", ""]
        if published is not None:
            cell = published.filter(process=process, eti=eti, phi=phi, environment=name).row(0, named=True)
            theirs = [f"{cell[a]:.3f} ({cell[b]:.3f})" for a, b in (("mean", "sd"), ("median", "iqr"))]
            theirs.append(f"{cell['converged_of_1000'] / 1000:.1%}")
        economy = preset(name).behaving(process=process, elasticity=eti, phi=phi)
        identity, default = draws(economy, arguments.draws, PAPER, {})
        ours = spread(identity), spread(default), quartiles(default), converged(identity + default)
        row(process, eti, phi, name, *theirs, *ours, covers(default, eti))


def robustness(arguments):
    header("Process", "Design", "Paper: mean (sd)", "converged", "Identity", "Default", "converged", "local")
    for (column, process), (label, behavior, *theirs) in itertools.product(enumerate(("ar1", "ma1")), TABLE_16):
        mean, sd, finished = theirs[column]
        identity, default = draws(preset("DK").behaving(process=process, **behavior), arguments.draws, PAPER, {})
        local = share(default, lambda found: found.fields["distribution"] == "local")
        ours = spread(identity), spread(default), converged(identity + default), local
        row(process, label, f"{mean:.3f} ({sd:.3f})", f"{finished:.1%}", *ours)


def intervals(arguments):
    header("Design", "Draws", "Mean (sd)", "Mean standard error", "Coverage", "J rejects at 5%", "Converged")
    designs = [
        ("The paper's: DK, AR(1)", 4, {}, {}),
        ("3% growth, 30% enter, 30% leave", 1, {"growth": 0.03, "entry": 0.3, "exit": 0.3}, {}),
        ("Incomes above 150,000 only", 1, {}, {"where": "income > 150000"}),
        ("Noise of 2%", 1, {"noise": 0.02}, {}),
    ]
    for label, multiple, behavior, keys in designs:
        (found,) = draws(preset("DK").behaving(**behavior), multiple * arguments.draws, keys)
        se = np.mean([each.se for each in found if each.se is not None])
        rejects = share(found, lambda found: found.fields["j_test"]["p_value"] < 0.05)
        row(label, len(found), spread(found), f"{se:.4f}", covers(found, 0.6), rejects, converged(found))


def real(arguments):
    """Real earnings stand in for potential incomes, and respond to a tax with a known elasticity of 0.4."""
    people = pl.read_parquet(arguments.nlsy / "earnings.parquet").join(
        pl.read_csv(arguments.nlsy / "persons.csv"), "id"
    )
    adults = people.filter(pl.col("year") - pl.col("birth_year") >= 22, pl.col("earnings") > 0).drop_nulls("status")
    frame = adults.select(pl.col("id", "year").cast(pl.Int64), "status", pl.col("earnings").cast(pl.Float64))
    frame = frame.sort("id", "year")
    years = np.arange(1979, 1994)
    lower = np.column_stack([0 * years, 14_000 * 1.06 ** (years - 1979)]).ravel()
    taxes = {
        "US federal": Schedule.of(pl.read_csv(arguments.nlsy / "federal.csv"), ("status",)),
        "One kink, 30% to 50%": Schedule.of(
            pl.DataFrame({"year": years.repeat(2), "lower": lower, "rate": np.tile([0.3, 0.5], len(years))})
        ),
    }
    header("Tax", "Sample", "The paper's estimator", "Optimal weights, normal", "Default")
    for (label, schedule), where in itertools.product(taxes.items(), (None, "earnings > 5000")):
        tax = Tax((schedule,))
        codes, schedules = tax.on(frame).brackets(frame["year"].to_numpy())
        # Survey answers heap at round numbers, which 5% of jitter smooths out.
        potential = np.log(frame["earnings"].to_numpy()) + np.random.default_rng(0).normal(0, 0.05, frame.height)
        earnings = choose([choice_rule(each, 0.4) for each in schedules], codes, potential)
        register = Register.trusted(frame.with_columns(earnings=earnings), "id", "earnings")
        found = [fit(register, tax, where=where, **keys) for keys in (PAPER, PAPER | {"weighting": "optimal"}, {})]
        row(label, where or "all", *map(with_interval, found))


if __name__ == "__main__":
    tables = {table.__name__: table for table in (worlds, hard, baseline, robustness, intervals, real)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=SMOOTH_KINKS)
    parser.add_argument("--eti", type=float, nargs="+", default=[0.6])
    parser.add_argument("--phi", type=float, nargs="+", default=[0.5])
    parser.add_argument("--published", type=Path, help="the paper's Tables 12 and 13 as CSV")
    parser.add_argument("--nlsy", type=Path, help="a folder with earnings.parquet, persons.csv and federal.csv")
    arguments = parser.parse_args()
    if arguments.table == "real" and arguments.nlsy is None:
        parser.error("real needs --nlsy")
    tables[arguments.table](arguments)
