"""The commands, on files."""

import errno
import json
import os
import pty
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from scenes import assert_accurate, fractions, graph, scene

import lipgraph
from lipgraph.cli import progress
from lipgraph.execute import machine
from lipgraph.execute.settings import parse_memory


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", scene())
    return tmp_path


def listing(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def test_help_on_a_command_and_on_a_format(cli):
    assert cli("help", "run") == cli("run", "--help")
    assert "written as .jpg, .jpeg" in cli("show", "jpeg").out


def test_run_with_options_anywhere(cli, folder):
    assert cli("run", "--set", "gamma=2", "gamma", "in.tif", "--depth", "16", "out.png") == (0, "", "")
    assert_accurate(np.array(Image.open("out.png")), fractions(scene()) ** 2)
    assert listing(folder) == ["in.tif", "out.png"]


@pytest.mark.parametrize(
    ("words", "naming"),
    [
        ("rnu fuzzy in.tif out.tif", "did you mean 'run'"),
        ("run fuzy in.tif out.tif", "did you mean 'fuzzy'"),
        ("run none.json in.tif out.tif", "none.json"),
        ("run fuzzy none.tif out.tif", "none.tif"),
        ("run fuzzy in.tif in.tif", "--overwrite"),
        ("run fuzzy in.tif nowhere/out.tif", "nowhere"),
        ("run fuzzy in.tif out.xyz", ".xyz"),
        ("run fuzzy in.tif in.tif out.tif", "FOLDER/"),
        ("run fuzzy in.tif out.tif --overwite", "did you mean '--overwrite'"),
        ("run fuzzy in.tif out.tif --gamma 3", "--set gamma=VALUE"),
        ("run in.tif fuzzy out.tif", "expected a graph"),
        ("run 2*image in.tif out.tif", "go in a file"),
        ("run flat_field in.tif out.tif --set flat=in.tif", "an input of the graph"),
        ("view fuzzy in.tif", "INPUT [--graph GRAPH]"),
        ("run gamma in.tif out.tif --set gamma=1/2.5", "write it as 0.4"),
        ("run gamma in.tif out.tif --set gamma=0,4", "write it as 0.4"),
        ("run fuzzy in.tif out.tif --set m=1,n=2", "by itself"),
        ("run fuzzy in.tif out.tif --set m", "NAME=VALUE"),
        ("run fuzzy in.tif out.tif --set m=1 --set m=2", "twice"),
        ("run fuzzy in.tif out.tif --set m=-1", "0 to 255"),
        ("run fuzzy in.tif out.tif --chunk 0", "--chunk"),
        ("run fuzzy in.tif out.tif --memory 512", "512MB"),
        ("run fuzzy in.tif out.tif --memory 20MB", "allows 20 MB"),
        ("run fuzzy in.tif out.tif --range 5 5", "--range"),
        ("run fuzzy in.tif out.tif --scratch nowhere", "nowhere"),
        ("run fuzzy in.tif out.tif --input dark=in.tif", "no input 'dark'"),
        ("run fuzzy in.tif out.tif --output other=b.tif", "no output 'other'"),
        ("run fuzzy in.tif", "required"),
        ("show lfp", "did you mean 'lpf'"),
    ],
)
def test_a_users_mistake_is_status_2_and_leaves_nothing(cli, folder, words, naming):
    status, _, err = cli(*words.split())
    assert status == 2
    assert naming in err
    assert listing(folder) == ["in.tif"]


def test_further_inputs_and_outputs_and_one_plane_for_a_stack(cli, folder):
    pair = graph(["image", "dark"], {"gap": "d", "same": "image"}, d=("sub", ["image", "dark"]))
    (folder / "pair.json").write_text(json.dumps(pair))
    stack = np.stack([scene(seed=seed) for seed in range(5)])
    tifffile.imwrite("stack.tif", stack, photometric="minisblack")
    assert (
        cli("run", "pair.json", "stack.tif", "gap.tif", "--input", "dark=in.tif", "--output", "same=same.npy").status
        == 0
    )
    assert (tifffile.imread("gap.tif") == (stack.astype(int) - scene()).clip(0)).all()
    assert (np.load("same.npy") == stack).all()


@pytest.mark.parametrize(("planes", "shape"), [(9, (40, 50)), (2, (300, 500))])
@pytest.mark.parametrize("name", ["fuzzy", "homomorphic"])
def test_each_plane_is_enhanced_on_its_own(name, planes, shape):
    stack = np.stack([scene("u2", shape=shape, seed=seed) for seed in range(planes)])
    tifffile.imwrite("stack.tif", np.tile(stack, (1, 1, 3)), photometric="minisblack")
    lipgraph.run(name, "stack.tif", "out.tif", chunk=128)
    for result, plane in zip(tifffile.imread("out.tif"), stack, strict=True):
        assert_accurate(result, fractions(lipgraph.enhance(np.tile(plane, 3), name)))


@pytest.mark.parametrize("layout", [{"tile": (48, 80)}, {"rowsperstrip": 7}])
def test_compressed_pieces_are_decoded_about_once(monkeypatch, layout):
    image = np.tile(scene(shape=(500, 500)), (3, 3))
    tifffile.imwrite("big.tif", image, compression="zlib", **layout)
    read, preadv = [], os.preadv
    inode = os.stat("big.tif").st_ino  # noqa: PTH116

    def counting(descriptor, buffers, offset):
        count = preadv(descriptor, buffers, offset)
        read.append(count * (os.fstat(descriptor).st_ino == inode))
        return count

    monkeypatch.setattr(os, "preadv", counting)
    lipgraph.run("multiscale", "big.tif", "out.tif", chunk=200)
    assert 0.9 < sum(read) / os.stat("big.tif").st_size < 1.5  # noqa: PTH116
    assert_accurate(tifffile.imread("out.tif"), fractions(lipgraph.enhance(image, "multiscale")))


@pytest.mark.parametrize("name", ["fuzzy", "log_ratio", "homomorphic", "lee"])
def test_what_lies_under_transparent_pixels_changes_nothing(name):
    alpha = np.full((97, 131, 1), 200, "u1")
    alpha[20:60, 40:90] = 0
    results = []
    for hidden in (0, 255):
        Image.fromarray(np.dstack([np.where(alpha, scene(channels=3), hidden).astype("u1"), alpha])).save("in.png")
        lipgraph.run(name, "in.png", "out.png", overwrite=True)
        results.append(np.array(Image.open("out.png")))
    assert (results[0] == results[1])[alpha[..., 0] > 0].all()
    assert (results[0][..., 3:] == alpha).all()


def test_the_output_may_be_the_input(cli):
    assert cli("run", "negative", "in.tif", "in.tif", "--overwrite").status == 0
    assert (tifffile.imread("in.tif") == 255 - scene()).all()


def test_a_full_disk_harms_nothing(cli, folder, monkeypatch):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "pwrite", full)
    status, _, err = cli("run", "negative", "in.tif", "in.tif", "--overwrite")
    assert (status, listing(folder)) == (1, ["in.tif"])
    assert "in.tif" in err
    assert "No space" in err
    assert (tifffile.imread("in.tif") == scene()).all()


def test_overwrite_replaces_a_zarr_but_no_other_folder(folder):
    lipgraph.run("identity", "in.tif", "out.zarr")
    lipgraph.run("negative", "out.zarr", "out.zarr", overwrite=True)
    lipgraph.run("identity", "out.zarr", "back.tif")
    assert (tifffile.imread("back.tif") == 255 - scene()).all()
    (folder / "thesis.zarr").mkdir()
    with pytest.raises(lipgraph.UsageError, match="left alone"):
        lipgraph.run("identity", "in.tif", "thesis.zarr", overwrite=True)


def test_a_batch_goes_on_after_a_bad_file(cli, folder):
    (folder / "bad.png").write_text("no image")
    Image.fromarray(scene(channels=3)).save("é b.BMP")
    status, _, err = cli("run", "negative", "in.tif", "bad.png", "é b.BMP", "new/")
    assert status == 2
    assert "2 of 3 written" in err
    assert "1 failed: bad.png" in err
    assert listing(folder / "new") == ["in.tif", "é b.tif"]
    assert (tifffile.imread("new/é b.tif") == 255 - scene(channels=3)).all()


def test_two_inputs_never_share_an_output(cli, folder):
    Image.fromarray(scene()).save("IN.png")
    status, _, err = cli("run", "negative", "in.tif", "IN.png", "new/", "--suffix", "jpg")
    assert status == 2
    assert "would both be written" in err
    assert not (folder / "new").exists()


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "lipgraph", "run", "fuzzy", "in.tif", "out.tif"]
    subprocess.run(command, stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    assert b"pass 2/2" in os.read(ours, 65536)
    os.close(ours)


def test_a_long_batch_gets_one_bar(cli, monkeypatch):
    monkeypatch.setattr(progress, "QUICK", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    tifffile.imwrite("[b].tif", scene())
    err = cli("run", "fuzzy", "in.tif", "[b].tif", "out/", "--workers", 1).err
    assert "2/2 [b].tif" in err
    assert "100%" in err
    assert err.count("\n") == 2


def test_redirected_output_is_utf_8(folder):
    (folder / "g.json").write_text(json.dumps(graph(**{"größe⊕": ("negative", "image")})))
    command = [sys.executable, "-m", "lipgraph", "explain", "g.json"]
    printed = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "größe⊕".encode() in printed.stdout


@pytest.mark.parametrize("cv2", ["__version__ = '4.10.0'", "raise ImportError('built for NumPy 1')"])
def test_another_packages_opencv_is_named(folder, cv2):
    (folder / "cv2.py").write_text(cv2)
    command = [sys.executable, "-m", "lipgraph", "run", "log_ratio", "in.tif", "out.tif"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("lipgraph: error: lipgraph needs OpenCV 4.13 or later, but cv2 ")


def test_bands_are_found_by_role_and_lose_their_names_when_restacked(folder):
    bands = np.stack([scene(seed=seed) for seed in range(4)])
    layout = {"count": 4, "height": 97, "width": 131, "dtype": "uint8", "photometric": "rgb", "alpha": "unspecified"}
    with rasterio.open("scene.tif", "w", transform=rasterio.Affine.scale(2), **layout) as dataset:
        dataset.write(bands)
        dataset.set_band_description(4, "nir")
    picks = {name: ("band", "image", {"n": name}) for name in ("nir", "red", "green", "blue")}
    with pytest.warns(lipgraph.LipgraphWarning, match="channel names"):
        lipgraph.run(graph(**picks, out=("stack", list(picks))), "scene.tif", "out.tif")
    with rasterio.open("out.tif") as dataset:
        assert (dataset.read() == bands[[3, 0, 1, 2]]).all()
        assert dataset.descriptions[3] != "nir"


def test_a_real_output_is_float_and_unclipped(cli, folder):
    (folder / "phi.json").write_text(json.dumps(graph(e=("to_e", "image"), out=("phi", "e"))))
    assert cli("run", "phi.json", "in.tif", "out.tif").status == 0
    assert tifffile.imread("out.tif") == pytest.approx(np.arctanh((scene() + 0.5) / 128 - 1), abs=1e-5)
    assert cli("run", "phi.json", "in.tif", "out.png").status == 2


def test_drawings_keep_names_as_text(cli, folder):
    name = '<script>"]; click a\x00&'
    (folder / "odd.json").write_text(json.dumps(graph(**{name: ("negative", "image")})))
    drawing = ElementTree.fromstring(cli("draw", "odd.json").out)
    assert {element.tag.split("}")[1] for element in drawing.iter()} == {"svg", "g", "rect", "text", "path"}
    assert '<script>"]; click a & = negative' in drawing.itertext()
    assert cli("draw", "odd.json", "odd.mmd").status == 0
    text = (folder / "odd.mmd").read_text()
    assert "n0 --> n1" in text
    assert "#60;script#62;#34;#93;#59;" in text


def test_looking_things_up(cli):
    assert cli("--version").out == f"lipgraph {lipgraph.__version__}\n"
    assert "sigma = 2.0: a number above 0" in cli("show", "lpf").out
    assert "(graph)" in (both := cli("show", "homomorphic").out)
    assert "(algebra)" in both
    assert json.loads(cli("show", "fuzzy", "--source").out)["params"]["m"] == 3
    assert {"patrascu", "vorobel"} <= {entry["name"] for entry in json.loads(cli("list", "algebras", "--json").out)}
    assert "halo 24" in cli("explain", "multiscale", "in.tif").out
    assert "ok" in cli("check", "piecewise").out


def test_memory_sizes_and_container_limits(folder):
    assert [parse_memory(text) for text in ("512MB", "1.5 GiB", "2g")] == [512 * 10**6, 3 * 2**29, 2 * 10**9]
    (folder / "pod" / "box").mkdir(parents=True)
    (folder / "pod" / "memory.max").write_text("300000000\n")
    (folder / "pod" / "box" / "memory.max").write_text("max\n")
    (folder / "membership").write_text("0::/pod/box\n")
    assert machine.memory(folder, folder / "membership") == 300_000_000
    (folder / "pod" / "cpu.max").write_text("50000 100000\n")
    (folder / "pod" / "box" / "cpu.max").write_text("max 100000\n")
    assert machine.cores(folder, folder / "membership") == 1


def test_numbers_as_people_type_them(cli):
    assert cli("run", "gamma", "in.tif", "out.tif", "--set", "gamma=.5", "--range", "-1e2", "3e2").status == 0
    assert_accurate(tifffile.imread("out.tif"), ((scene() + 100.0) / 400) ** 0.5)
