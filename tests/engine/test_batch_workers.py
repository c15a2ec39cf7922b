"""How the small images of a batch share workers, memory, plans and kernels."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import cloudpickle
import numpy as np
import psutil
import pytest
from PIL import Image
from scenes import graph, scene

import lipgraph
from lipgraph import LipgraphError, LipgraphWarning, UsageError, node
from lipgraph.compile import segment
from lipgraph.execute import machine
from lipgraph.execute.program import carry_on
from lipgraph.execute.settings import Settings
from lipgraph.geometry import Rect
from lipgraph.graph import resolve
from lipgraph.plan import Coding, Facts, Target, compiling, make_plan
from lipgraph.plan.memory import LIBRARIES, LLVM, MB
from lipgraph.plan.terms import walk
from lipgraph.plugins import catalog
from lipgraph.runs.files import processes, workers
from lipgraph.runs.files.jobs import BatchJob
from lipgraph.runs.files.workers import LONG_BATCH
from lipgraph.runs.fingerprint import graph_digest
from lipgraph.runs.outputs.staging import Staging
from lipgraph.runs.plan_cache import cached_plan
from lipgraph.runs.shares import shares_of

PHOTO = scene(channels=3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("out").mkdir()


def picture(index):
    return PHOTO[index % 9 :, index % 11 :][: 40 + index % 7, : 60 - index % 5]


def pictures(count):
    items = [(Path(f"in/{index:03}.png"), Path(f"out/{index:03}.png")) for index in range(count)]
    for index, (source, _) in enumerate(items):
        Image.fromarray(picture(index)).save(source)
    return items


def job_for(name):
    return BatchJob(resolve(name, {}), "image", {}, Settings(workers=1), 1)


def written():
    return {path.name: np.array(Image.open(path)) for path in Path("out").glob("*.png")}


def assert_negatives(count):
    assert (found := written()).keys() == {f"{index:03}.png" for index in range(count)}
    assert all((found[f"{index:03}.png"] == ~picture(index)).all() for index in range(count))


def test_the_next_image_is_taken_while_one_is_synced_and_not_yet_named(monkeypatch):
    items, seal, reached = pictures(2), Staging.seal, threading.Event()

    def slow_seal(stage, result):
        assert reached.wait(30)
        assert not stage.target.exists()
        seal(stage, result)

    def in_turn():
        yield items[0]
        reached.set()
        yield items[1]

    monkeypatch.setattr(Staging, "seal", slow_seal)
    assert list(job_for("negative").write_small(in_turn(), carry_on)) == [(source, None) for source, _ in items]
    assert_negatives(2)


def test_a_process_writes_and_tells_what_a_thread_does():
    items, job = pictures(5), job_for("auto")
    items[1][0].write_text("no image")
    Path("out/003.wld").touch()

    def told(write):
        items[2][1].write_text("there already")
        with pytest.warns(LipgraphWarning) as notes:
            outcomes = [(source, isinstance(e, UsageError), str(e)) for source, e in write(iter(items), carry_on)]
        items[2][1].unlink()
        files = {path.name: path.read_bytes() for path in Path("out").glob("*.png")}
        for name in files:
            Path("out", name).unlink()
        return outcomes, [str(note.message) for note in notes], files

    expected = told(job.write_small)
    assert [is_mistake for _, is_mistake, _ in expected[0]] == [False, True, True, False, False]
    assert told(lambda *given: processes._supervise(processes._start(), job, *given)) == expected


def test_when_a_process_dies_only_its_images_at_hand_fail(monkeypatch):
    items, process = pictures(12), processes._start()
    monkeypatch.setattr(processes, "_start", lambda: process)

    def in_turn():
        for index, item in enumerate(items):
            if index == 3:
                process.kill()
            yield item

    outcomes = list(processes.write_in_process(job_for("negative"), in_turn(), carry_on))
    assert sorted(source for source, _ in outcomes) == [source for source, _ in items]
    failed = {source.name: error for source, error in outcomes if error}
    assert failed.keys() <= {"000.png", "001.png", "002.png"}
    assert all(type(error) is LipgraphError and "killed by signal 9" in str(error) for error in failed.values())
    assert written().keys() | failed.keys() == {source.name for source, _ in items}
    assert all((image == ~picture(int(name[:3]))).all() for name, image in written().items())


def test_what_python_prints_as_it_starts_is_not_taken_for_a_message(monkeypatch):
    monkeypatch.setattr(processes, "_START", f"print('Initialised', end='', flush=True){processes._START}")
    items, deadline = pictures(2), time.monotonic() + 120

    def poll():
        assert time.monotonic() < deadline

    outcomes = processes._supervise(processes._start(), job_for("negative"), iter(items), poll)
    assert list(outcomes) == [(source, None) for source, _ in items]
    assert_negatives(2)


def test_a_thread_stands_in_for_a_process_that_cannot_start(monkeypatch):
    monkeypatch.setattr(sys, "executable", str(Path("no python").absolute()))
    assert not any(error for _, error in processes.write_in_process(job_for("negative"), iter(pictures(2)), carry_on))
    assert_negatives(2)


@pytest.mark.skipif(machine.cores() < 2, reason="one core gets no worker process")
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_no_worker_outlives_the_command_or_leaves_work_behind(sent, status):
    pictures(LONG_BATCH)
    # The command's own worker waits, so that the other process does the work.
    script = """if True:
        import signal, time
        signal.signal(signal.SIGINT, signal.default_int_handler)
        from lipgraph.__main__ import console
        from lipgraph.runs.files.jobs import BatchJob
        def wait(job, items, poll):
            while True:
                yield from [poll(), time.sleep(0.01)][:0]
        BatchJob.write_small = wait
        console()"""
    with subprocess.Popen(
        [sys.executable, "-c", script, "run", "negative", "in", "out/", "--workers", "2"], process_group=0
    ) as command:
        while not Path("out/001.png").exists() and command.poll() is None:
            time.sleep(0.005)
        (worker,) = psutil.Process(command.pid).children()
        (os.killpg if sent == signal.SIGINT else os.kill)(command.pid, sent)  # Ctrl-C goes to the whole group.
    assert command.returncode == status
    while True:
        try:
            if worker.status() == psutil.STATUS_ZOMBIE:
                break
        except psutil.NoSuchProcess:
            break
        time.sleep(0.01)
    count = len(list(Path("out").iterdir()))
    assert count < LONG_BATCH
    assert_negatives(count)


def test_only_the_command_starts_processes(cli, monkeypatch):
    pictures(2)
    asked = []
    monkeypatch.setattr(workers, "LONG_BATCH", 2)
    monkeypatch.setattr(machine, "cores", lambda: 2)
    monkeypatch.setattr(catalog(), "plugins", catalog().plugins[:1])
    monkeypatch.setattr(processes, "write_in_process", lambda job, *rest: asked.append(job) or job.write_small(*rest))
    lipgraph.run("negative", "in", "out/", workers=2, memory="2GB")
    for options, count in (("--memory 2GB --debug", 0), ("--memory 900MB", 0), ("--memory 1GB", 1)):
        assert cli("run", "negative", "in", "out/", "--overwrite", "--workers", 2, *options.split()).status == 0
        assert len(asked) == count
    assert_negatives(2)


def test_a_plugins_code_stays_in_its_process(monkeypatch):
    def same(image: node.Image) -> node.Image:
        return image

    monkeypatch.setitem(catalog().nodes, "same", node.point(same)._lipgraph_op)
    monkeypatch.setattr(catalog(), "plugins", catalog().plugins[:1])
    assert processes.suits_processes(job_for("negative"))
    assert not processes.suits_processes(job_for(graph(out=("same", "image"))))


@pytest.mark.parametrize("spawn", [False, True])
def test_the_shares_add_up_to_no_more_than_the_memory(monkeypatch, spawn):
    monkeypatch.setattr(machine, "cores", lambda: 16)
    for memory in range(LIBRARIES, 12000 * MB, 37 * MB):
        for wanted in (1, 2, 5, 16, 40):
            count, spawned, limit = shares_of(memory, wanted, spawn=spawn)
            share = limit - LIBRARIES
            assert spawned < count <= wanted
            assert (1 + spawned) * (LIBRARIES + LLVM * (share > LLVM)) + count * share <= memory
    assert shares_of(12000 * MB, 16, spawn=spawn)[:2] == (16, 15 * spawn)


def facts_of(height, width, images=1):
    return Facts(Rect(0, 0, height, width), {"image": Coding(3, np.dtype("u1"), 0, 255, 256)}, images=images)


def targets_of(circuit):
    return [Target(next(iter(circuit.outputs.values())), np.dtype("u1"))]


def spelt_out(plan):
    return plan.facts, [(each.facts, each.steps, [repr(t.rule) for t in walk(each.constants)]) for each in plan.passes]


@pytest.mark.parametrize("name", ["affine", "log_ratio", "fuzzy", "clahe", "homomorphic", "tophat", "dehaze"])
def test_a_kept_plan_is_the_one_that_another_size_or_process_would_make(name):
    circuit = resolve(name, {})
    cached_plan(circuit, facts_of(60, 80), targets_of(circuit))
    asked = circuit, facts_of(5, 700), targets_of(circuit)
    assert spelt_out(cached_plan(*asked)) == spelt_out(make_plan(*asked))
    assert graph_digest(pickle.loads(cloudpickle.dumps(circuit))) == graph_digest(circuit)


@pytest.mark.parametrize(("name", "passes"), [("affine", [True, False]), ("log_ratio", [True])])
def test_a_batch_pays_for_compiling_what_one_photo_does_not(monkeypatch, name, passes):
    monkeypatch.delenv(compiling.SWITCH, raising=False)
    circuit = resolve(name, {})
    for images, expected in ((1, [False] * len(passes)), (1000, passes)):
        plan = make_plan(circuit, facts_of(300, 400, images), targets_of(circuit))
        assert [compiling.why_interpreted(plan, each) is None for each in plan.passes] == expected


def test_images_of_any_size_share_a_kernel_unless_its_constants_differ(cli, monkeypatch):
    pictures(4)
    monkeypatch.setenv(compiling.SWITCH, "never")
    expected = {a: [lipgraph.enhance(picture(i), "log_ratio", a=a) / 255 for i in range(4)] for a in (2.5, 3.5)}
    monkeypatch.setenv(compiling.SWITCH, "always")
    lowered, kernel = [], segment.Kernel
    monkeypatch.setattr(segment, "Kernel", lambda *given: lowered.append(given) or kernel(*given))
    for count, (a, images) in enumerate(expected.items(), 1):
        assert cli("run", "log_ratio", "in", "out/", "--set", f"a={a}", "--overwrite", "--workers", 1).status == 0
        assert len(lowered) == count
        for index, image in enumerate(images):
            assert np.abs(written()[f"{index:03}.png"] - 255 * image).max() < 1.01


@pytest.mark.parametrize("suffix", ["jpg", "png", "ppm"])
def test_a_picture_is_the_same_whether_it_waits_in_memory_or_on_the_disk(monkeypatch, suffix):
    Image.fromarray(np.tile(PHOTO, (7, 5, 1))).save("in.png")
    beside, seal = [], Staging.seal
    monkeypatch.setattr(
        Staging, "seal", lambda stage, result: beside.append(len([*result.parent.iterdir()])) or seal(stage, result)
    )
    for resume in (False, True):
        lipgraph.run("negative", "in.png", f"{resume}.{suffix}", resume=resume)
    assert beside[0] == 1 < beside[1]
    assert Path(f"False.{suffix}").read_bytes() == Path(f"True.{suffix}").read_bytes()
