"""Load a slow library while the workers are busy."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module


@contextmanager
def importing(module: str) -> Iterator[None]:
    """Tasks leave the interpreter free much of the time, so an import beside them costs half of its own."""
    with ThreadPoolExecutor(1) as side:
        side.submit(import_module, module)
        yield
