"""`eti-panel simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from eti_panel.cli import model_flags as model
from eti_panel.cli.terminal import progress_bars


def simulate(
    out: Annotated[Path, Option(help="The folder to write: new, empty, or from an earlier simulation.")],
    persons: Annotated[int, Option(help="People to simulate.")] = 50_000,
    years: model.Years = None,
    seed: model.Seed = 0,
    tax: model.Tax = None,
    by: model.By = None,
    format: Annotated[str, Option(help="The form of the register's files: parquet or csv.")] = "parquet",
    text_ids: Annotated[bool, Option("--text-ids", help="Write ids as text.")] = False,
    elasticity: Annotated[float | None, Option(help="The true elasticity.")] = None,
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
) -> None:
    """Write a simulated register, its schedules and a study file."""
    behavior = model.behavior(locals())
    from eti_panel.api.simulation import run_simulate

    keys = {"persons": persons, "years": years, "seed": seed, "format": format, "text_ids": text_ids}
    with progress_bars() as progress:
        study = run_simulate(out, keys, model.tax_layers(tax, by) or "sample", behavior, progress)
    print(f"Wrote {persons:,} people. Next: eti-panel run {study} --out DIR")
