"""Estimate the elasticity of taxable income from yearly tax registers.

The names in `__all__` are the public interface; the modules below this one are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eti_panel.errors import DataError, EstimationError, EtiError, StudyError
from eti_panel.methods import KINDS as _KINDS

if TYPE_CHECKING:
    from eti_panel.api.analyses import *  # noqa: F403
    from eti_panel.api.analyses import table
    from eti_panel.api.main_job import run
    from eti_panel.api.preparation import init, validate
    from eti_panel.api.simulation import MonteCarlo, montecarlo, simulate
    from eti_panel.api.tables import Panel, Register, build_panel, read_panel, read_register
    from eti_panel.report.estimate import Estimate
    from eti_panel.report.results import Results
    from eti_panel.report.stored import read_results
    from eti_panel.study.validate.problems import Validation

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "Estimate",
    "EstimationError",
    "EtiError",
    "MonteCarlo",
    "Panel",
    "Register",
    "Results",
    "StudyError",
    "Validation",
    "build_panel",
    "init",
    "montecarlo",
    "read_panel",
    "read_register",
    "read_results",
    "run",
    "simulate",
    "table",
    "validate",
]
__all__ += _KINDS

_HOMES = {
    "api.analyses": (*_KINDS, "table"),
    "api.main_job": ("run",),
    "api.tables": ("Panel", "Register", "build_panel", "read_panel", "read_register"),
    "api.preparation": ("init", "validate"),
    "study.validate.problems": ("Validation",),
    "api.simulation": ("MonteCarlo", "montecarlo", "simulate"),
    "report.estimate": ("Estimate",),
    "report.results": ("Results",),
    "report.stored": ("read_results",),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without the engines.
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
