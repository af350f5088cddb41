"""`eti-panel simulate` and `eti-panel montecarlo` from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from eti_panel.api.tables import TaxLayers
from eti_panel.engine.workers import Progress
from eti_panel.errors import StudyError
from eti_panel.options.simulation import SimulateOptions
from eti_panel.options.tax import TaxOptions
from eti_panel.simulation.catalog import NAMES, named_economy, own_economy
from eti_panel.simulation.economy import Economy
from eti_panel.simulation.write import write_economy


def simulate(
    out: str | Path,
    *,
    persons: int = 50_000,
    years: int | None = None,
    seed: int = 0,
    tax: TaxLayers = "sample",
    format: Literal["parquet", "csv"] = "parquet",
    text_ids: bool = False,
    **behavior: Any,
) -> Path:
    """Write a simulated register, its schedules and a study file into the folder `out`, and return the study file.

    `tax` is `"sample"`, one of the presets `"DK"`, `"DKi"`, `"DKd"` and `"SW"`, or your own schedules.
    `behavior` sets the model, as in `elasticity=0.3`.
    """
    keys = {"persons": persons, "years": years, "seed": seed, "format": format, "text_ids": text_ids}
    return run_simulate(Path(out), keys, tax, behavior)


def run_simulate(
    out: Path, keys: Mapping[str, Any], tax: TaxLayers, behavior: Mapping[str, Any], progress: Progress | None = None
) -> Path:
    options = SimulateOptions.parse(dict(keys))
    return write_economy(_economy(tax, options.years).behaving(**behavior), options, out, progress)


def _economy(tax: TaxLayers, years: int | None) -> Economy:
    if isinstance(tax, str) and tax in NAMES:
        return named_economy(tax, years)
    if isinstance(tax, str) and not Path(tax).suffix:
        raise StudyError(f"The tax '{tax}' is neither a schedule file nor one of {', '.join(NAMES)}.")
    listed = isinstance(tax, list | tuple) and all(isinstance(layer, Mapping) for layer in tax)
    layers = [
        dict(layer) if isinstance(layer, Mapping) else {"schedule": layer} for layer in (tax if listed else [tax])
    ]
    return own_economy([TaxOptions.parse(layer) for layer in layers], years)
