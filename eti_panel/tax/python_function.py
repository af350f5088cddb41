"""A user's Python function as a calculator."""

import importlib
import sys
import threading
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.options.tax import FunctionName

ROW, TAX = "row", "tax"
_PROBE = 32
_loading = threading.Lock()


@dataclass(frozen=True)
class PythonFunction:
    """Calls the function with a key, `row`, and puts its answer back in the rows' order."""

    function: FunctionName | Callable[..., Any]

    @property
    def label(self) -> str:
        given = self.function
        name = (
            f"{given.module}:{given.function}"
            if isinstance(given, FunctionName)
            else getattr(given, "__name__", "function")
        )
        return f"The calculator {name}"

    def load(self) -> Callable[..., Any]:
        if not isinstance(self.function, FunctionName):
            return self.function
        path = module_file(self.function)
        try:
            with _loading:
                module = _run(path, path.read_bytes()) if path else importlib.import_module(self.function.module)
        except (Exception, SystemExit) as error:
            raise StudyError(f"{self.label} cannot be imported: {type(error).__name__}: {error}") from None
        found: Callable[..., Any] | None = getattr(module, self.function.function, None)
        if not callable(found):
            raise StudyError(f"{self.label}: the module has no function of that name.")
        return found

    def __call__(self, rows: pl.DataFrame) -> Floats:
        due, keyed = self._ask(rows)
        if not keyed and rows.height > 1:
            # Without a key, only a second call on other rows in another order can show that the order was kept.
            probe = np.random.default_rng(0).choice(rows.height, min(_PROBE, rows.height), replace=False)
            if not np.allclose(self._ask(rows[probe])[0], due[probe], rtol=1e-9, equal_nan=True):
                raise StudyError(
                    f"{self.label} reorders its rows, or a row's tax depends on other rows. "
                    f"Return a frame with the columns '{ROW}' and '{TAX}', so that the answers can be matched."
                )
        return due

    def _ask(self, rows: pl.DataFrame) -> tuple[Floats, bool]:
        function = self.load()
        try:
            answer = function(rows.with_row_index(ROW))
            answer = answer.collect() if isinstance(answer, pl.LazyFrame) else answer
        except (Exception, SystemExit) as error:
            # Its message may quote a person's values.
            place = traceback.extract_tb(error.__traceback__)[:2][-1]
            failure = f"{type(error).__name__} at {Path(place.filename).name}, line {place.lineno}"
        else:
            return self._in_order(answer, rows.height)
        raise StudyError(f"{self.label} raised {failure}. It gets a Polars frame with {', '.join(rows.columns)}.")

    def _in_order(self, answer: Any, rows: int) -> tuple[Floats, bool]:
        names = list(getattr(answer, "column_names", getattr(answer, "columns", ())))
        if names and TAX not in names:
            raise StudyError(f"{self.label} returned a frame without the column '{TAX}'.")
        due = np.asarray(answer[TAX] if names else answer)
        if due.ndim != 1 or due.dtype.kind not in "iuf":
            raise StudyError(f"{self.label} must return one number for each row: a frame, a series or an array.")
        if due.dtype.kind == "f" and due.dtype.itemsize < 8:
            raise StudyError(f"{self.label} answers in single precision, too coarse for a marginal rate. Use Float64.")
        if len(due) != rows:
            raise StudyError(f"{self.label} dropped or added rows. It must answer once for each row.")
        if ROW not in names:
            return due.astype(float), False
        key = np.asarray(answer[ROW])
        order = np.argsort(key)
        if not np.array_equal(key[order], np.arange(rows)):
            raise StudyError(f"{self.label} changed or repeated the key '{ROW}'. It must answer once for each row.")
        return due.astype(float)[order], True


def module_file(name: FunctionName) -> Path | None:
    path = name.base.joinpath(*name.module.split(".")).with_suffix(".py")
    return path if path.is_file() else None


@lru_cache(maxsize=8)
def _run(path: Path, source: bytes) -> types.ModuleType:
    """Keyed on the text, so that an edited file is never served from an earlier import."""
    module = types.ModuleType(f"eti_panel_calculator_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    finally:
        sys.path.remove(str(path.parent))
    return module
