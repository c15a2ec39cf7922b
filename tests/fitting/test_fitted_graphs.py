"""Fitted graphs, and their files."""

import base64
import gc
import json
import tracemalloc
import weakref
import zlib
from pathlib import Path

import dask.array as da
import jsonschema
import numpy as np
import pytest
import tifffile
from scenes import assert_accurate, formulas, fractions, scene

import lipgraph
from lipgraph.describe.schema import graph_schema
from lipgraph.execute.settings import Settings
from lipgraph.graph import resolve
from lipgraph.graph.fitted import numbers
from lipgraph.node.op import Composite, Reduction
from lipgraph.plugins import catalog
from lipgraph.runs.arrays.eager import run_arrays

IMAGE = scene(shape=(40, 56))


def fitted(graph, source=IMAGE, **options):
    lipgraph.fit(graph, source, "fitted.json", overwrite=True, **options)
    return json.loads(Path("fitted.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("name", "dtype", "mode"),
    [(name, "u1", "joint") for name in ("auto", "clahe", "lee", "white_balance")]
    + [(name, "u2", "each") for name in ("fuzzy", "clahe", "equalize", "stretch")],
)
def test_a_graph_fitted_to_an_image_does_to_it_what_the_graph_does(cli, name, dtype, mode):
    image = scene(dtype, 3, (40, 56))
    fitted(name, image, channels=mode)
    assert_accurate(lipgraph.enhance(image, "fitted.json"), fractions(lipgraph.enhance(image, name, channels=mode)))
    assert lipgraph.enhance(image[:3, :1], "fitted.json").shape == (3, 1, 3)
    tifffile.imwrite("in.tif", image)
    assert "pass 2" not in (plan := cli("explain", "fitted.json", "in.tif").out.lower())
    assert "pass 1" in plan


@pytest.mark.parametrize("kind", [np.asarray, da.from_array])
def test_a_new_image_gets_the_frozen_values_and_range(kind):
    with pytest.warns(lipgraph.LipgraphWarning, match="-20 to 180"):
        graph = lipgraph.fit(formulas(out="image - mean(image) + 0.5"), [np.array([[-20.0, 30]]), np.array([[180.0]])])
    new = np.array([[-100.0, 0, 55, 100]])
    expected = (((new + 20) / 200).clip(0, 1) - (0.25 + 1) / 3 + 0.5).clip(0, 1)
    np.testing.assert_allclose(lipgraph.enhance(kind(new), graph), expected, atol=1e-12)
    np.testing.assert_allclose(lipgraph.enhance(kind(new / 2), graph, range=(-10, 90)), expected, atol=1e-12)
    with lipgraph.Picture(new) as picture:
        np.testing.assert_allclose(picture.region(graph)[..., 0], expected, atol=1e-6)


def test_floats_within_0_to_1_stay_so_and_integers_span_their_type():
    graph = lipgraph.fit("identity", np.array([[0.2, 0.6]]))
    np.testing.assert_allclose(lipgraph.enhance(np.array([[0.5, 4.0]]), graph), [[0.5, 1]])
    np.testing.assert_array_equal(lipgraph.enhance(IMAGE, graph), IMAGE)


def test_only_parameters_that_no_statistic_depends_on_can_be_set():
    params = {"power": 2, "bias": 0.1, "sigma": 1, "gain": 1, "lift": {"default": 0.5, "max": 1}}
    out = "$gain * (image - mean(lpf(image ** $power + $bias, sigma=2 * $sigma))) + $lift"
    content = fitted(graph := formulas(params=params, out=out), params={"power": 3, "lift": 0.4})
    assert content["params"] == {"gain": 1, "lift": {"default": 0.4, "max": 1}}
    assert content["fitted"]["params"] == {"power": 3, "bias": 0.1, "sigma": 1}
    expected = lipgraph.enhance(IMAGE, graph, power=3, lift=0.4, gain=2)
    assert_accurate(lipgraph.enhance(IMAGE, "fitted.json", gain=2, power=3), fractions(expected))
    with pytest.raises(lipgraph.GraphError, match=r"'power' is frozen at 3.*only gain, lift can"):
        lipgraph.enhance(IMAGE, "fitted.json", power=2)


def test_a_long_parameter_is_kept_however_late_it_departs_from_its_default():
    graph = formulas(params={"w": [[0.03125] * 15]}, out="mean(mask(image, weights=$w))")
    weights = [[0.03125] * 14 + [0.5]]
    assert fitted(graph, params={"w": weights})["fitted"]["params"] == {"w": weights}


def test_the_file_carries_its_subgraphs_and_can_be_one(cli):
    Path("parts").mkdir()
    Path("parts/inner.json").write_text(json.dumps(formulas(out="graph(image, use='affine') - mean(image) / 9")))
    Path("parts/outer.json").write_text(json.dumps(formulas(out="graph(image, use='inner.json', repeat=2)")))
    expected = fractions(lipgraph.enhance(IMAGE, graph := formulas(out="graph(image, use='parts/outer.json')")))
    content = fitted(graph)
    jsonschema.Draft202012Validator(graph_schema()).validate(content)
    assert "out/out/out: mean #2" in content["fitted"]["statistics"]
    Path("parts").rename("gone")
    assert_accurate(lipgraph.enhance(IMAGE, "fitted.json"), expected)
    again = lipgraph.fit(formulas(out="graph(image, use='fitted.json') + 0 * mean(image)"), IMAGE // 2)
    Path("fitted.json").unlink()
    assert_accurate(lipgraph.enhance(IMAGE, again), expected)


def test_a_reference_is_not_needed_again(cli):
    images = {"image": IMAGE, "reference": scene(shape=(9, 9), seed=3) // 2}
    graph = formulas(images, dim="reference / 2", out="match_histogram(image, dim)")
    assert fitted(graph, images)["inputs"] == ["image"]
    assert_accurate(lipgraph.enhance(IMAGE, "fitted.json"), fractions(lipgraph.enhance(images, graph)))
    assert cli("draw", "fitted.json").status == 0
    assert "<svg" in lipgraph.load("fitted.json")._repr_svg_()


def test_a_plugins_statistics_are_frozen_too(plugin):
    statistics = fitted(formulas(out="centred(image) + total(image) / 1e4"))["fitted"]["statistics"]
    assert statistics == {
        "out: centred.mean": [pytest.approx(IMAGE.mean() / 255)],
        "out: total": [pytest.approx(IMAGE.sum() / 255)],
    }


def test_a_histogram_is_packed_as_documented_and_serves_another_depth():
    image = scene("u2")
    (stored,) = fitted("equalize", image)["fitted"]["statistics"].values()
    planes = np.frombuffer(zlib.decompress(base64.b64decode(stored["packed"])), np.uint8).reshape(8, -1)
    assert (stored["shape"], stored["type"]) == ([1, 65536], "uint64")
    np.testing.assert_array_equal(planes.T.copy().view("<u8")[:, 0], np.bincount(image.ravel(), minlength=65536))
    deep = lipgraph.enhance(IMAGE.astype("u2") * 257, "fitted.json")
    assert_accurate(lipgraph.enhance(IMAGE, "fitted.json"), fractions(deep))


@pytest.mark.parametrize("size", [7, 2000])
@pytest.mark.parametrize("odd", [0.1, -0.0, np.inf, np.nan, 2.0**60, 3])
def test_numbers_come_back_to_the_bit(size, odd):
    array = np.append(np.arange(size, dtype=float), odd)
    text = json.dumps(numbers.to_json(array), allow_nan=False)
    assert numbers.from_json(json.loads(text)).tobytes() == array.tobytes()


def test_the_histograms_of_a_terapixel_colour_image_and_its_reference_fit_in_a_file():
    shares = np.diff(1 / (1 + np.exp(-np.linspace(-9, 9, 65537))))
    counts = np.random.default_rng(0).poisson(np.outer([1e12] * 3 + [1e9] * 3, shares)).astype(float)
    assert len(json.dumps(numbers.to_json(counts))) < 2**20


def test_the_histograms_of_many_deep_bands_are_saved_exactly_in_more_than_a_mebibyte():
    image = np.random.default_rng(0).integers(0, 65536, (256, 256, 48), np.uint16)
    (stored,) = fitted("equalize", image, channels="each", channel_axis=-1)["fitted"]["statistics"].values()
    assert Path("fitted.json").stat().st_size > 2**20
    counts = [np.bincount(band, minlength=65536) for band in image.reshape(-1, 48).T]
    np.testing.assert_array_equal(numbers.from_json(stored)[:, 0], counts)
    result = lipgraph.enhance(image[:2, :2], "fitted.json", channel_axis=-1)
    assert_accurate(result[..., -1], counts[-1].cumsum()[image[:2, :2, -1]] / 65536)


def test_the_most_windows_are_saved_and_serve_a_subgraph_too():
    graph = formulas(w="fuzzy_split(image, m=255, n=255)", out="fuzzy_merge(mean(w) + as_image(variance(w)))")
    fitted(graph, image := scene("u2", 3))
    assert Path("fitted.json").stat().st_size > 2**20
    outer = lipgraph.fit(formulas(out="graph(image, use='fitted.json')"), image)
    assert_accurate(lipgraph.enhance(image, outer), fractions(lipgraph.enhance(image, graph)))


def test_many_short_lists_are_packed_before_they_fill_the_file():
    means = " + ".join(f"mean(w + {number})" for number in range(60))
    graph = formulas(w="fuzzy_split(image, m=31, n=31)", out=f"fuzzy_merge({means}) / 60 - 29.5")
    fitted(graph)
    assert_accurate(lipgraph.enhance(IMAGE, "fitted.json"), fractions(lipgraph.enhance(IMAGE, graph)))


def test_all_but_the_packed_numbers_must_keep_to_the_limit():
    fitted("equalize", scene("u2"))
    Path("fitted.json").write_text(Path("fitted.json").read_text() + " " * 2**20)
    with pytest.raises(lipgraph.GraphError, match="limit of 1 MiB"):
        lipgraph.load("fitted.json")


@pytest.mark.parametrize(
    ("start", "size"), [('{"packed": "AAAA", ', 2**26), ('{"packed": "AAAA", ', 2**28), ('{"packed": "', 2**30)]
)
def test_a_huge_file_is_refused_without_being_read(start, size):
    assert peak_of_refusal(start, size, "limit of 1 MiB") < 2**24


def test_a_file_of_too_much_packed_text_is_refused_by_its_size():
    assert peak_of_refusal('{"packed": "' + "A" * 2**24, 130 * 2**20, "128 MiB") < 2**23


def peak_of_refusal(start, size, message):
    with Path("huge.json").open("w") as file:
        file.write(start)
        file.truncate(size)
    tracemalloc.start()
    try:
        with pytest.raises(lipgraph.GraphError, match=message):
            lipgraph.load("huge.json")
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def chained(uses):
    nodes = {f"n{at}": f"graph({f'n{at - 1}' if at else 'image'}, use='{use}')" for at, use in enumerate(uses)}
    return formulas(**nodes, out=f"n{len(uses) - 1} * 1")


def test_a_fitted_subgraph_is_held_once_however_often_it_is_used():
    fitted("equalize", scene("u2"))
    tracemalloc.start()
    try:
        lipgraph.load(chained(["fitted.json"] * 60))
        assert tracemalloc.get_traced_memory()[1] < 15 * 65536 * 8
    finally:
        tracemalloc.stop()


def test_the_limit_on_numbers_holds_for_all_subgraphs_together(monkeypatch):
    monkeypatch.setattr("lipgraph.graph.subgraphs.MOST_NUMBERS", 2**17)
    content, names = fitted("equalize", scene("u2")), [f"{number}.json" for number in range(4)]
    for name in names:
        Path(name).write_text(json.dumps(content))
    lipgraph.load(chained(names[:2] * 2))
    with pytest.raises(lipgraph.GraphError, match="together pack more"):
        lipgraph.load(chained(names))


def test_every_shipped_graph_fitted_to_deep_colour_noise_is_within_a_mebibyte():
    image = np.random.default_rng(0).integers(0, 65536, (200, 200, 3), np.uint16)
    for name in catalog().plugins[0].graphs:
        if (circuit := resolve(name, complete=False)).statistics:
            fitted(name, dict.fromkeys(circuit.outline.inputs, image), channels="each")
            assert Path("fitted.json").stat().st_size < 2**20, name


def test_a_large_fit_is_not_kept_after_its_run(monkeypatch):
    monkeypatch.setattr("lipgraph.runs.plan_cache._MOST_FROZEN_BYTES", 2**18)
    graph = lipgraph.fit("equalize", image := scene("u2", shape=(40, 56)))
    circuit = resolve(graph)
    (value,) = (weakref.ref(node.params["value"]) for node in circuit.nodes if node.op and node.op.name == "frozen")
    run_arrays(circuit, {"image": image}, Settings())
    del circuit, graph
    gc.collect()
    assert value() is None


def test_a_fit_of_too_many_numbers_is_refused(monkeypatch):
    monkeypatch.setattr("lipgraph.graph.fitted.writing.MOST_NUMBERS", 2**17)
    with pytest.raises(lipgraph.UsageError, match=r"196608 numbers.*equalize.histogram'.*fewer bands"):
        fitted("equalize", scene("u2", 3), channels="each")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (None, "no value for the statistic 'out: mean'"),
        ([[0.5]], "found 1 x 1, expected channels"),
        (["a"], "expected lists of numbers"),
        ([[1], [1, 2]], "different lengths"),
        ({"shape": [1], "type": "float64", "packed": "AAAA"}, "damaged"),
        ({"shape": [2**20, 2**20], "type": "float64", "packed": ""}, "more than the limit"),
        ({"shape": [10**4000] * 2, "type": "float64", "packed": ""}, "more than the limit"),
    ],
)
def test_a_wrong_statistic_is_named(value, words):
    graph = formulas(out="image - mean(image)") | {"fitted": {"statistics": {"out: mean": value} if value else {}}}
    with pytest.raises(lipgraph.GraphError, match=words):
        lipgraph.load(graph)


def test_other_channels_are_refused():
    graph = lipgraph.fit("white_balance", scene("u1", 3))
    with pytest.raises(lipgraph.UsageError, match=r"found 1 channel, but .* was fitted to 3"):
        lipgraph.enhance(IMAGE, graph)
    with pytest.raises(lipgraph.UsageError, match="together"):
        lipgraph.enhance(scene("u1", 3), graph, channels="each")


@pytest.mark.parametrize(("name", "mode"), [("affine", "each"), ("white_balance", "joint")])
def test_the_example_image_of_explain_has_the_channels_of_the_fit(cli, name, mode):
    fitted(name, scene("u1", 5), channels=mode, channel_axis=-1)
    assert "x 5, levels" in cli("explain", "fitted.json").out


def test_the_command_takes_folders_and_spares_what_is_there(cli):
    Path("in/deep").mkdir(parents=True)
    for path, image in {"in/a.tif": IMAGE, "in/deep/b.tif": IMAGE[:9] // 2}.items():
        tifffile.imwrite(path, image)
    assert cli("fit", "threshold", "in", "fitted.json").status == 0
    (mean,) = json.loads(Path("fitted.json").read_text())["fitted"]["statistics"].values()
    assert mean == [pytest.approx(np.vstack([IMAGE, IMAGE[:9] // 2]).mean() / 255)]
    assert "--overwrite" in cli("fit", "affine", "in", "fitted.json").err
    assert ".json" in cli("fit", "affine", "in/a.tif", "in/deep/b.tif", "--overwrite").err
    assert "fitted already" in cli("fit", "fitted.json", "in", "again.json").err


def test_no_private_name_gets_into_the_format():
    """An op with statistics inside must name them, or else be a constant itself."""
    labels = set()
    for name, op in catalog().nodes.items():
        inputs = ", ".join("image" for each in op.inputs if not each.optional)
        if isinstance(op.footprint, Composite | Reduction):
            for call in (f"{name}({inputs})", f"{name}(to_e({inputs}))", f"{name}(image, as_real(image))"):
                try:
                    circuit = resolve(formulas(x=call, out="image"), complete=False, warn=False)
                except lipgraph.GraphError:
                    continue
                labels.update(each.label for each in circuit.statistics.values())
    page = (Path(__file__).parents[2] / "docs/fitting.md").read_text(encoding="utf-8")
    assert len(labels) > 12
    assert [label for label in sorted(labels) if "._" in label or f"`{label}`" not in page] == []
