"""`results.json`: written by every run, and opened by every later version."""

import json
from pathlib import Path
from typing import Any

from eti_panel import __version__
from eti_panel.errors import DataError
from eti_panel.report.estimate import Estimate
from eti_panel.report.reported import Step
from eti_panel.report.results import Results

FORMAT = 1
_COMMON = ("name", "kind", "group", "elasticity", "se", "ci", "n", "warnings")
_ALWAYS = (*_COMMON, "withheld", "sample")
_IF_ANY = ("title", "note", "specification", "rests_on", "regression", "labels", "value_labels", "table_only")


def results_json(results: Results) -> str:
    stored = {
        "format": FORMAT,
        "version": __version__,
        "sample": results.sample,
        "estimates": list(map(_entry, results)),
        "linkage": results.linkage,
        "warnings": results.data_warnings,
        "disclosure": results.disclosure,
    }
    return json.dumps(stored, indent=1, allow_nan=False) + "\n"


def _entry(estimate: Estimate) -> dict[str, Any]:
    words = {key: getattr(estimate, key) for key in _IF_ANY if getattr(estimate, key)}
    return {key: getattr(estimate, key) for key in _ALWAYS} | dict(estimate.fields) | words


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
    common = {key: stored[key] for key in (*_COMMON, *(key for key in _IF_ANY if key in stored))}
    common.update(ci=common["ci"] and tuple(common["ci"]), warnings=tuple(common["warnings"]))
    common["rests_on"] = tuple(stored.get("rests_on", ()))
    return Estimate(
        **common,
        withheld=stored.get("withheld", False),
        fields={key: value for key, value in stored.items() if key not in (*_ALWAYS, *_IF_ANY)},
        sample=_steps(stored),
    )


def _steps(stored: dict[str, Any]) -> tuple[Step, ...]:
    return tuple(Step(step=step["step"], rows=step["rows"]) for step in stored.get("sample", ()))
