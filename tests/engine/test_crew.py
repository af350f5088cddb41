import os
import subprocess
import sys
import threading
import time
from functools import partial

import psutil
import pytest

from eti_panel.engine.crew import Crew
from eti_panel.engine.machine import Machine
from eti_panel.engine.workers import Workers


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
        # The pipe closes once no process holds it.
        assert parent.communicate(timeout=60)[0] == b""
    assert not helper.is_running() or not helper.num_fds()


@pytest.mark.parametrize(
    ("memory", "input_bytes", "on_crew"),
    [(None, 10**6, False), (None, 10**9, True), ("2GB", 10**9, True), ("1.5GB", 10**9, False)],
)
def test_helpers_are_for_large_inputs_and_must_fit_the_limit(memory, input_bytes, on_crew):
    with Crew() as crew, Machine(2, memory, crew=crew).open() as workers:
        assert workers.sized_for(input_bytes).on_crew == on_crew
