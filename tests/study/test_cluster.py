"""A real cluster of two worker processes on this machine's loopback address."""

import io
import json
import multiprocessing
import os
import pickle
import socket
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

import eti_panel as eti
from benchmarks.labor_supply import STUDY as LABOR_SUPPLY
from eti_panel.engine import workers
from eti_panel.engine.machine import Machine
from eti_panel.errors import StudyError
from eti_panel.study.run import run_study
from replication import job_choice_world as world
from tests.support import assert_same, read_results, run_text, with_pid

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        # Dask would go on calling a killed worker for 30 s.
        dask.config.set({"distributed.comm.timeouts.connect": "4s"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path_factory.mktemp("dask")),
            env={"POLARS_MAX_THREADS": "1"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def run_on(machine, folder, progress=None, partition_bytes=20_000):
    with machine.open(progress) as opened:
        run_study(folder / "study.toml", folder / "far", replace(opened, partition_bytes=partition_bytes))
    return read_results(folder / "far")


def test_a_worker_killed_in_mid_run_changes_nothing(tmp_path, study, client):
    expected = run_text(tmp_path, study)
    victims = list(client.run(os.getpid).values())[:1]

    def kill(label, done, total):
        if label == "Linking years" and done == 1 and victims:
            assert total > 5
            psutil.Process(victims.pop()).kill()

    found = run_on(Machine(scheduler=client.scheduler.address), tmp_path, kill)
    assert not victims
    assert_same(found, expected)
    far, near = (pl.read_parquet(tmp_path / out / "microdata/panel").sort("pid", "year") for out in ("far", "out"))
    assert_frame_equal(far, near, rel_tol=1e-9)
    client.wait_for_workers(2, timeout=60)


ALL_KINDS = """
[register]
files = "register.parquet"
id = "pid"
income = "income"

[[tax]]
schedule = "schedule.csv"
by = "region"

[panel]
span = 1
cell = "region"

[[iv]]
name = "iv"
instrument = "cell"

[[bunching]]
name = "bunching"
bracket = -1
width = 2000
range = [-20, 20]
draws = 20

[[indirect]]
name = "indirect"
noise = 0
distribution = "normal"
where = "region = 1"

[[budget_set]]
name = "budget_set"
nonlabor_income = "other_income"
degree = 1
"""


@pytest.fixture
def all_kinds(tmp_path):
    """The results of one thread."""
    rng = np.random.default_rng(0)
    rows = [
        (year, region, lower, low + rng.integers(0, 15) / 100)
        for year in range(2000, 2004)
        for region in (1, 2, 3)
        for lower, low in ((0, 0.2), (150_000, 0.45))
    ]
    pl.DataFrame(rows, ["year", "region", "lower", "rate"], orient="row").write_csv(tmp_path / "schedule.csv")
    eti.simulate(tmp_path / "people", persons=3000, tax={"schedule": tmp_path / "schedule.csv", "by": "region"})
    people = (
        eti.read_register(
            tmp_path / "people" / "income_{year}.parquet",
            id="pid",
            income="income",
            link={"files": tmp_path / "people" / "persons.parquet", "on": "pid"},
        )
        .lazy()
        .collect()
    )
    people.with_columns(other_income=rng.uniform(0, 5e4, people.height)).write_parquet(tmp_path / "register.parquet")
    expected = run_text(tmp_path, ALL_KINDS, partition_bytes=200_000)
    assert [own["kind"] for own in expected["estimates"] if own["elasticity"]] == [
        "iv",
        "bunching",
        "indirect",
        "budget_set",
    ]
    return expected


def test_every_kind_of_analysis_gives_the_single_machines_results(tmp_path, client, all_kinds):
    found = run_on(Machine(scheduler=client.scheduler.address), tmp_path, partition_bytes=200_000)
    assert_same(found, all_kinds)


class Tables(pickle.Pickler):
    def __init__(self, columns):
        super().__init__(io.BytesIO())
        self.columns = columns

    def persistent_id(self, item):
        # Binned means carry the names of the columns that they average.
        if isinstance(item, pl.DataFrame) and "bin" not in item:
            self.columns.update(item.columns)


class InAnotherProcess(Executor):
    """Sends every task to a process, and notes the columns of the tables that come back."""

    def __init__(self, pool):
        self.pool, self.columns = pool, set()

    def submit(self, task, item):
        pid, result = self.pool.submit(with_pid, task, item).result()
        assert pid != os.getpid()
        Tables(self.columns).dump(result)
        future = Future()
        future.set_result(result)
        return future


def test_another_process_can_do_every_task_and_returns_no_rows(tmp_path, all_kinds):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        executor = InAnotherProcess(pool)
        assert_same(run_on(Machine(executor=executor), tmp_path, partition_bytes=200_000), all_kinds)
    assert "region" in executor.columns
    assert not executor.columns & {"pid", "income", "other_income", "log_income"}


def test_labor_supply_gives_the_single_machines_results(tmp_path, client):
    rng = np.random.default_rng(0)
    world.register(world.population(1500, rng), rng).write_parquet(tmp_path / "register.parquet")
    world.schedule().write_csv(tmp_path / "schedule.csv")
    world.price_index().write_csv(tmp_path / "prices.csv")
    keys = world.KEYS | {"reform_year": 2007, "bootstrap": 10, "draws": 3}
    expected = run_text(tmp_path, LABOR_SUPPLY + "".join(f"{key} = {json.dumps(own)}\n" for key, own in keys.items()))
    assert expected["estimates"][0]["elasticity"]
    found = run_on(Machine(scheduler=client.scheduler.address), tmp_path, partition_bytes=120_000)
    assert_same(found, expected)


def test_monte_carlo_gives_the_single_machines_results(client):
    keys = {"tax": "DK", "estimators": "lag1", "persons": 500, "replications": 6}
    assert_frame_equal(
        eti.montecarlo(**keys, scheduler=client.scheduler.address).draws, eti.montecarlo(**keys).draws, rel_tol=1e-9
    )


def test_a_worker_that_cannot_see_the_files(tmp_path, study, client):
    def blind():
        Path.seeing, Path.exists = Path.exists, lambda path, **keys: path.name != "prices.csv" and path.seeing(**keys)

    def heal():
        Path.exists = Path.seeing

    one = list(client.nthreads())[:1]
    client.run(blind, workers=one)
    try:
        with pytest.raises(StudyError, match=r"A worker cannot see .*prices\.csv"):
            eti.run(tmp_path / "study.toml", tmp_path / "far", scheduler=client.scheduler.address)
    finally:
        client.run(heal, workers=one)


def test_workers_with_other_versions_are_refused(tmp_path, study, client, monkeypatch):
    monkeypatch.setattr("eti_panel.engine.cluster.code_fingerprint", os.getpid)
    with pytest.raises(StudyError, match="other versions"):
        eti.run(tmp_path / "study.toml", tmp_path / "far", scheduler=client.scheduler.address)


def test_an_unreachable_scheduler(tmp_path, study, monkeypatch):
    monkeypatch.setattr("eti_panel.engine.cluster.CONNECT_SECONDS", 0.3)
    # The test holds the port without listening, so nothing else can be there.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(StudyError, match="cannot be reached"):
            eti.run(tmp_path / "study.toml", tmp_path / "far", scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))]
)
def test_any_executor_will_do(tmp_path, study, pool):
    with pool() as executor:
        found = run_on(Machine(executor=executor), tmp_path)
    assert_same(found, run_text(tmp_path, study))


@pytest.mark.parametrize("calculator", [False, True])
def test_many_cores_estimate_in_processes_unless_there_is_a_calculator(tmp_path, study, monkeypatch, calculator):
    (tmp_path / "law.py").write_text("def tax(f):\n    return f['income'] * f['region'] * (f['year'] % 3) / 20\n")
    text = study.replace('schedule = "schedule.csv"', 'calculator = "law:tax"') if calculator else study
    expected, sent = run_text(tmp_path, text), []
    start_pool = workers._process_pool
    monkeypatch.setattr(workers, "_process_pool", lambda size: sent.append(size) or start_pool(1))
    assert_same(run_on(Machine(threads=8), tmp_path), expected)
    assert bool(sent) != calculator
