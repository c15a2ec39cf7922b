"""One fit for all planes is that of one image made of them all."""

import json
import warnings
from contextlib import closing
from pathlib import Path
from threading import Event

import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import assert_accurate, formulas, fractions, scene
from view.driver import unpacked

import lipgraph
from lipgraph.execute import pooling
from lipgraph.execute.settings import Settings
from lipgraph.graph import resolve
from lipgraph.runs.fitting import pool
from lipgraph.runs.regions.evaluator import RegionEvaluator
from lipgraph.view import reduced
from lipgraph.view.frames import FrameRequest, Frames

CHAIN = formulas(
    centred="image - mean(image)", spread="percentile(abs(centred), q=90)", out="0.5 + 0.3 * centred / spread"
)
GLOBAL = {
    "affine": ("affine", {}),
    "equalize": ("equalize", {}),
    "stretch": ("stretch", {"percentiles": [2, 95]}),
    "chain": (CHAIN, {}),
}


def fading(dtype="u1", channels=1, shape=(24, 40)):
    return np.array([np.atleast_3d(scene(dtype, channels, shape, seed=k)) / k for k in (1, 2, 3)]).astype(dtype)


def saved(images):
    paths = [Path(f"{index}.tif") for index in range(len(images))]
    for path, image in zip(paths, images, strict=True):
        tifffile.imwrite(path, image.squeeze())
    return paths


def written(paths, folder="out"):
    return [np.atleast_3d(tifffile.imread(Path(folder) / path)) for path in paths]


def assert_close(result, expected):
    assert_accurate(np.asarray(result), fractions(np.asarray(expected)))


@pytest.mark.parametrize("name", GLOBAL)
@pytest.mark.parametrize(
    ("dtype", "channels", "mode", "kind"),
    [("u1", 3, "each", np.asarray), ("f4", 3, "joint", np.asarray), ("u1", 2, "each", da.from_array)],
)
def test_a_stack_gets_the_fit_of_its_planes_side_by_side(name, dtype, channels, mode, kind):
    (graph, params), stack = GLOBAL[name], fading(dtype, channels)
    result = lipgraph.enhance(kind(stack), graph, params=params, channel_axis=-1, channels=mode, fit="all")
    assert_close(np.vstack(np.asarray(result)), lipgraph.enhance(np.vstack(stack), graph, params=params, channels=mode))


@pytest.mark.parametrize("kind", [np.asarray, da.from_array])
def test_an_array_takes_one_range_from_all_planes(kind):
    stack = fading("u2").astype("i4") - 1000
    with warnings.catch_warnings(action="ignore"):
        result = np.asarray(lipgraph.enhance(kind(stack.astype("f4")), "identity", channel_axis=-1, fit="all"))
    np.testing.assert_allclose(result, (stack - stack.min()) / np.ptp(stack), atol=1e-6)


@pytest.mark.parametrize(("name", "workers"), list(zip(GLOBAL, [1, 2, 1, 2], strict=True)))
def test_files_of_different_sizes(cli, name, workers):
    (graph, params), images = GLOBAL[name], [each[: 8 * (3 - k)] for k, each in enumerate(fading("u2"))]
    Path("graph.json").write_text(json.dumps(graph))
    words = [word for key, value in params.items() for word in ("--set", f"{key}={value}")]
    own, paths = graph if isinstance(graph, str) else "graph.json", saved(images)
    assert cli("run", own, *paths, "out/", "--fit", "all", "--workers", workers, *words).status == 0
    assert_close(np.vstack(written(paths)), lipgraph.enhance(np.vstack(images), graph, params=params))
    assert sorted(path.name for path in Path("out").iterdir()) == [path.name for path in paths]


def test_windows_pool_by_their_index(cli):
    images = [np.atleast_3d(scene(shape=shape, seed=k)) // k for k, shape in enumerate([(8, 12), (20, 30)], 1)]
    graph = formulas(out="fuzzy_merge(mean(fuzzy_split(image, m=1, n=0, partition='crisp')))")
    Path("graph.json").write_text(json.dumps(graph))
    paths = saved(images)
    assert cli("run", "graph.json", *paths, "out/", "--fit", "all").status == 0
    halves = [np.concatenate([np.hsplit(each, 2)[side].ravel() for each in images]).mean() for side in (0, 1)]
    for result in written(paths):
        np.testing.assert_allclose(result[0, [0, -1], 0], halves, atol=0.51)


@pytest.mark.parametrize(("dtype", "kind"), [("u2", np.asarray), ("u1", da.from_array)])
def test_clahe_pools_tiles_as_it_pools_channels(dtype, kind):
    stack, graph = fading(dtype)[..., 0], formulas(out="clahe(image, tiles=[3, 2])")
    result = lipgraph.enhance(kind(stack), graph, channel_axis=None, fit="all")
    assert_close(result, np.moveaxis(lipgraph.enhance(np.moveaxis(stack, 0, -1), graph), -1, 0))


@pytest.mark.parametrize("cutoff", [2, 30])
@pytest.mark.parametrize("kind", [np.asarray, da.from_array])
def test_a_frequency_filter_stays_with_its_plane(cutoff, kind):
    stack, blur = fading("f4")[..., 0], f"clip(fft_filter(image, cutoff={cutoff}))"
    stack[:, 4:9, 5:15] = np.nan
    blurred = lipgraph.enhance(stack, formulas(out=blur), channel_axis=None)
    graph = formulas(y=blur, out="y - mean(y) + mean(image) / 2 + 0.3")
    expected = (blurred - np.nanmean(blurred) + np.nanmean(stack) / 2 + 0.3).clip(0, 1)
    np.testing.assert_allclose(lipgraph.enhance(kind(stack), graph, channel_axis=None, fit="all"), expected, atol=1e-5)


@pytest.mark.parametrize("kind", [np.asarray, da.from_array])
def test_a_plugins_reduction_counts_each_pixel_once(plugin, kind):
    stack, other = fading()[..., 0], scene(shape=(5, 7)).reshape(5, 7)
    graph = formulas(["image", "other"], out="as_real(0 * image) + total(image) + 1000 * total(other)")
    result = lipgraph.enhance({"image": kind(stack), "other": other}, graph, channel_axis=None, fit="all")
    np.testing.assert_allclose(result, (stack.sum() + 1000 * other.sum()) / 255, rtol=1e-6)


def test_a_lazy_stack_gets_one_graph_and_not_one_for_each_plane():
    def size(planes):
        stack = da.zeros((planes, 8, 8), dtype="i2", chunks=(1, 8, 8))
        graph = formulas(out="fft_filter(image - mean(image), cutoff=2, shape='butterworth')")
        built = lipgraph.enhance(stack, graph, channel_axis=None, fit="all").dask
        return len(built.layers), len(built)

    (layers, tasks), (more_layers, more_tasks) = size(10), size(100)
    assert more_layers == layers and more_tasks < 11 * tasks


def test_a_graphs_own_parameter_called_fit_wins():
    graph = formulas(params={"fit": 1}, out="image * $fit")
    assert not lipgraph.enhance(scene(), graph, fit=0).any()
    with pytest.raises(lipgraph.UsageError, match=r"fit=: found 'al'.*'all'"):
        lipgraph.enhance(scene(), "affine", fit="al")


def test_files_share_a_range_without_its_strays(cli):
    images = list(fading("u2", shape=(64, 64)).astype("f4") - 500)
    low, high = np.min(images), np.max(images)
    images[2][9, 9] = 1e12
    outcome = cli("run", "identity", *(paths := saved(images)), "out/", "--fit", "all")
    assert outcome.err.count("grey range") == 1
    assert "without 1 stray" in outcome.err
    np.testing.assert_allclose(written(paths), ((np.array(images) - low) / (high - low)).clip(0, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("odd", "words"),
    [(scene("u1", 3), "3 channels of 8 bits"), (scene("u2"), "16 bits"), (scene("f4"), "floats")],
    ids=["channels", "depth", "floats"],
)
def test_unlike_images_are_refused_before_any_work(cli, odd, words):
    outcome = cli("run", "affine", *saved([scene(), odd]), "out/", "--fit", "all")
    assert outcome.status == 2
    assert words in outcome.err
    assert "0.tif has 1 channel of 8 bits" in outcome.err
    assert not Path("out").exists()


def test_skipped_images_still_count(cli):
    paths = saved(stack := fading())
    assert cli("run", "affine", paths[0], "out/").status == 0
    assert cli("run", "affine", *paths, "out/", "--fit", "all", "--skip-existing").status == 0
    assert_close(np.vstack(written(paths[1:])), lipgraph.enhance(np.vstack(stack), "affine")[24:])


@pytest.mark.parametrize("as_stack", [False, True])
def test_a_stopped_fit_goes_on_where_it_was(cli, monkeypatch, as_stack):
    stack, seen, summaries = fading(), [], pooling._summaries
    tifffile.imwrite("stack.tif", stack[..., 0], photometric="minisblack")
    words = ["stack.tif", "out.tif"] if as_stack else [*(paths := saved(stack)), "out/"]

    def stopping(*arguments):
        seen.append(arguments)
        if len(seen) == 3:
            raise KeyboardInterrupt
        return summaries(*arguments)

    monkeypatch.setattr(pooling, "_summaries", stopping)
    for module in (pool, pooling):
        monkeypatch.setattr(module, "SIDE_BY_SIDE", 1)
    assert [cli("run", "affine", *words, "--fit", "all", "--resume").status for _ in range(2)] == [130, 0]
    assert len(seen) == 4
    result = tifffile.imread("out.tif")[..., None] if as_stack else written(paths)
    assert_close(np.vstack(result), lipgraph.enhance(np.vstack(stack), "affine"))
    assert not list(Path().rglob(".lipgraph-*"))


def test_a_chain_on_codes_reads_the_planes_once(monkeypatch):
    seen, summaries = [], pooling._summaries
    monkeypatch.setattr(pooling, "_summaries", lambda *arguments: seen.append(0) or summaries(*arguments))
    lipgraph.enhance(fading(), "stretch", percentiles=[1, 99], channel_axis=-1, fit="all")
    assert len(seen) == 3


def test_a_picture_stats_and_the_report_take_the_fit(cli):
    stack = fading()
    tifffile.imwrite("in.tif", stack[..., 0], photometric="minisblack")
    with lipgraph.Picture("in.tif", fit="all") as picture:
        assert_close(picture.region("affine", plane=2), lipgraph.enhance(np.vstack(stack), "affine")[48:])
        np.testing.assert_allclose(picture.statistics(formulas(m="mean(image)", out="image"))["m"], stack.mean() / 255)
    stats = [json.loads(cli("stats", "fuzzy", "in.tif", "--fit", "all", "--plane", n).out) for n in (0, 2)]
    assert stats[0]["statistics"] == stats[1]["statistics"] != {}
    assert cli("report", "fuzzy", "in.tif", "out.html", "--fit", "all").status == 0


def test_the_viewers_draft_takes_the_fit_of_all_planes_and_a_frozen_range(monkeypatch):
    monkeypatch.setattr(reduced, "MOST_PIXELS", 300)
    stack = fading()[..., 0]
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    frozen = lipgraph.fit("identity", stack[0], range=(0, 100))
    cases = [(formulas(out="0 * image + mean(image)"), stack.mean()), (frozen, 2.55 * stack[2].mean())]
    with closing(RegionEvaluator("in.tif", Settings(fit="all"))) as evaluator, closing(Frames(evaluator)) as frames:
        for graph, expected in cases:
            facts, pixels = unpacked(frames.frame(resolve(graph), FrameRequest(plane=2), Event()))
            assert facts["draft"]
            assert pixels[..., 0].mean() == pytest.approx(expected, abs=1)


def test_on_a_cluster(cli):
    distributed = pytest.importorskip("distributed")
    stack = fading("u2").astype("i2") // 4
    paths, options = saved(stack), {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    tifffile.imwrite("stack.tif", stack[..., 0], photometric="minisblack")
    with distributed.LocalCluster(**options, dashboard_address=None) as cluster:
        for words in (["stack.tif", "out.tif"], [*paths, "out/"]):
            assert cli("run", "fuzzy", *words, "--fit", "all", "--scheduler", cluster.scheduler_address).status == 0
    assert cli("run", "fuzzy", "stack.tif", "here.tif", "--fit", "all").status == 0
    assert_close(tifffile.imread("out.tif"), tifffile.imread("here.tif"))
    assert_close(np.array(written(paths))[..., 0], tifffile.imread("here.tif"))
