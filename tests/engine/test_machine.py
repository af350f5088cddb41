import time

import pytest

from eti_panel.engine.machine import Machine
from eti_panel.errors import StudyError


@pytest.mark.parametrize(("memory", "message"), [("100MB", "too small.*at least"), ("plenty", "such as 2GB")])
def test_an_unusable_limit_is_refused(memory, message):
    with pytest.raises(StudyError, match=message), Machine(memory=memory).open():
        pass


def test_the_least_limit_that_the_refusal_names_is_accepted():
    with pytest.raises(StudyError) as caught, Machine(memory="1MB").open():
        pass
    with Machine(threads=8, memory=str(caught.value).split()[-1].rstrip(".")).open() as workers:
        assert workers.slots == 1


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

    with Machine(threads=3).open() as workers:
        assert list(workers.map(task, range(6))) == [1 // (number - 6) for number in range(6)]
        with pytest.raises(ZeroDivisionError):
            list(workers.map(task, range(6, 40)))
        assert started == ended
