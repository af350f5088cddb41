import threading
import time

import pytest

from eti_panel.engine import process, workers
from eti_panel.engine.machine import Machine, local_plan
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError


@pytest.mark.parametrize(("memory", "message"), [("100MB", "too small.*at least"), ("plenty", "such as 2GB")])
def test_an_unusable_limit_is_refused(memory, message):
    with pytest.raises(StudyError, match=message), Machine(memory=memory).open():
        pass


def test_the_least_limit_that_the_refusal_names_is_accepted():
    with pytest.raises(StudyError) as caught, Machine(memory="1MB").open():
        pass
    with Machine(threads=8, memory=str(caught.value).split()[-1].rstrip(".")).open() as opened:
        assert opened.slots == 1


def test_a_limit_caps_the_partitions_of_a_huge_register():
    with Machine(threads=4, memory="2 GiB").open() as limited, Machine(threads=4).open() as free:
        assert limited.sized_for(10**12).partition_bytes * 4 * 8 < 2**31
        assert free.sized_for(10**12).partition_bytes > limited.sized_for(10**12).partition_bytes


def test_results_keep_their_order_and_an_error_waits_for_running_tasks():
    started, ended = set(), set()

    def task(number):
        started.add(number)
        time.sleep(0.03 if number % 2 else 0.001)
        ended.add(number)
        return 1 // (number - 6)

    with Machine(threads=3).open() as opened:
        assert list(opened.map(task, range(6))) == [1 // (number - 6) for number in range(6)]
        with pytest.raises(ZeroDivisionError):
            list(opened.map(task, range(6, 40)))
        assert started == ended


def test_a_limit_takes_workers_away_before_it_cuts_partitions():
    plan = local_plan(128, 8 * 10**9)
    assert 8 <= plan.slots < 16 and plan.partition_bytes == Workers.partition_bytes
    assert 0 < plan.processes < plan.slots
    small = local_plan(128, 800 * 10**6)
    assert small.slots == 1 and small.partition_bytes < Workers.partition_bytes


@pytest.mark.parametrize(("allowed", "asked", "slots"), [(128, None, 16), (3, None, 3), (128, 40, 40)])
def test_a_large_server_is_not_taken_whole_unless_asked(monkeypatch, allowed, asked, slots):
    monkeypatch.setattr("loky.cpu_count", lambda: allowed)
    monkeypatch.setattr("eti_panel.engine.machine.memory_limit", lambda: None)
    with Machine(asked).open() as opened:
        assert opened.slots == slots


def test_no_more_workers_start_than_there_are_tasks(monkeypatch):
    sizes, before = [], threading.active_count()
    with Machine(threads=64).open() as opened:
        monkeypatch.setattr(workers, "_process_pool", lambda size: sizes.append(size) or opened.executor)
        assert list(opened.on_processes().map(abs, [-1, -2, -3])) == [1, 2, 3]
        assert sizes == [3] and threading.active_count() <= before + 3


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "3000000000"}, 3 * 10**9),
        ("4:memory:/docker/x\n3:cpu:/", {"memory/memory.limit_in_bytes": "2000000000"}, 2 * 10**9),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, None),
        ("0::/", {}, None),
    ],
)
def test_a_containers_memory_limit_is_found(tmp_path, membership, files, limit):
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert process.memory_limit(tmp_path) == limit


def test_a_containers_limit_shapes_the_plan_as_the_flag_does(monkeypatch):
    monkeypatch.setattr("eti_panel.engine.machine.memory_limit", lambda: 2 * 10**9)
    with Machine(threads=16).open() as opened, Machine(threads=16, memory="64GB").open() as asked_too_much:
        assert opened.slots == asked_too_much.slots == 2 and opened.memory == 2 * 10**9
