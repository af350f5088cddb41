import os
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial

import polars as pl
import psutil
import pytest

from eti_panel.engine import contracts
from eti_panel.engine.crew import Crew
from eti_panel.engine.machine import Machine
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError


@pytest.fixture
def crew():
    with Crew() as crew:
        crew.grow(1)
        yield crew


def test_both_processes_take_tasks_and_results_keep_their_order(crew):
    helper = crew.submit_there(os.getpid).result()
    assert helper != os.getpid() == crew.submit_here(os.getpid).result()
    held = threading.Event()
    crew.submit_here(held.wait)
    try:
        assert crew.submit(os.getpid).result() == helper
    finally:
        held.set()
    workers = Workers(slots=2, crew=crew).with_helpers(1)
    for base in (2, 3):
        assert list(workers.map(partial(pow, base), range(50))) == [base**power for power in range(50)]


def test_an_error_is_raised_here_and_the_helper_prints_nothing(capfd):
    with Crew() as crew:
        crew.grow(1)
        with pytest.raises(ValueError, match="4711"):
            crew.submit_there(partial(int, "id 4711")).result()
        assert crew.submit_there(os.getpid).result() != os.getpid()
    assert capfd.readouterr() == ("", "")


def test_what_cannot_travel_runs_here(crew):
    assert crew.submit_there(lambda: os.getpid()).result() == os.getpid()
    assert not crew.submit_there(threading.Lock).result().locked()
    assert crew.submit_there(os.getpid).result() != os.getpid()


def test_the_tasks_of_a_killed_helper_run_here(crew):
    helper = psutil.Process(crew.submit_there(os.getpid).result())
    helper.suspend()
    waiting = [crew.submit_there(os.getpid) for _ in range(3)]
    helper.kill()
    assert [future.result() for future in (*waiting, crew.submit_there(os.getpid))] == [os.getpid()] * 4


def test_no_future_is_left_waiting_when_a_run_is_cut_short(crew):
    crew.submit_there(os.getpid).result()
    left = [crew.submit_there(partial(time.sleep, 600)) for _ in range(3)]
    crew.shutdown()
    assert all(isinstance(own.exception(timeout=60), CancelledError) for own in (*left, crew.submit(os.getpid)))


def test_a_helper_in_mid_task_ends_with_its_killed_parent(tmp_path):
    script = f"""
import functools, os, time
from eti_panel.engine.crew import Crew
crew = Crew()
crew.grow(1)
print(crew.submit_there(os.getpid).result(), flush=True)
crew.submit_there(functools.partial(exec, "open({str(tmp_path / "busy")!r}, 'w'); import time; time.sleep(600)", {{}}))
time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        try:
            helper = psutil.Process(int(parent.stdout.readline()))
            while not (tmp_path / "busy").exists():
                time.sleep(0.01)
        finally:
            parent.kill()
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while helper.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.mark.parametrize(
    ("memory", "input_bytes", "on_crew"),
    [(None, 10**6, False), (None, 10**9, True), ("2GB", 10**9, True), ("1.5GB", 10**9, False)],
)
def test_helpers_are_for_large_inputs_and_must_fit_the_limit(memory, input_bytes, on_crew):
    with Crew() as crew, Machine(2, memory, crew=crew).open() as workers:
        assert workers.with_helpers_for(input_bytes).on_crew == on_crew


def test_a_helper_runs_neither_the_main_script_nor_files_of_the_working_directory(tmp_path):
    (tmp_path / "cwd").mkdir()
    for name in ("select", "pickle", "signal"):
        (tmp_path / "cwd" / f"{name}.py").write_text("open('imported', 'w')")
    (tmp_path / "unguarded.py").write_text("""
import multiprocessing, os
from eti_panel.engine.crew import Crew
open("runs", "a").write("x")
with Crew() as crew:
    crew.grow(1)
    assert crew.submit_there(os.getpid).result() != os.getpid()
multiprocessing.set_start_method("spawn")
""")
    subprocess.run([sys.executable, tmp_path / "unguarded.py"], cwd=tmp_path / "cwd", check=True)
    assert (tmp_path / "cwd" / "runs").read_text() == "x"
    assert not (tmp_path / "cwd" / "imported").exists()


def test_what_a_task_prints_is_not_taken_for_its_answer(crew):
    assert crew.submit_there(partial(os.write, 1, b"noise")).result(timeout=60) == 5


def test_a_helper_enforces_contracts_without_loading_pandas(crew):
    def loaded(module):
        return workers.in_helper(partial(eval, f"{module!r} in __import__('sys').modules", {}))

    def enforce(index):
        prices = pl.DataFrame({"year": [2000], "index": [index]})
        workers.in_helper(partial(contracts.enforce, "prices", prices, "It"))

    workers = Workers(crew=crew)
    enforce(1.0)
    assert (loaded("pandera.polars"), loaded("pandas")) == (True, False)
    with pytest.raises(DataError, match="'index' must be"):
        enforce(-1.0)
    workers.in_helper(partial(exec, "import pandas", {}))
    assert loaded("pandas")
    with pytest.raises(DataError, match="'index' must be"):
        enforce(-2.0)
