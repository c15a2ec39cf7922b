"""`enhance` on stacks, channels in any place, and alpha. Plain (Y, X, C) arrays are the reference."""

import subprocess
import sys
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from scenes import assert_accurate, fractions, graph, scene

import lipgraph
from lipgraph import enhance

pytestmark = pytest.mark.filterwarnings("error::lipgraph.LipgraphWarning")
SHAPE = (40, 50)


def lazily(array):
    return da.from_array(array, chunks=[2 if length < 10 else 30 for length in array.shape])


EITHER = pytest.mark.parametrize("wrap", [np.asarray, lazily])


def stack(count, dtype="u1", channels=1):
    return np.stack([scene(dtype, channels, SHAPE, seed) for seed in range(count)])


def assert_close(result, expected):
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    tolerance = 1e-5 if expected.dtype.kind == "f" else 1
    np.testing.assert_allclose(np.asarray(result, float), expected.astype(float), atol=tolerance, rtol=0)


@EITHER
@pytest.mark.parametrize("axis", [0, 3, -1, -3])
def test_channels_anywhere_in_a_stack(wrap, axis):
    planes = stack(4, channels=3)
    expected = np.array([enhance(plane, "affine") for plane in planes]).reshape(2, 2, *SHAPE, 3)
    result = enhance(wrap(np.moveaxis(planes.reshape(expected.shape), -1, axis)), "affine", channel_axis=axis)
    assert_close(result, np.moveaxis(expected, -1, axis))


@EITHER
@pytest.mark.parametrize("name", ["fuzzy", "homomorphic"])
def test_every_leading_axis_is_a_stack(wrap, name):
    planes = stack(6, "u2")
    expected = np.array([enhance(plane, name) for plane in planes]).reshape(3, 2, *SHAPE)
    assert_close(enhance(wrap(planes.reshape(expected.shape)), name, channel_axis=None), expected)


@EITHER
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_each_plane_has_its_own_range(wrap, dtype):
    planes = (stack(3, "f8") * np.array([1, 300, 9000])[:, None, None]).astype(dtype)
    expected = np.array([enhance(plane, "identity") for plane in planes])
    assert_close(enhance(wrap(planes), "identity", channel_axis=None), expected)


@EITHER
def test_one_plane_serves_a_stack(wrap):
    planes, dark = stack(3, channels=3), scene(shape=SHAPE) // 4
    subtract = graph(["a", "b"], out=("sub", ["a", "b"]))
    result = enhance({"a": wrap(np.moveaxis(planes, -1, 1)), "b": dark}, subtract, channel_axis=1)
    assert_close(result, np.moveaxis(planes.astype(int) - dark[..., None], -1, 1).clip(0).astype("u1"))
    with pytest.raises(lipgraph.UsageError, match=r"stack of \(3, 2\) planes, expected \(2, 3\)"):
        enhance({"a": wrap(np.zeros((2, 3, 5, 5))), "b": np.zeros((3, 2, 5, 5))}, subtract, channel_axis=None)


def test_a_masked_stack():
    planes = np.ma.masked_greater(stack(3), 120)
    result = enhance(planes, "affine", channel_axis=None)
    assert (result.mask == planes.mask).all()
    assert_close(result[1].compressed(), enhance(planes[1], "affine").compressed())


def test_a_lazy_stack_keeps_its_chunks_and_computes_nothing():
    image = lazily(stack(5, "f4", 3) * 7)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        assert enhance(image, "fuzzy", channel_axis=-1).chunks == (*image.chunks[:3], (3,))


@EITHER
@pytest.mark.parametrize("dtype", ["u1", "u2", "f8"])
@pytest.mark.parametrize("channels", [1, 3])
def test_alpha_is_carried_and_transparent_pixels_do_not_count(wrap, dtype, channels):
    colours, alpha = np.atleast_3d(scene(dtype, channels, SHAPE)), scene(dtype, 1, SHAPE, seed=1)
    alpha[:15] = 0
    result = np.asarray(enhance(wrap(np.dstack([colours, alpha])), "affine", has_alpha=True))
    assert (result[..., -1] == alpha).all() and np.isfinite(result).all()
    assert_close(result[alpha > 0][None, :, :-1], enhance(colours[alpha > 0][None], "affine"))


@EITHER
def test_alpha_is_no_part_of_the_range(wrap):
    values = scene("f8", shape=SHAPE)
    image = np.dstack([values * 50 + 10, np.full(SHAPE, 255.0)])
    image[0, 0] = 1e6, 0
    assert np.allclose(np.asarray(enhance(wrap(image), "identity", has_alpha=True))[1:, :, 0], values[1:])


@pytest.mark.parametrize("dtype", ["f4", "i4"])
@pytest.mark.parametrize("name", ["negative", "log_ratio"])
def test_the_colours_under_transparent_pixels_are_the_same_in_a_lazy_run(name, dtype):
    image = np.dstack([scene("f8", 3, SHAPE) * 5000 + 10, np.full(SHAPE, 255)]).astype(dtype)
    image[10:20, :, -1] = 0
    image[12, :5, 1] = np.nan if dtype == "f4" else 0
    eager, lazy = (np.asarray(enhance(each, name, has_alpha=True)) for each in (image, lazily(image)))
    assert np.allclose(lazy, eager, rtol=0, atol=1e-4 * np.ptp(eager[..., :3].astype(float)))


def test_a_graphs_own_parameter_wins():
    params = {"channel_axis": 1, "has_alpha": 1}
    own = graph(params=params, a=("scale", "image", {"by": "$channel_axis"}), b=("scale", "a", {"by": "$has_alpha"}))
    assert_accurate(enhance(scene(), own, channel_axis=0.5, has_alpha=3), fractions(scene()) * 1.5)


@pytest.mark.parametrize("shape", [(3, 40, 50), (60, 40, 50), (45, 60, 50)])
def test_a_stack_read_as_channels_is_warned_of(shape):
    image = np.random.default_rng(0).integers(0, 255, shape, "u1")
    with pytest.warns(lipgraph.LipgraphWarning, match="channel_axis=None") as caught:
        result = enhance(image, "negative")
    assert caught[0].filename == __file__
    assert (result == enhance(image, "negative", channel_axis=-1)).all()


@pytest.mark.parametrize("shape", [(1, 2, 3), (40, 50, 4), (40, 50, 13), (64, 64, 40)])
def test_bands_are_not_warned_of(shape):
    assert (enhance(np.full(shape, 255, "u1"), "negative") == 0).all()


def test_what_looks_like_alpha_is_warned_of():
    image = np.dstack([scene(channels=3), np.full((97, 131), 255, "u1")])
    with pytest.warns(lipgraph.LipgraphWarning, match="has_alpha=True"):
        assert (enhance(image, "negative") == enhance(image, "negative", has_alpha=False)).all()


@EITHER
@pytest.mark.parametrize("stray", [-1e-7, 1.02])
def test_floats_just_outside_the_unit_range_are_warned_of(wrap, stray):
    image = scene("f8", shape=SHAPE) / 2
    image[0, 0] = stray
    with pytest.warns(lipgraph.LipgraphWarning, match=r"range=\(0, 1\)"):
        assert np.allclose(enhance(wrap(image), "identity"), (image - image.min()) / np.ptp(image))
    assert np.allclose(enhance(wrap(image), "identity", range=(0, 1)), image.clip(0, 1))


def test_dask_names_follow_from_the_call():
    image = lazily(scene("f4", shape=SHAPE))
    calls = [{}, {"m": 2}, {"chunk": 16}, {"range": (0, 2)}, {"range": (0, 3)}, {"algebra": "homomorphic"}]
    names = [[enhance(each, "fuzzy", **call).name for each in (image, image / 2) for call in calls] for _ in range(2)]
    assert names[0] == names[1] and len(set(names[0])) == len(names[0])


def test_dask_names_are_the_same_in_another_process():
    code = (
        "import dask.array as da, lipgraph\n"
        "lazy = lipgraph.enhance(da.ones((2, 9, 9), chunks=5), 'homomorphic', channel_axis=None)\n"
        "keys = sorted(map(str, lazy.dask))\n"
    )
    exec(code, here := {})
    assert subprocess.check_output([sys.executable, "-c", code + "print(keys)"], text=True) == f"{here['keys']}\n"


@pytest.mark.parametrize(("dtype", "axis"), [("u1", -1), ("f4", -1), ("u2", 0), ("u1", None)])
def test_neither_the_input_nor_the_output_is_copied(dtype, axis):
    image = np.zeros((1200, 1200, 3) if axis == -1 else (3, 1200, 1200), dtype)
    enhance(image[:9, :9, :9], "negative", channel_axis=axis, workers=1)
    tracemalloc.start()
    try:
        enhance(image, "negative", channel_axis=axis, workers=1, chunk=200)
        assert tracemalloc.get_traced_memory()[1] < 1.5 * image.nbytes
    finally:
        tracemalloc.stop()


def test_a_picture_of_a_stack():
    planes = np.moveaxis(stack(2, channels=3), -1, 1)
    with lipgraph.Picture(planes, channel_axis=1) as picture:
        assert (picture.planes, picture.shape) == (2, (*SHAPE, 3))
        assert_close(picture.region("affine", plane=1), enhance(scene("u1", 3, SHAPE, 1), "affine"))


@EITHER
def test_a_stray_sample_is_warned_of_and_sets_no_range(wrap):
    planes = stack(2, "f8")
    planes[1, 3, 3] = 1e9
    with pytest.warns(lipgraph.LipgraphWarning, match="1 stray sample"):
        assert np.allclose(enhance(wrap(planes), "identity", channel_axis=None), planes.clip(0, 1))


def test_a_kept_plan_serves_only_its_like():
    for by, dtype, channels in [(2, "u1", 1), (3, "u1", 1), (3, "u2", 1), (3, "u2", 3), (2, "u1", 1)]:
        image = scene(dtype, channels, SHAPE)
        assert_accurate(enhance(image, graph(out=("scale", "image", {"by": by}))), fractions(image) * by)


def test_bands_of_a_file(tmp_path):
    np.save(tmp_path / "in.npy", image := scene(channels=3))
    lipgraph.run("identity", tmp_path / "in.npy", tmp_path / "out.npy", bands=[3, 1])
    with lipgraph.Picture(tmp_path / "in.npy", bands=np.array([3, 1])) as picture:
        assert (picture.region("identity") == image[..., [2, 0]]).all()
    assert (np.load(tmp_path / "out.npy") == image[..., [2, 0]]).all()


@EITHER
@pytest.mark.parametrize("dtype", ["u2", "i2", "f4"])
def test_a_stack_is_measured_in_its_own_numbers(wrap, dtype):
    planes = (stack(2, "f8") * 900).astype(dtype)
    result = enhance(wrap(planes), graph(out=("physical", "image")), channel_axis=None)
    assert_close(result, planes.astype("f4"))


@EITHER
def test_a_reference_has_a_size_and_holes_of_its_own(wrap):
    planes, reference = stack(2, "f8"), scene("f8", shape=(70, 45), seed=5)
    reference[:9] = np.nan
    nodes = {"r": ("physical", "b"), "m": ("percentile", "r", {"q": 50}), "p": ("physical", "a")}
    document = graph(["a", "b"], **nodes, out=("sub", ["p", "m"]))
    result = enhance({"a": wrap(planes), "b": wrap(reference)}, document, channel_axis=None)
    assert np.allclose(result, planes - np.nanmedian(reference), atol=1e-3)


def test_measuring_a_lazy_input_leaves_its_level_count():
    document = graph(e=("to_e", "image"), z=("phi", "e"), p=("physical", "image"), out=("add", ["z", "p"]))
    image = scene(shape=SHAPE)
    assert np.allclose(enhance(lazily(image), document), enhance(image, document), atol=1e-3)
