"""The survey, the measures, `lipgraph report` and `lipgraph stats`, against whole arrays."""

import json
import re
from base64 import b64decode
from contextlib import closing
from html.parser import HTMLParser
from threading import Event

import cv2
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scenes import formulas, fractions, graph, levels_of, scene
from skimage.measure import shannon_entropy

import lipgraph
from lipgraph.execute.settings import Settings
from lipgraph.plugins import catalog
from lipgraph.report.curve import tone_curve
from lipgraph.report.numbers import measure
from lipgraph.runs.regions.evaluator import RegionEvaluator
from lipgraph.survey.preview import Preview, shrunk_to


def large(dtype="u1", channels=1):
    """Several regions, whose sides are no multiple of anything."""
    return np.tile(np.atleast_3d(scene(dtype, channels)), (6, 9, 1))


def opened(image, progress=None, **settings):
    return closing(RegionEvaluator(image, Settings(**settings), progress))


def surveyed(image, name="identity", shape=(1, 1)):
    with opened(image, workers=2) as evaluator:
        preview = Preview(evaluator, name)
        return preview.survey([preview.output], shape)[0]


def eme(u):
    """Block by block, where NaN marks invalid pixels."""
    blocks = [u[y : y + 8, x : x + 8] + 1 / 255 for y in range(0, u.shape[0], 8) for x in range(0, u.shape[1], 8)]
    return np.mean([20 * np.log10(np.nanmax(b) / np.nanmin(b)) for b in blocks if not np.isnan(b).all()])


def measures_of(u):
    seen = u[~np.isnan(u)]
    return seen.mean(), seen.std(), shannon_entropy(seen), (seen == 0).mean(), (seen == 1).mean(), eme(u)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "\n"

    @property
    def images(self):
        addresses = [attributes["src"] for tag, attributes in self.elements if tag == "img"]
        return [iio.imread(b64decode(each.removeprefix("data:image/png;base64,"))) for each in addresses]


@pytest.fixture
def report(cli, tmp_path):
    def make(name, image, *words, file="in.tif", note="", **how):
        tifffile.imwrite(tmp_path / file, image, **how)
        status, out, err = cli("report", name, tmp_path / file, tmp_path / "out.html", *words)
        assert (status, out) == (0, "")
        assert note in err and len(err.splitlines()) == bool(note)
        return Page(tmp_path / "out.html")

    return make


@pytest.mark.parametrize(("dtype", "channels", "name"), [("u1", 3, "fuzzy"), ("u2", 1, "log_ratio")])
def test_a_survey_is_of_what_a_run_gives(dtype, channels, name):
    image = large(dtype, channels)
    result, shape = lipgraph.enhance(image, name), shrunk_to(image.shape[:2], 250)
    found = surveyed(image, name, shape)
    assert shape == (123, 250)
    small = cv2.resize(fractions(result), shape[::-1], interpolation=cv2.INTER_AREA)
    np.testing.assert_allclose(found.small, np.atleast_3d(small), atol=3e-4)
    counts = [np.bincount(result[..., c].ravel(), minlength=levels_of(image)) for c in range(channels)]
    # Blocks of another size may round a few pixels the other way.
    assert np.abs(found.counts - counts).sum() < 1e-4 * image.size
    assert found.counts.sum() == image.size


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_measures(dtype):
    image = large(dtype, 2)[:300, :601]
    expected = [measures_of(fractions(image)[..., channel]) for channel in range(2)]
    np.testing.assert_allclose(np.transpose(measure(surveyed(image))), expected)


def test_invalid_pixels_count_nowhere():
    image = fractions(large("u2"))[:300, :600, 0]
    image[:, :203], image[100:111, 400:530] = np.nan, np.nan
    found = surveyed(image, shape=(30, 60))
    np.testing.assert_allclose(np.ravel(measure(found)), measures_of(image))
    boxes = np.ma.masked_invalid(image).reshape(30, 10, 60, 10)
    np.testing.assert_allclose(found.coverage, boxes.count(axis=(1, 3)) / 100, atol=1e-5)
    np.testing.assert_allclose(found.small[..., 0], boxes.mean(axis=(1, 3)).filled(0), atol=1e-5)


def test_the_passes_for_statistics_tell_their_progress():
    heard = []
    with opened(large(), lambda label, done, total: heard.append(done / total)) as evaluator:
        Preview(evaluator, "affine").statistics()
    assert (heard[0], heard[-1]) == (0, 1)


def test_many_bands_share_a_histogram():
    image = scene(channels=20)
    assert (surveyed(image).counts == [np.bincount(image.ravel())]).all()


def test_a_survey_tells_its_progress_and_can_be_cancelled():
    cancel, heard = Event(), []

    def progress(label, done, total):
        heard.append(done / total)
        if done:
            cancel.set()

    with opened(large(), progress, workers=1, chunk=256) as evaluator, pytest.raises(lipgraph.Cancelled):
        preview = Preview(evaluator, "negative", cancel=cancel)
        preview.survey([preview.output], (8, 8))
    assert heard[0] == 0 < heard[-1] < 1


@pytest.mark.parametrize("name", ["affine", "equalize", "gamma", "threshold"])
@pytest.mark.parametrize(("channels", "how"), [(1, "joint"), (3, "joint"), (3, "each")])
def test_the_tone_curve_maps_the_image_to_its_result(name, channels, how):
    image = np.atleast_3d(scene(channels=channels))
    with opened(image, channels=how) as evaluator, lipgraph.Picture(image, channels=how) as picture:
        (levels, curves), result = tone_curve(Preview(evaluator, name)), picture.region(name)
    assert levels == pytest.approx(np.arange(256) / 255)
    assert (np.rint(255 * curves[np.arange(channels), image]) == result).all()


def test_the_tone_curve_of_floats_spans_their_range():
    with opened(scene("f4") * 900 - 300) as evaluator:
        levels, curves = tone_curve(Preview(evaluator, "gamma", {"gamma": 2}))
    assert levels[[0, -1]] == pytest.approx([0, 1])
    assert curves[0] == pytest.approx(levels**2, abs=1e-4)


GREY = graph(f=("to_e", "image"), l=("luminosity", "f"), out=("from_e", "l"))
SUM = graph(["a", "b"], out=("add", ["a", "b"]))


@pytest.mark.parametrize("name", ["fuzzy", "log_ratio", "homomorphic", GREY, SUM])
def test_other_graphs_have_no_tone_curve(name):
    with opened(dict.fromkeys(lipgraph.load(name).inputs, scene(channels=3))) as evaluator:
        assert tone_curve(Preview(evaluator, name)) is None


def test_the_page_shows_the_result_and_what_was_fitted(report):
    image = large(channels=3)
    page = report("fuzzy", image, "--set", "m=2")
    before, after, crop_before, crop_after = page.images
    left, top = map(int, re.search(r"column (\d+), row (\d+)", page.text).groups())
    cut = np.s_[top : top + 400, left : left + 560]
    with lipgraph.Picture(image) as picture:
        result, gains = picture.region("fuzzy", params={"m": 2}), picture.statistics("fuzzy", params={"m": 2})["gain"]
    assert before.shape == after.shape == (505, 1024, 3)
    assert (crop_before == image[cut]).all()
    assert np.abs(crop_after - result[cut].astype(int)).max() <= 1
    assert "\n".join(f"{gain:.3g}" for gain in gains.flat) in page.text
    assert f"{shannon_entropy(image[..., 0]):.2f}" in page.text
    assert all(words in page.text for words in ("m=2", "3 across, 4 down", "Memberships down", "gain = uniform_gain"))
    links = [value for _, each in page.elements for key, value in each.items() if key in ("src", "href")]
    assert all(link.startswith("data:") for link in links)


def test_the_crop_finds_the_detail(report):
    image = np.full((900, 1500), 100, "u1")
    image[700:797, 1300:1431] = scene()
    assert (report("identity", image).images[3] != 100).sum() == (image != 100).sum()


@pytest.mark.parametrize("name", catalog().graphs)
def test_every_shipped_graph_has_a_report(report, tmp_path, name):
    required = {
        "bit_plane": ["plane=3"],
        "level_slice": ["low=0.2", "high=0.4"],
        "mask": ["weights=[[1,-1,1]]"],
        "normalized_difference": ["a=1", "b=3"],
        "piecewise": ["points=[[0,0],[0.3,0.6],[1,1]]"],
    }
    words = [f"--set={each}" for each in required.get(name, [])]
    words += [f"--input={each.rstrip('.')}={tmp_path}/in.tif" for each in lipgraph.load(name).inputs[1:]]
    image = scene(channels=3, shape=(40, 50))
    assert (report(name, image, *words).images[0] == image).all()


BANDS = {"photometric": "minisblack", "planarconfig": "contig"}


@pytest.mark.parametrize("name", ["affine", "fuzzy"])
@pytest.mark.parametrize(
    ("image", "how", "shown"),
    [
        (np.zeros((1, 1), "u1"), {}, (1, 1)),
        (np.arange(3000, dtype="u2")[:, None], {}, (1024, 1)),
        (scene("f4") * 900 - 300, {"note": "-300 to 600"}, (97, 131)),
        (scene("u2", 2), BANDS, (97, 131)),
        (scene("u2", 20), BANDS, (97, 131, 3)),
        (np.full((4, 600), np.nan, "f4"), {}, (4, 600, 2)),
    ],
    ids=["pixel", "column", "float", "two bands", "twenty bands", "nothing valid"],
)
def test_odd_images(report, name, image, how, shown):
    page = report(name, image, **how)
    assert page.images[1].shape == shown
    assert not re.search(r"\b(nan|inf)\b", page.text + str([a.get("points") for _, a in page.elements]))


@pytest.mark.parametrize("by_alpha", [True, False])
def test_invalid_pixels_are_transparent(report, by_alpha):
    valid = np.broadcast_to(np.arange(100) >= 25, (97, 100))
    image = scene(channels=3, shape=valid.shape).clip(1) * valid[..., None]
    if by_alpha:
        page = report("affine", np.dstack([image, valid * np.uint8(255)]), extrasamples=["unassalpha"])
    else:
        page = report("affine", image, extratags=[(42113, "s", 0, "0")])
    assert (page.images[1][..., 3] == 255 * valid).all()
    assert "25% invalid" in page.text


def test_users_text_stays_text(report, tmp_path):
    name = '<u a="1">&amp;'
    content = graph(params={"<i>": "<s>"}, **{name: ("mean", "image"), "out": ("sub", ["image", name])})
    (path := tmp_path / "mine.json").write_text(json.dumps(content | {"description": "</p><script>1</script>"}))
    page = report(path, scene(), file="a&lt;b.tif", note="no node uses $<i>")
    assert not {tag for tag, _ in page.elements} & {"u", "i", "s", "script"}
    assert all(text in page.text for text in (name, "<i>=<s>", "</p><script>1</script>", "a&lt;b.tif"))


def test_stats(cli, tmp_path):
    stack = np.stack([scene(seed=0), scene(seed=1)])
    tifffile.imwrite(source := tmp_path / "in.tif", stack)
    found = json.loads(cli("stats", "affine", source, "--plane", 1, "--set", "max_gain=50", "--measures").out)
    z = np.arctanh((stack[1] + 0.5) / 128 - 1)
    assert found["params"] == {"algebra": "patrascu", "max_gain": 50}
    assert found["statistics"] == {
        "mean": [pytest.approx(np.tanh(z.mean()))],
        "gain": [pytest.approx(3**-0.5 / z.std())],
    }
    for stage, image in {"before": stack[1], "after": lipgraph.enhance(stack[1], "affine")}.items():
        assert np.ravel(list(found[stage].values())) == pytest.approx(measures_of(image / 255))
    assert np.shape(json.loads(cli("stats", "fuzzy", source, "--set", "m=1").out)["statistics"]["gain"]) == (4, 2, 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["affine", "missing.png", "old.html"], "old.html exists"),
        (["affine", "missing.png", "new.html"], "missing.png"),
        (["affine", "in.png", "in.png", "--overwrite"], "expected an .html"),
        (["afine", "in.png", "new.html"], "did you mean 'affine'"),
        (["affine", "in.png", "new.html", "--plane", "1"], "expected 0 to 0"),
        (["affine", "in.png", "new.html", "--input", "other=in.png"], "has no input 'other'"),
        (["affine", "in.png", "new.html", "--memory", "20MB"], "--memory allows 20 MB"),
    ],
)
def test_refusals_leave_nothing_behind(cli, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    iio.imwrite("in.png", scene())
    (tmp_path / "old.html").write_text("old")
    done = cli("report", *words)
    assert done.status == 2
    assert message in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.png", "old.html"]
    assert (tmp_path / "old.html").read_text() == "old"


def test_overwrite(report, tmp_path):
    (tmp_path / "out.html").write_text("old")
    assert "Tone curve" in report("negative", scene(), "--overwrite").text


def test_a_real_result_is_reported_over_its_range(cli, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", scene())
    (tmp_path / "mine.json").write_text(json.dumps(formulas(out="as_real(40 * lpf(image, sigma=0.01, size=3) - 10)")))
    _, _, err = cli("report", tmp_path / "mine.json", tmp_path / "in.tif", tmp_path / "out.html")
    assert err.count("has no effect") == 1
    assert "its black is -10 and its white is 30" in (tmp_path / "out.html").read_text(encoding="utf-8")
    found = json.loads(cli("stats", tmp_path / "mine.json", tmp_path / "in.tif", "--measures").out)
    assert found["after"].pop("range") == pytest.approx([-10, 30])
    assert found["after"] == found["before"]
