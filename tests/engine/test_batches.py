"""Batches and folders."""

import json
import re
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from scenes import graph, scene

from lipgraph import node
from lipgraph.plugins import catalog
from lipgraph.runs.files.listing import list_batch
from lipgraph.runs.shares import FileList
from lipgraph.runs.stamps import InputWatch


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("in/a.png", "in/day 2/a.png", "in/day 2/deep/b.TIF")):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(scene(seed=seed)).save(name)


def files(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file())


def test_a_tree_is_mirrored(cli):
    images = files("in")
    Path("in/notes.txt").write_text("no image")
    Path("in/._a.png").write_text("a resource fork")
    Path("in/day 2/round").symlink_to("..")
    tifffile.imwrite("in/a.png.ovr", scene()[::2, ::2])
    status, _, err = cli("run", "negative", "in", "out")
    assert (status, files("out")) == (0, images)
    assert "3 of 3 written" in err
    assert "2 other files skipped" in err
    for seed, name in enumerate(images):
        assert (np.array(Image.open(f"out/{name}")) == ~scene(seed=seed)).all()


def test_several_folders_keep_their_names_and_a_zarr_is_one_image(cli):
    zarr.create_array("in/day 2/z.zarr", data=scene())
    assert cli("run", "negative", "in/a.png", "in/day 2", "out/", "--suffix", ".npy").status == 0
    assert files("out") == ["a.npy", "day 2/a.npy", "day 2/deep/b.npy", "day 2/z.npy"]
    assert (np.load("out/day 2/z.npy") == ~scene()).all()


def test_a_rerun_skips_what_is_done_and_does_not_read_its_outputs(cli):
    images = files("in")
    assert cli("run", "negative", "in", "in/out/").status == 0
    Path("in/out/a.png").unlink()
    kept = Path("in/out/day 2/a.png").stat()
    status, _, err = cli("run", "negative", "in", "in/out/", "--skip-existing")
    assert (status, files("in/out"), Path("in/out/day 2/a.png").stat()) == (0, images, kept)
    assert "1 of 3 written" in err
    assert "2 there already" in err
    assert cli("run", "identity", "in/a.png", "in/out/a.png", "--skip-existing").status == 0
    assert (np.array(Image.open("in/out/a.png")) == ~scene(seed=0)).all()


@pytest.mark.parametrize(
    "option",
    ["--suffix .xyz", "--suffix jpg --quality 200", "--suffix tif --compress zip9", "--memory 20MB", "--bands 7"],
)
def test_a_bad_option_is_reported_once(cli, option):
    status, _, err = cli("run", "negative", "in", "out/", *option.split())
    assert (status, err.count("error:"), Path("out").exists()) == (2, 1, False)


def test_an_option_that_suits_some_formats_fails_only_the_others(cli):
    status, _, err = cli("run", "negative", "in", "out/", "--compress", "zstd")
    assert (status, err.count("error:"), files("out")) == (2, 1, ["day 2/deep/b.TIF"])
    assert "2 failed: a.png, a.png" in err


def test_each_damaged_file_is_named(cli):
    for name in ("x.jpg", "y.jpg"):
        Path("in", name).write_text("no image")
    status, _, err = cli("run", "negative", "in", "out/")
    assert (status, err.count("error:"), len(files("out"))) == (2, 2, 3)


def test_a_folder_without_images_is_a_mistake(cli):
    Path("empty").mkdir()
    status, _, err = cli("run", "negative", "empty", "out/")
    assert (status, Path("out").exists()) == (2, False)
    assert "no image under empty" in err


@pytest.mark.parametrize(("memory", "together"), [("1GB", 3), ("170MB", 1)])
def test_small_files_run_side_by_side_as_memory_allows(cli, monkeypatch, memory, together):
    meeting, threads = threading.Barrier(together, timeout=30), set()

    @node.area(reach=0)
    def meet(image: node.Image) -> node.Image:
        threads.add(threading.get_ident())
        meeting.wait()
        return image

    monkeypatch.setitem(catalog().nodes, "meet", meet._lipgraph_op)
    Path("meet.json").write_text(json.dumps(graph(out=("meet", "image"))))
    assert cli("run", "meet.json", "in", "out/", "--workers", 3, "--memory", memory).status == 0
    assert len(threads) == together


def test_a_file_too_big_for_its_share_of_the_memory_runs_alone(cli):
    image = np.tile(scene(shape=(512, 512)), (4, 4))
    tifffile.imwrite("in/big.tif", image)
    limits = "--chunk", 2048, "--workers", 2, "--memory"
    need = int(re.search(r"needs (\d+) MB", cli("run", "log_ratio", "in/big.tif", "big.tif", *limits, "50MB").err)[1])
    assert cli("run", "log_ratio", "in", "out/", *limits, f"{max(need + 1, 260)}MB").status == 0
    assert len(files("out")) == 4


def test_bands_are_picked_from_every_file(cli):
    Image.fromarray(scene(channels=3)).save("rgb.png")
    assert cli("run", "identity", "rgb.png", "out/", "--bands", "blue,2,1").status == 0
    assert (np.array(Image.open("out/rgb.png")) == scene(channels=3)[..., ::-1]).all()


@pytest.mark.parametrize("words", [("run", "affine", "many", "out/"), ("fit", "affine", "many", "fitted.json")])
def test_the_list_of_files_counts_towards_the_memory(cli, monkeypatch, words):
    Path("many").mkdir()
    np.save("many/0.npy", scene())
    needed = int(re.search(r"needs (\d+) MB", cli(*words, "--memory", "100MB").err)[1])
    monkeypatch.setattr("lipgraph.runs.shares._FOR_A_PATH", 10**7)
    refused = cli(*words, "--memory", f"{needed}MB").err
    taken = int(re.search(r"the list of files takes another (\d+) MB", refused)[1])
    assert f"allows {needed - taken} MB" in refused
    assert cli(*words, "--memory", f"{needed + taken + 10}MB").status == 0


def test_the_list_of_files_takes_no_more_than_is_counted():
    (folder := Path("a project/day 1").absolute()).mkdir(parents=True)
    for number in range(1000):
        (folder / f"scene {number}.jpg").touch()
    tracemalloc.start()
    try:
        targets = list_batch([folder], Path("out")).targets
        InputWatch().add(targets)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < FileList.of([*targets, *targets.values()]).megabytes * 10**6 < 5 * peak
