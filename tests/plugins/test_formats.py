"""Formats that come through the hook."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import lipgraph
from lipgraph.testing import check_format

ROOT = Path(__file__).parents[2]
STACK = np.random.default_rng(0).integers(0, 4096, (3, 2, 70, 90)).astype("u2")

NPZ = """
class Sliced:
    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, box):
        assert all(isinstance(cut, slice) for cut in box)
        return self.array[box]

class Bundle(lipgraph.Format):
    "Bundles of arrays."
    name, suffixes, keeps = "bundle", [".bundle"], ["stack", "spacing"]

    def read(self, path):
        with np.load(path) as file:
            pixels, axes, step = file["pixels"], str(file["axes"]), float(file["step"])
        spacing = {"X": (step, "nm"), "Y": (step / 2, "nm")}
        return lipgraph.ImageData(WRAP(pixels), axes=axes, spacing=spacing, unread=["diary"])

    def write(self, path, image):
        with path.open("wb") as file:
            np.savez(file, pixels=image.pixels, axes=image.axes, step=image.spacing.get("X", [0])[0])

@lipgraph.hookimpl
def lipgraph_formats():
    return [Bundle]
"""


def bundle(name="in.bundle", pixels=STACK, axes="ZCYX"):
    with Path(name).open("wb") as file:
        np.savez(file, pixels=pixels, axes=axes, step=5)


def test_the_tutorial(cli):
    page = (ROOT / "docs" / "format-plugins.md").read_text(encoding="utf-8")
    Path("farbfeld.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    rgba = np.random.default_rng(1).integers(1, 256, (20, 30, 4)).astype("u1")
    Image.fromarray(rgba).save("in.png")
    assert cli("plugin", "check", "farbfeld.py").status == 0
    assert cli("run", "identity", "in.png", "out.ff").status == 0
    assert (
        Path("out.ff").read_bytes() == b"farbfeld\0\0\0\x1e\0\0\0\x14" + (rgba * np.uint16(257)).astype(">u2").tobytes()
    )
    Path("out.ff").rename("misnamed.jpg")
    assert cli("run", "identity", "misnamed.jpg", "back.png", "--depth", 8).status == 0
    assert np.array_equal(Image.open("back.png"), rgba)


@pytest.mark.parametrize("wrap", ["Sliced", "np.asarray"])
def test_a_stack_in_and_out(write, cli, wrap):
    lipgraph.add_plugin(write(NPZ.replace("WRAP", wrap)))
    bundle()
    outcome = cli("run", "negative", "in.bundle", "out.ome.tif", "--chunk", 32, "--workers", 3)
    assert outcome.status == 0 and "diary" in outcome.err
    assert np.array_equal(tifffile.imread("out.ome.tif"), ~STACK)
    assert cli("run", "negative", "out.ome.tif", "back.bundle").status == 0
    with np.load("back.bundle") as file:
        assert (file["axes"], file["step"]) == ("ZYXC", 5)
        assert np.array_equal(file["pixels"], np.moveaxis(STACK, 1, -1))


def test_a_writer_slices_its_pixels_as_an_array():
    keys = [1, -1, (..., 0), (slice(None, None, -2), 5), (0, slice(3, 60, 7), slice(80, 2, -3)), (0, 1, 2, 1), slice(0)]
    expected = np.moveaxis(STACK, 1, -1)

    class Slicer(lipgraph.Format):
        name, suffixes, keeps = "slicer", [".cut"], ["stack"]

        def write(self, path, image):
            path.write_text(json.dumps([np.array_equal(image.pixels[key], expected[key]) for key in keys]))

    module = type(json)("slicer")
    module.lipgraph_formats = lipgraph.hookimpl(lambda: [Slicer()])
    lipgraph.add_plugin(module)
    np.save("in.npy", expected)
    lipgraph.run("identity", "in.npy", "out.cut")
    assert json.loads(Path("out.cut").read_text()) == [True] * len(keys)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("axes=axes", "axes='YX'", "the axes 'YX' for the shape"),
        ('lipgraph.ImageData(Sliced(pixels), axes=axes, spacing=spacing, unread=["diary"])', "None", "NoneType"),
        ("axes=axes", "axes=axis", "NameError: name 'axis' is not defined (mine.py, line"),
        ("self.array[box]", "self.array", "for a slice of shape"),
        ('with path.open("wb") as file:', 'with path.with_suffix(".other").open("wb") as file:', "that one file"),
        (', keeps = "bundle", [".bundle"], ["stack", "spacing"]', ' = "bundle", [".bundle"]', "holds one plane"),
    ],
)
def test_a_fault_is_named_and_leaves_nothing(write, cli, old, new, words):
    lipgraph.add_plugin(write(NPZ.replace("WRAP", "Sliced").replace(old, new)))
    bundle()
    outcome = cli("run", "negative", "in.bundle", "out.bundle")
    assert outcome.status and words in outcome.err
    assert sorted(path.name for path in Path().iterdir()) == ["in.bundle", "mine.py"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Sliced(pixels)", "np.flip(pixels, axes.index('Y'))", "of white off"),
        ("step / 2", "step", "spacing"),
        ('["stack", "spacing"]', '["stack", "alpha"]', "expected"),
        ("    def read(", "    signature = b'.'\n    def read(", "other kinds"),
    ],
)
def test_the_check_finds(write, cli, old, new, words):
    outcome = cli("plugin", "check", write(NPZ.replace("WRAP", "Sliced").replace(old, new)))
    assert outcome.status == 2 and words in outcome.err


def test_the_check_tries_samples():
    class Deaf(lipgraph.Format):
        name, signature = "deaf", b"DEAF"

        def read(self, path):
            return np.load(path)

    np.save("in.npy", STACK)
    with pytest.raises(AssertionError, match="does not recognise"):
        check_format(Deaf, "in.npy")


@pytest.mark.parametrize(
    ("old", "new", "words"), [('[".bundle"]', '".bundle"', "suffixes"), ('"stack"', '"planes"', "keeps")]
)
def test_a_wrong_declaration_is_left_out(write, old, new, words):
    with pytest.warns(lipgraph.LipgraphWarning, match=words):
        lipgraph.add_plugin(write(NPZ.replace(old, new)))


def test_a_plugin_takes_the_place_of_a_built_in_format(write):
    with warnings.catch_warnings(action="error"):
        lipgraph.add_plugin(write(NPZ.replace("WRAP", "").replace('"bundle", [".bundle"]', '"gif", [".gif"]')))
    bundle("in.gif")
    with pytest.warns(lipgraph.LipgraphWarning, match="diary"):
        lipgraph.run("identity", "in.gif", "out.npy")
    assert np.array_equal(np.load("out.npy"), STACK)


def test_the_list_names_extras_and_suffixes(cli):
    listed = {entry["name"]: entry for entry in json.loads(cli("list", "formats", "--json").out)}
    assert listed["dicom"]["extra"] == "dicom" and ".ome.tif" in listed["tiff"]["writes"]
    assert "'dicom' extra" in " ".join(cli("list", "formats").out.split())


@pytest.mark.parametrize(
    "fields",
    [{"has_alpha": True}, {"white": 4095}, {"spacing": {"X": 0.5}}, {"unread": "labels"}, {"channel_names": "a"}],
    ids=str,
)
def test_fields_that_do_not_fit_the_pixels(tmp_path, fields):
    class Odd(lipgraph.Format):
        name, suffixes = "odd", [".odd"]

        def read(self, path):
            return lipgraph.ImageData(np.zeros((8, 9), "u1"), **fields)

    (path := tmp_path / "in.odd").write_text("odd")
    with pytest.raises(AssertionError, match=f"the format odd gives (the )?{next(iter(fields))}"):
        check_format(Odd, path)
