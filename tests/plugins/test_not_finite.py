"""NaN or infinity from a plugin's op earns a note, and an op that gives none earns neither a note nor a slower plan."""

import json

import numpy as np
import pytest
import tifffile
from scenes import assert_accurate, formulas, fractions, scene

import lipgraph

pytestmark = pytest.mark.filterwarnings("error::lipgraph.LipgraphWarning")
IMAGE = scene(shape=(24, 32))


@pytest.fixture(autouse=True)
def plugin(write, fresh_catalog):
    source = """
        @node.point
        def root(u: node.Image, floor: node.Image) -> node.Image: return np.sqrt(u - floor)
        @node.point
        def bounded_root(u: node.Image) -> node.Image: return np.sqrt(np.maximum(u - 0.3, 0))
        @node.point
        def over(u: node.Image, size: node.Image) -> node.Image: return u / size
        @node.point
        def untraced(u: node.Image) -> node.Image: return np.log(np.asarray(u))
        @node.area(reach=1)
        def ratio(u: node.Image) -> node.Image: return np.roll(u, 1, 0) / u
        @node.reduction(merge=np.add, finish=lambda total: total / 0)
        def endless(u: node.Image, *, weights: node.Weights) -> node.Image: return u @ weights
        @lipgraph.hookimpl
        def lipgraph_nodes(): return [root, bounded_root, over, untraced, ratio, endless]
    """
    lipgraph.add_plugin(write(source))


@pytest.mark.parametrize("way", ["never", "always"])
@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("root(image, 0.3)", "'root' gives NaN"),
        ("root(lpf(image), mean(image))", "'root' gives NaN"),
        ("over(image, mean(0 * image))", "'over' gives infinity"),
        ("untraced(erode(image))", "'untraced' gives infinity"),
        ("ratio(0 * image)", "'ratio' gives NaN"),
        ("image * endless(image)", "'endless' gives infinity"),
    ],
)
def test_the_note_names_the_op(monkeypatch, way, text, note):
    monkeypatch.setenv("LIPGRAPH_COMPILE", way)
    with pytest.warns(lipgraph.LipgraphWarning, match=note):
        lipgraph.enhance(IMAGE, formulas(out=text))


def test_the_command_says_it_once_and_goes_on(cli, tmp_path):
    tifffile.imwrite("in.tif", IMAGE)
    (tmp_path / "g.json").write_text(json.dumps(formulas(out="root(dilate(image), 0.3)")))
    status, _, err = cli("run", "g.json", "in.tif", "out.tif", "--chunk", 16)
    assert (status, err.count("gives NaN")) == (0, 1)


def test_floats_show_it_themselves():
    assert np.isnan(lipgraph.enhance(IMAGE / 255, formulas(out="root(image, 0.3)"))).any()


def test_codes_and_pixels_that_do_not_count_earn_no_note():
    image = IMAGE.clip(50)
    found = lipgraph.enhance(image, formulas(out="root(image, percentile(image, q=0) - 1e-9)"))
    assert_accurate(found, np.sqrt(fractions(image) - 50 / 255))
    lipgraph.enhance(np.ma.masked_equal(IMAGE, 0), formulas(out="over(0.1, image * dilate(image))"))


@pytest.mark.parametrize(
    ("text", "looks"), [("bounded_root(A)", False), ("over(A, mean(A))", False), ("root(A, 0.3)", True)]
)
def test_only_doubtful_arithmetic_gets_a_step(cli, tmp_path, text, looks):
    (tmp_path / "g.json").write_text(json.dumps(formulas(A="lpf(image)", out=text)))
    status, out, _ = cli("explain", "g.json")
    assert (status, "look for NaN" in out) == (0, looks)
