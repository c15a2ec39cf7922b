"""Real worker processes on loopback."""

import os
import signal
import time
from contextlib import closing
from pathlib import Path

import dask
import numpy as np
import pytest
import tifffile
from scenes import graph, scene

import lipgraph
from lipgraph import node
from lipgraph.execute import cluster
from lipgraph.execute.cluster import ClusterRunner
from lipgraph.execute.settings import Settings
from lipgraph.plugins import catalog

distributed = pytest.importorskip("distributed")
IMAGE = np.tile(scene(shape=(512, 512)), (3, 4))


@pytest.fixture(scope="module")
def address():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        yield local.scheduler_address


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", IMAGE, tile=(256, 256), compression="zstd")


def assert_same_as_here(name, **options):
    lipgraph.run(name, "in.tif", "here.tif", **options)
    assert (tifffile.imread("here.tif") == tifffile.imread("there.tif")).all()


@pytest.mark.parametrize(("name", "params"), [("fuzzy", {}), ("lowpass", {"cutoff": 900})])
def test_the_current_client_gives_the_same_pixels_and_carries_none(address, name, params):
    with distributed.Client(address), distributed.get_task_stream() as stream:
        lipgraph.run(name, "in.tif", "there.tif", params=params, chunk=512, compress="deflate")
    assert 0 < sum(task["nbytes"] for task in stream.data) < IMAGE.nbytes / 10
    assert_same_as_here(name, params=params, chunk=512)


def test_a_stack_of_small_planes(address, cli):
    tifffile.imwrite("in.tif", IMAGE.reshape(48, 256, 256), photometric="minisblack")
    assert cli("run", "fuzzy", "in.tif", "there.tif", "--scheduler", address).status == 0
    assert_same_as_here("fuzzy")


def test_a_worker_that_cannot_see_a_file_is_reported(address):
    # A relative path names different places here and on the workers, as unshared storage does.
    with (
        distributed.Client(address) as client,
        pytest.raises(lipgraph.UsageError, match=r"worker .* cannot see in\.tif"),
    ):
        ClusterRunner(client, None, owned=False).check_workers([], [Path("in.tif")])


def test_a_worker_killed_mid_run_changes_nothing(address, tmp_path, monkeypatch):
    here, log = os.getpid(), tmp_path / "blocks"

    @node.area(reach=0)
    def fatal(image: node.Image) -> node.Image:
        with log.open("a") as file:
            file.write(".")
        if os.getpid() != here and log.stat().st_size >= 17 and not log.with_name("killed").exists():
            log.with_name("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return image

    fatal.__module__ = "__main__"
    monkeypatch.setitem(catalog().nodes, "fatal", fatal._lipgraph_op)
    risky = graph(seen=("fatal", "image"), out=("graph", "seen", {"use": "fuzzy"}))
    lipgraph.run(risky, "in.tif", "there.tif", scheduler=address, chunk=512)
    assert (tmp_path / "killed").exists()
    assert_same_as_here(risky, chunk=512)


@pytest.fixture
def in_process():
    options = {"n_workers": 1, "threads_per_worker": 4, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(**options, host="127.0.0.1", dashboard_address=None) as local:
        yield local
        with dask.config.set({"distributed.comm.timeouts.connect": 0.2}):  # The scheduler may be gone.
            local.close()


def runner_on(local, progress=None):
    return closing(cluster.cluster_runner(Settings(scheduler=local.scheduler_address), progress))


def test_a_worker_runs_no_more_tasks_at_once_than_the_memory_allows(in_process):
    def job(item, poll):
        start = time.monotonic()
        time.sleep(0.02)
        return start, time.monotonic()

    spans = {}
    with runner_on(in_process) as runner:
        runner.limited_to(2).each("", job, range(12), spans.__setitem__)
    assert max(sum(start <= moment < stop for start, stop in spans.values()) for moment, _ in spans.values()) <= 2


@pytest.mark.parametrize(("lost", "naming"), [("workers", "lost all its workers"), ("scheduler", "is gone")])
@pytest.mark.filterwarnings("ignore:.*waiting 0 s")
def test_a_lost_cluster_ends_the_run(in_process, monkeypatch, lost, naming):
    def lose(index, result):
        in_process.scale(0) if lost == "workers" else in_process.sync(in_process.scheduler.close)

    monkeypatch.setattr(cluster, "_RESTART", 0)
    with runner_on(in_process) as runner, pytest.raises(lipgraph.LipgraphError, match=naming):
        runner.each("", lambda item, poll: time.sleep(0.1), range(200), lose)


@pytest.mark.filterwarnings("ignore:.*waiting 0 s")
def test_a_result_that_is_lost_with_the_last_worker_ends_the_run(in_process, monkeypatch):
    def lost_once_finished(futures):
        futures[0].client.gather(futures)
        in_process.sync(in_process.workers[0].close)
        yield futures

    monkeypatch.setattr(cluster, "_RESTART", 0)
    with runner_on(in_process) as runner, pytest.raises(lipgraph.LipgraphError, match="lost all its workers"):
        monkeypatch.setattr(runner, "_completed", lost_once_finished)
        runner.each("", lambda item, poll: item, range(2), print)
