"""Frequency responses, area ops on all channels and richer reductions, written as a plugin's author would."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scenes import assert_accurate, formulas, fractions, scene
from scipy import ndimage

import lipgraph
from lipgraph.testing import check_plugin

SOURCE = """
from scipy import ndimage

@node.frequency_response(pad="{pad}")
def slanted(fy, fx, *, by: float = 1.5):
    return np.exp(-2j * np.pi * by * fx - 40 * (fy + fx) ** 2)

@node.area(reach=1, mixes_channels=True)
def colour_edges(image: node.Image) -> node.Image:
    across, down = (ndimage.correlate1d(image, [-1, 0, 1], axis) for axis in (2, 1))
    return np.stack([np.abs(across).max(axis=0), np.abs(down).max(axis=0)])

def line(sums, *, ridge):
    n, x, y, xx, xy = sums
    slope = (xy - x * y / n) / (xx - x * x / n + ridge)
    return slope, (y - slope * x) / n

@node.reduction(merge=np.add, finish=line, results=("slope", "offset"))
def regress(x: node.Image, y: node.Image, *, ridge: node.Positive = 1e-9, weights: node.Weights) -> node.Real:
    return np.array([np.ones_like(x), x, y, x * x, x * y]) @ weights

@node.point(mixes_channels=True)
def infrared(image: node.Image) -> node.Image:
    return image[..., [3, 0, 1], :, :]

@node.point(mixes_channels=True)
def fourth(image: node.Image) -> node.Image:
    return image[..., 3:4, :, :]

@lipgraph.hookimpl
def lipgraph_nodes(): return [slanted, colour_edges, regress, infrared, fourth]
"""


@pytest.fixture
def plugin(write):
    lipgraph.add_plugin(path := write(SOURCE.format(pad="mirror")))
    return path


def filtered(u, response, pad="none"):
    height, width, _ = u.shape
    if pad != "none":
        u = np.pad(u, ((0, height), (0, width), (0, 0)), "symmetric" if pad == "mirror" else "constant")
    gains = response(np.fft.fftfreq(u.shape[0])[:, None], np.fft.fftfreq(u.shape[1]))
    return np.fft.ifft2(np.fft.fft2(u, axes=(0, 1)) * gains[..., None], axes=(0, 1)).real[:height, :width]


def test_they_all_pass_the_check(plugin):
    check_plugin(plugin)


@pytest.mark.parametrize("shape", [(40, 51), (33, 64), (1, 1)])
@pytest.mark.parametrize("pad", ["mirror", "zero", "none"])
def test_a_frequency_response(write, pad, shape):
    lipgraph.add_plugin(write(SOURCE.format(pad=pad)))
    image, graph = scene("u2", 3, shape), formulas(out="slanted(image, by=2.5)")
    expected = filtered(fractions(image), lambda fy, fx: np.exp(-5j * np.pi * fx - 40 * (fy + fx) ** 2), pad)
    assert_accurate(lipgraph.enhance(image, graph, chunk=16), expected)
    assert_accurate(lipgraph.enhance(da.from_array(image, 20), graph).compute(), expected)


def test_notch_through_many_bands_of_scratch(monkeypatch):
    monkeypatch.setattr("lipgraph.plan.tiling._STRIP_BYTES", 5000)
    image, at = scene("u2", shape=(96, 130)), [[0.25, 0.1], [0.5, -0.3], [0, 0.02]]

    def response(fy, fx):
        distances = [(fy - sign * y) ** 2 + (fx - sign * x) ** 2 for y, x in at for sign in (1, -1)]
        return np.prod(1 - np.exp(-np.array(distances) / 2 / 0.01**2), axis=0)

    result = lipgraph.enhance(image, formulas(out=f"notch(image, at={at}, width=0.01)"))
    assert_accurate(result, filtered(fractions(image), response))


def test_an_area_op_that_sees_all_channels(plugin):
    image = scene("u1", 5)
    slopes = [np.abs(ndimage.correlate1d(fractions(image), [-1, 0, 1], axis)).max(axis=2) for axis in (1, 0)]
    assert_accurate(lipgraph.enhance(image, formulas(out="colour_edges(image)"), chunk=32), np.dstack(slopes))


@pytest.mark.parametrize("second", ["other", "image ** 2"])
def test_a_reduction_of_two_inputs_with_two_results(plugin, second):
    images = {"image": scene("u1", 3), "other": scene(seed=1)}
    graph = formulas(images, a=f"regress(image, {second})", b=f"regress(image, {second}, result='offset')", out="image")
    with lipgraph.Picture(images) as picture:
        found = picture.statistics(graph)
    u = fractions(images["image"])
    v = fractions(images["other"]) if second == "other" else u**2
    x, y = (each.reshape(-1, 3).T for each in np.broadcast_arrays(u, v))
    expected = [np.polyfit(*pair, 1) for pair in zip(x, y, strict=True)]
    np.testing.assert_allclose(np.transpose([found["a"], found["b"]]), expected, atol=1e-8)


def test_several_results_share_one_step(plugin, cli, tmp_path):
    graph = formulas(y="lpf(image)", out="regress(image, y) * image + regress(image, y, result='offset')")
    (tmp_path / "fit.json").write_text(json.dumps(graph))
    assert cli("explain", "fit.json").out.count("each channel") == 1


FAILING = {
    "area": ("@node.area(reach=1)", "image: node.Image", "return image[1000]", "IndexError", 8),
    "shape": ("@node.area(reach=1)", "image: node.Image", "return image[1:]", "returned shape", 6),
    "table": ("@node.point", "image: node.Image", "return open('nowhere')", "FileNotFoundError", 8),
    "channels": (
        "@node.point(mixes_channels=True)",
        "image: node.Image",
        "return image[..., 3:, :, :]",
        "no channel",
        6,
    ),
    "no result": ("@node.point", "image: node.Image", "image * 2", "returned nothing", 6),
    "no channels' axis": (
        "@node.point(mixes_channels=True)",
        "image: node.Image",
        "return image.sum(axis=-3)",
        "keep the channels' axis",
        6,
    ),
    "response": ("@node.frequency_response", "fy, fx", "return 1 / np.hypot(fy, fx)", "fy=0, fx=0 is not finite", 6),
    "finish": (
        "@node.reduction(merge=max, finish=lambda top: top.root)",
        "image: node.Image, *, weights: node.Weights",
        "return image.max()",
        "AttributeError",
        6,
    ),
    "results": (
        "@node.reduction(merge=np.add, finish=list)",
        "image: node.Image, *, weights: node.Weights",
        "return np.ones(2)",
        "returned 2 numbers",
        6,
    ),
}


@pytest.mark.parametrize(("decorator", "arguments", "body", "cause", "line"), FAILING.values(), ids=FAILING)
def test_a_failure_names_the_op_its_file_and_its_line(write, decorator, arguments, body, cause, line):
    hook = "@lipgraph.hookimpl\ndef lipgraph_nodes(): return [faulty]"
    lipgraph.add_plugin(write(f"{decorator}\ndef faulty({arguments}) -> node.Image:\n    {body}\n{hook}"))
    with pytest.raises(lipgraph.LipgraphError, match=rf"{cause}.* \(op faulty, mine.py, line {line}\)"):
        lipgraph.enhance(scene("u1", 3), formulas(out="faulty(image)"))


def test_the_examples_in_the_reference_pass_the_check(write):
    reference = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text(encoding="utf-8").split("## Reference")[1]
    code = reference.split("```python\n")[1].split("```")[0]
    check_plugin(write(f"{code}\n@lipgraph.hookimpl\ndef lipgraph_nodes(): return [wiener, colour_edges, regress]"))
