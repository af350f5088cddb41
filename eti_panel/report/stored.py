"""`results.json`: written by every run, and opened by every later version."""

import json
from pathlib import Path
from typing import Any

from eti_panel import __version__
from eti_panel.errors import DataError
from eti_panel.report.estimate import COMMON, Estimate, Step
from eti_panel.report.results import Results

FORMAT = 1
_OURS = (*COMMON, "withheld", "sample")


def results_json(results: Results) -> str:
    stored = {
        "format": FORMAT,
        "version": __version__,
        "sample": results.sample,
        "estimates": [{key: getattr(own, key) for key in _OURS} | dict(own.fields) for own in results],
        "linkage": results.linkage,
        "warnings": results.data_warnings,
        "disclosure": results.disclosure,
    }
    return json.dumps(stored, indent=1, allow_nan=False) + "\n"


def read_results(path: str | Path) -> Results:
    """Open a `results.json`, or the output or release folder that holds one. Tables and bins stay in their files."""
    path = Path(path)
    if path.is_dir():
        path = (path / "release" if (path / "release").is_dir() else path) / "results.json"
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        if stored["format"] > FORMAT:
            raise DataError(f"{path} has format {stored['format']}, from a later eti-panel. Upgrade to open it.")
        return Results(
            tuple(map(_estimate, stored["estimates"])),
            _steps(stored),
            stored.get("linkage", {}),
            tuple(stored.get("warnings", ())),
            stored.get("disclosure"),
        )
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise DataError(f"{path} is not a results.json of eti-panel, or is damaged.") from None


def _estimate(stored: dict[str, Any]) -> Estimate:
    common = {key: stored[key] for key in COMMON}
    common.update(ci=common["ci"] and tuple(common["ci"]), warnings=tuple(common["warnings"]))
    return Estimate(
        **common,
        withheld=stored.get("withheld", False),
        fields={key: value for key, value in stored.items() if key not in _OURS},
        sample=_steps(stored),
    )


def _steps(stored: dict[str, Any]) -> tuple[Step, ...]:
    return tuple(Step(step=own["step"], rows=own["rows"]) for own in stored.get("sample", ()))
