"""The job-choice model on registers that it made itself: `python -m replication.labor_supply DESIGN[=DRAWS] ...`."""

import sys
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import polars as pl
from scipy.special import stdtrit

from eti_panel.engine.partitions import Store
from eti_panel.methods.iv import analysis as iv
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.labor_supply.analysis import estimate
from eti_panel.methods.labor_supply.options import LaborSupplyOptions
from eti_panel.methods.labor_supply.validation import Validation
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import build_panel
from replication import job_choice_world as world

KNOWN = {"wage": "wage"}
HECKMAN = {"wage_terms": ["education", "age"], "selection_terms": ["children", "other_income"]}
PAPER_SAMPLE = 2_208
IV = {"name": "panel", "income_control": "log"}
RULES = {"min_income": 200_000}


def fit(inputs, **keys):
    (finding,) = estimate([LaborSupplyOptions.parse({"name": "model", **world.KEYS, **keys})], inputs)
    return finding


def show(draws, truths, samples):
    """`samples` holds, for each quantity, the estimate, standard error and critical value of each draw."""
    print("| Quantity | Truth | Mean | Bias / its error | Spread | Mean s.e. | Coverage |\n|---|" + "--:|" * 6)
    for name, rows in samples.items():
        value, se, critical = np.array([row for row in rows if row[0] is not None]).T
        error, spread = value - truths[name], value.std(ddof=1)
        cells = [f"{number:.4g}" for number in (truths[name], value.mean())]
        cells += [f"{error.mean() / spread * np.sqrt(len(value)):.1f}", f"{spread:.3g}", f"{se.mean():.3g}"]
        print(f"| `{name}` | {' | '.join(cells)} | {np.sum(np.abs(error) <= critical * se) / draws:.1%} |")


def parameters(draws, keys, persons=PAPER_SAMPLE):
    truths = world.CHOICE | ({} if keys == KNOWN else world.WAGE)
    samples = {name: [] for name in truths}
    converged = 0
    for draw in range(1, draws + 1):
        rng = np.random.default_rng(draw)
        inputs = world.inputs(world.register(world.population(persons, rng), rng))
        fields = fit(replace(inputs, diagnostics=False), **keys, seed=draw).fields
        if fields["converged"]:
            converged += 1
            for name in truths:
                samples[name].append((fields["parameters"][name], fields["parameters_se"][name], 1.96))
    print(f"{converged} of {draws} fits converged, on {persons:,} people each.\n")
    show(draws, truths, samples)


def responses(draws, keys, persons=PAPER_SAMPLE, replications=15):
    """Wage elasticities and the reform's effects. The simulated ETI, which takes most of the time, is skipped."""
    margins = world.wage_elasticities(world.population(100_000, np.random.default_rng(0)), known=keys == KNOWN)
    truths = margins | world.reform_effects(world.population(1_000_000, np.random.default_rng(0)))
    samples, critical = {name: [] for name in truths}, stdtrit(replications - 1, 0.975)
    for draw in range(1, draws + 1):
        rng = np.random.default_rng(draw)
        inputs = world.inputs(world.register(world.population(persons, rng), rng))
        with patch.object(Validation, "complete", lambda _, finding, __: finding):
            fields = fit(inputs, **keys, reform_year=2007, bootstrap=replications, seed=draw).fields
        for name in margins:
            samples[name].append((fields["wage_elasticity"][name], fields["wage_elasticity_se"][name], critical))
        for name, effect in fields["reform"].items():
            samples[name].append((effect["change"], effect["se"], critical))
    print(f"{draws} samples of {persons:,} people.\n")
    show(draws, truths, samples)


def with_panel(persons, seed):
    rng = np.random.default_rng(seed)
    inputs = world.inputs(world.register(world.population(persons, rng), rng, (2004, 2007), noise=0.02))
    rules = PanelOptions.parse(RULES)
    panel = build_panel(inputs.register, inputs.tax, inputs.prices, rules, inputs.workers, Store(), checked=False)
    return replace(inputs, panel=panel, specs=(IvOptions.parse(IV),))


@cache
def true_eti():
    large = (with_panel(500_000, seed) for seed in range(10_000, 10_040))
    return np.mean([iv.estimate(inputs.specs, replace(inputs, diagnostics=False))[0].elasticity for inputs in large])


def validation(draws, keys, persons=5_000):
    eti = true_eti()
    truths = {"structural ETI": eti, "panel ETI": eti, "difference": 0.0}
    samples = {name: [] for name in truths}
    for draw in range(1, draws + 1):
        finding = fit(with_panel(persons, draw), **keys, reform_year=2007, compare="panel", seed=draw)
        compared = finding.fields["validation"]
        samples["structural ETI"].append((finding.elasticity, finding.se, 1.96))
        samples["panel ETI"].append((compared["panel"], compared["panel_se"], 1.96))
        samples["difference"].append((compared["difference"], compared["difference_se"], 1.96))
    print(f"{draws} registers of {persons:,} people.\n")
    show(draws, truths, samples)


def levels(draws, persons=5_000):
    """Predicted over observed means, and how often the model warns of the gap."""

    def sound(rng):
        people = world.population(persons, rng)
        return world.register(people, rng), world.reform_effects(people)["revenue"]

    def overstated(rng):
        frame, change = sound(rng)
        return frame.with_columns(pl.col("wage") * 1.15), change

    def continuous(rng):
        return world.continuous_hours(persons, rng)

    fine = {"grid": list(range(10, 80, 5)), "peaks": [], "opportunity_terms": []}
    equation = {"wage_terms": ["education", "age"], "draws": 10}
    columns = "Earnings | Revenue | Mechanical change | True change in revenue | Predicted | Warned"
    print(f"{draws} samples of {persons:,} people.\n\n| Register | {columns} |\n|---|" + "--:|" * 6)
    for label, register, keys in (
        ("The model's, known wages", sound, KNOWN),
        ("The model's, wage equation", sound, equation),
        ("Wages overstated by 15%", overstated, KNOWN),
        ("Continuous hours, default grid", continuous, KNOWN),
        ("Continuous hours, grid to 75", continuous, KNOWN | fine),
        ("The same with a wage equation", continuous, equation | fine),
    ):
        rows = []
        for draw in range(1, draws + 1):
            frame, change = register(np.random.default_rng(draw))
            with patch.object(Validation, "complete", lambda _, finding, __: finding):
                found = fit(world.inputs(frame), **keys, reform_year=2007, bootstrap=0, seed=draw)
            ratios = [mean["predicted"] / mean["observed"] for mean in found.fields["means"].values()]
            warned = any("The model misses" in text for text in found.warnings)
            rows.append([*ratios, change, found.fields["reform"]["revenue"]["change"], warned])
        forms = [".3f"] * 3 + [",.0f"] * 2 + [".0%"]
        print(f"| {label} | {' | '.join(map(format, np.mean(rows, axis=0), forms))} |", flush=True)


DESIGNS = {
    "known": lambda draws=400: parameters(draws, KNOWN),
    "heckman": lambda draws=200: parameters(draws, HECKMAN),
    "responses": lambda draws=200: responses(draws, KNOWN),
    "responses-heckman": lambda draws=120: responses(draws, HECKMAN | {"draws": 10}),
    "levels": lambda draws=20: levels(draws),
    "validation": lambda draws=100: validation(draws, KNOWN),
    "validation-heckman": lambda draws=25: validation(draws, HECKMAN, PAPER_SAMPLE),
}

if __name__ == "__main__":
    asked = [word.split("=") for word in sys.argv[1:]]
    if not asked or any(name not in DESIGNS for name, *_ in asked):
        sys.exit(f"{__doc__} The designs are {', '.join(DESIGNS)}.")
    for name, *count in asked:
        print(f"\n{name}")
        DESIGNS[name](*map(int, count))
