"""`eti-panel montecarlo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from eti_panel.cli import model_flags as model
from eti_panel.cli.machine import Scheduler, Threads, open_workers


def montecarlo(
    like: Annotated[Path | None, Option(help="Check this study's design, on its own register and schedules.")] = None,
    study: Annotated[Path | None, Option(help="Try this study's analyses on the simulated economy.")] = None,
    estimator: Annotated[list[str] | None, Option(help="An analysis to try, by name. May be repeated.")] = None,
    elasticity: Annotated[list[float] | None, Option(help="A true elasticity. May be repeated.")] = None,
    replications: Annotated[int, Option(help="Simulated registers for each true elasticity.")] = 200,
    persons: Annotated[int | None, Option(help="People in each: 10,000, or with --like up to 100,000.")] = None,
    years: model.Years = None,
    seed: model.Seed = 0,
    out: Annotated[Path | None, Option(help="Write the table, the draws and the histograms to OUT/release.")] = None,
    tax: model.Tax = None,
    by: model.By = None,
    mean: model.Mean = None,
    spread: model.Spread = None,
    phi: model.Phi = None,
    process: model.Process = None,
    persistence: model.Persistence = None,
    student_t: model.StudentT = None,
    non_responders: model.NonResponders = None,
    noise: model.Noise = None,
    growth: model.Growth = None,
    entry: model.Entry = None,
    exit: model.Exit = None,
    jumps: model.Jumps = None,
    walk: model.Walk = None,
    pareto: model.Pareto = None,
    widening: model.Widening = None,
    episode: model.Episode = None,
    episode_year: model.EpisodeYear = None,
    top_shock: model.TopShock = None,
    region_trend: model.RegionTrend = None,
    region_shock: model.RegionShock = None,
    speed: model.Speed = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure the bias, spread and coverage of estimators on simulated registers."""
    flags = locals() | {"elasticity": None}
    keys = {"persons": persons, "years": years, "seed": seed, "replications": replications}
    given = {"elasticity": elasticity or (), "estimators": estimator or (), **keys}
    with open_workers(threads, scheduler) as workers:
        from eti_panel.api.simulation import run_montecarlo

        result = run_montecarlo(given, model.tax_layers(tax, by), model.behavior(flags), workers, study, like, out)
    print(result)
