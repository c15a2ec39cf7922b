import os
from threading import Barrier

import pytest

from lipgraph.execute.runner import ThreadRunner

CORES = os.sched_getaffinity(0) if hasattr(os, "sched_setaffinity") else set()
pytestmark = pytest.mark.skipif(len(CORES) < 2, reason="threads cannot be placed")


def affinities(workers):
    """Of each thread of a pool, while it runs a task."""
    everyone, found = Barrier(workers, timeout=60), []

    def job(item, poll):
        everyone.wait()
        return os.sched_getaffinity(0)

    ThreadRunner(workers).each("test", job, range(workers), lambda index, result: found.append(result))
    return found


@pytest.fixture
def moves(monkeypatch):
    asked, real = [], os.sched_setaffinity
    monkeypatch.setattr(os, "sched_setaffinity", lambda pid, cores: (asked.append(cores), real(pid, cores)))
    return asked


def test_a_full_pool_starts_on_every_core_and_pins_nothing(moves):
    assert affinities(len(CORES)) == [CORES] * len(CORES)
    assert sorted(core for cores in moves if len(cores) == 1 for core in cores) == sorted(CORES)
    assert os.sched_getaffinity(0) == CORES


def test_a_pool_of_another_size_is_left_to_the_system(moves):
    assert affinities(len(CORES) + 1) == [CORES] * (len(CORES) + 1)
    assert not moves


def test_tasks_run_where_moving_is_forbidden(monkeypatch):
    def forbidden(pid, cores):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setaffinity", forbidden)
    assert affinities(len(CORES)) == [CORES] * len(CORES)
