"""`eti-panel simulate` and `eti-panel montecarlo` from Python."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, Unpack

from eti_panel.api.signatures import with_keys
from eti_panel.api.tables import TaxLayers, tax_options
from eti_panel.engine.machine import Machine
from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Progress, Workers
from eti_panel.errors import StudyError
from eti_panel.options.simulation import Behavior, MonteCarloOptions, SimulateOptions
from eti_panel.simulation.catalog import NAMES, named_economy, own_economy
from eti_panel.simulation.design_check import design_check
from eti_panel.simulation.economy import Economy
from eti_panel.simulation.folder import replacing
from eti_panel.simulation.montecarlo import monte_carlo
from eti_panel.simulation.result import MonteCarlo, write_result
from eti_panel.simulation.write import write_economy
from eti_panel.study.load import load_study

if TYPE_CHECKING:
    from eti_panel.api import typed

__all__ = ["MonteCarlo", "montecarlo", "run_montecarlo", "run_simulate", "simulate"]


@with_keys(SimulateOptions, Behavior)
def simulate(
    out: str | Path,
    *,
    persons: int = 50_000,
    years: int | None = None,
    seed: int = 0,
    tax: TaxLayers = "sample",
    format: Literal["parquet", "csv"] = "parquet",
    text_ids: bool = False,
    **behavior: "Unpack[typed.SimulateKeys]",
) -> Path:
    """Write a simulated register, its schedules and a study file into the folder `out`, and return the study file.

    `tax` is `"sample"`, one of the presets `"DK"`, `"DKi"`, `"DKd"` and `"SW"`, or your own schedules.
    `behavior` sets the model, as in `elasticity=0.3`. The listed defaults are those under the presets and your own
    schedules; `"sample"` has others.
    """
    keys = {"persons": persons, "years": years, "seed": seed, "format": format, "text_ids": text_ids}
    return run_simulate(Path(out), keys, tax, behavior)


@with_keys(MonteCarloOptions, Behavior)
def montecarlo(
    *,
    tax: TaxLayers = None,
    study: str | Path | None = None,
    like: str | Path | None = None,
    estimators: str | Sequence[str] = (),
    elasticity: float | Sequence[float] = (),
    replications: int = 200,
    persons: int | None = None,
    years: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    **behavior: "Unpack[typed.MontecarloKeys]",
) -> MonteCarlo:
    """The bias, spread and coverage of estimators on simulated registers.

    `tax` and `behavior` are as in `simulate`. The estimators are the analyses of `study`, by default of the study that
    `simulate` writes. With `like`, a study file, this is the design check on that study's own register and schedules.
    """
    keys = {"persons": persons, "years": years, "seed": seed, "replications": replications}
    given = {"elasticity": elasticity, "estimators": estimators, **keys}
    paths = [None if path is None else Path(path) for path in (study, like, out)]
    with Machine(threads, None, scheduler, executor).open() as workers:
        return run_montecarlo(given, tax, behavior, workers, *paths)


def run_simulate(
    out: Path, keys: Mapping[str, Any], tax: TaxLayers, behavior: Mapping[str, Any], progress: Progress | None = None
) -> Path:
    options = SimulateOptions.parse(dict(keys))
    return write_economy(_economy(tax, options.years).behaving(**behavior), options, out, progress)


def run_montecarlo(
    keys: Mapping[str, Any],
    tax: TaxLayers,
    behavior: Mapping[str, Any],
    workers: Workers,
    study: Path | None = None,
    like: Path | None = None,
    out: Path | None = None,
) -> MonteCarlo:
    options = MonteCarloOptions.parse(dict(keys))
    if like and (study or tax is not None):
        raise StudyError("The design check takes its tax and its estimators from the `like` study. Give no other.")
    with ExitStack() as stack:
        draft = stack.enter_context(replacing(out / "release")) if out else None
        if like:
            store = stack.enter_context(_scratch(out / "microdata", workers)) if out else Store()
            result = design_check(like, options, behavior, workers, store)
        else:
            economy = _economy("sample" if tax is None else tax, options.years).behaving(**behavior)
            result = monte_carlo(economy, load_study(study) if study else None, options, workers)
        if draft:
            write_result(result, draft)
    return result


@contextmanager
def _scratch(folder: Path, workers: Workers) -> Iterator[Store]:
    """People's rows stay under `microdata/`, as in a run, and only while they are needed."""
    folder.mkdir(exist_ok=True)
    try:
        with TemporaryDirectory(dir=folder.resolve(), ignore_cleanup_errors=True) as name:
            workers.require_visible([Path(name)])
            yield Store(Path(name))
    finally:
        with suppress(OSError):
            folder.rmdir()


def _economy(tax: TaxLayers, years: int | None) -> Economy:
    if isinstance(tax, str) and tax in NAMES:
        return named_economy(tax, years)
    if isinstance(tax, str) and not Path(tax).suffix:
        raise StudyError(f"The tax '{tax}' is neither a schedule file nor one of {', '.join(NAMES)}.")
    return own_economy(tax_options(tax), years)
