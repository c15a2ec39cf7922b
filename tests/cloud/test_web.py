"""Inputs and outputs on a web server on loopback."""

import base64
import gc
import json
import pickle
import subprocess
import sys
import traceback
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from servers import FolderServer

import lipgraph
from lipgraph.geometry import Rect
from lipgraph.io.url import located
from lipgraph.runs.opening import open_source

IMAGE = np.random.default_rng(0).integers(0, 256, (1000, 1500), np.uint8)


@pytest.fixture
def web(tmp_path):
    tifffile.imwrite("in.tif", IMAGE, tile=(64, 64), compression="zstd")
    with closing(FolderServer(tmp_path)) as server:
        yield server


def sent(web):
    return sum(request.sent for request in web.log)


def assert_negated(url):
    lipgraph.run("negative", url, "out.tif")
    assert (tifffile.imread("out.tif") == ~IMAGE).all()


@pytest.mark.parametrize(
    "layout",
    [{"tile": (64, 64)}, {"tile": (64, 64), "compression": "zstd"}, {"rowsperstrip": 16, "compression": "zlib"}, {}],
)
def test_a_tiff_is_fetched_about_once_in_few_requests(web, layout):
    tifffile.imwrite("in.tif", IMAGE, **layout)
    assert_negated(f"{web.url}/in.tif")
    assert sent(web) < 1.3 * IMAGE.size
    assert sum(request.path == "/in.tif" for request in web.log) < 20


@pytest.mark.parametrize("layout", [{"tile": (64, 64)}, {"tile": (64, 64), "compression": "zstd"}])
def test_a_region_fetches_little(web, layout):
    tifffile.imwrite("in.tif", large := np.tile(IMAGE, (2, 3)), **layout)
    with lipgraph.Picture(f"{web.url}/in.tif") as picture:
        region = picture.region("negative", slice(500, 600), slice(700, 900))
    assert (region.squeeze() == ~IMAGE[500:600, 700:900]).all()
    assert sent(web) < large.size / 8


def test_a_look_at_the_header_fetches_little(web, cli):
    assert "1500 x 1000" in cli("explain", "negative", f"{web.url}/in.tif").out
    assert sent(web) < 150_000


def test_other_formats_are_fetched_once_and_the_copy_is_removed(web, folder):
    Image.fromarray(IMAGE).save("my scan.png")
    assert_negated(f"{web.url}/my%20scan.png")
    assert sent(web) < Path("my scan.png").stat().st_size + 100
    gc.collect()
    assert not list(folder.iterdir())


def test_an_input_that_serves_a_whole_batch_is_fetched_once(web, folder):
    Path("photos").mkdir()
    Image.fromarray(dark := IMAGE[:50, :60] // 4).save("dark.png")
    for number in range(12):
        Image.fromarray(dark + number).save(f"photos/{number}.png")
    graph = {"lipgraph": 1, "inputs": ["image", "dark"], "nodes": {"out": "image - dark"}, "outputs": {"result": "out"}}
    lipgraph.run(graph, {"image": "photos", "dark": f"{web.url}/dark.png"}, "out/", workers=3)
    assert all((np.asarray(Image.open(f"out/{number}.png")) == number).all() for number in range(12))
    assert sent(web) < 1.5 * Path("dark.png").stat().st_size
    gc.collect()
    assert not list(folder.iterdir())


def test_a_server_without_ranges(web):
    web.has_ranges = False
    assert_negated(f"{web.url}/in.tif")


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {}, {"shards": (500, 1000)}])
def test_zarr(web, options):
    zarr.create_array("in.zarr", data=IMAGE, chunks=(500, 500), **options)
    assert_negated(f"{web.url}/in.zarr")


@pytest.mark.parametrize(("index_at", "has_ranges"), [("end", True), ("start", True), ("end", False)])
def test_the_chunks_in_a_shard_are_fetched_in_few_requests(web, index_at, has_ranges):
    image = IMAGE[:800, :1000].copy()
    image[200:300, 500:600] = 0  # a chunk that is not stored
    zarr.create_array(
        "in.zarr", data=image, chunks=(100, 100), shards={"shape": (800, 800), "index_location": index_at}
    )
    web.has_ranges = has_ranges
    with closing(open_source(located(f"{web.url}/in.zarr"))) as source:
        for top in (0, 200):
            assert (
                source.read(0, Rect(top, 400, top + 200, 1000)).values[..., 0] == image[top : top + 200, 400:]
            ).all()
    assert sum("/c/" in request.path for request in web.log) <= 10  # for 23 chunks and 4 looks at an index
    assert sent(web) < image.size * (0.35 if has_ranges else 2.1)


def test_ome_zarr(web):
    lipgraph.run("negative", "in.tif", "in.ome.zarr")
    lipgraph.run("negative", f"{web.url}/in.ome.zarr/", "out.tif")
    assert (tifffile.imread("out.tif") == IMAGE).all()


def test_a_chunk_that_is_refused_is_not_taken_for_an_empty_one(web):
    zarr.create_array("in.zarr", data=IMAGE, chunks=(500, 500))
    web.fault = lambda method, path: 403 if path.endswith("c/1/1") else None
    with pytest.raises(lipgraph.UsageError, match="403"):
        lipgraph.run("negative", f"{web.url}/in.zarr", "out.tif")


def test_the_mask_beside_a_tiff_is_read(web):
    tifffile.imwrite("in.tif.msk", np.uint8(IMAGE > 9) * 255, tile=(64, 64))
    lipgraph.run("negative", "in.tif", "here.tif")
    lipgraph.run("negative", f"{web.url}/in.tif", "there.tif")
    assert Path("here.tif").read_bytes() == Path("there.tif").read_bytes()
    assert not tifffile.imread("there.tif")[IMAGE <= 9].any()


@pytest.mark.parametrize("fault", [503, 429, "drop", "cut"])
def test_passing_failures_are_retried(web, fault):
    tries = count()
    web.fault = lambda method, path: fault if path == "/in.tif" and next(tries) % 3 < 2 else None
    assert_negated(f"{web.url}/in.tif")


@pytest.mark.parametrize(("fault", "most", "status"), [(503, 7, 1), ("drop", 14, 1), (403, 4, 2), (404, 4, 2)])
def test_lasting_failures_end_the_run_and_show_no_secret(web, cli, fault, most, status):
    web.fault = lambda method, path: fault
    url = web.url.replace("//", "//ann:hunter2@") + "/in.tif?Signature=sesame"
    outcome = cli("run", "negative", url, "out.tif", "--debug")
    assert (outcome.status, f"{web.url}/in.tif" in outcome.err) == (status, True)
    assert len(web.log) <= most
    assert "hunter2" not in outcome.err and "sesame" not in outcome.err
    assert not Path("out.tif").exists()


def test_credentials_reach_the_server_and_nothing_else(web, tmp_path):
    url = web.url.replace("//", "//ann:hunter%32@") + "/in.tif?Signature=sesame%2F%3D"
    lipgraph.run("negative", url, "out.tif", resume=True)
    assert web.log[0].path == "/in.tif?Signature=sesame%2F%3D"
    assert web.log[0].headers["Authorization"] == "Basic " + base64.b64encode(b"ann:hunter2").decode()
    assert b"sesame" not in Path("out.tif").read_bytes()


@pytest.mark.parametrize("url", ["http://ann:hunter2/x@127.0.0.1:1/a.tif", "ftp://ann:hunter2@127.0.0.1:1/a.tif"])
def test_a_malformed_url_is_not_quoted(url):
    with pytest.raises(lipgraph.UsageError, match="expected") as caught:
        lipgraph.run("negative", url, "out.tif")
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_a_url_in_the_wrong_place_is_quoted_without_secrets(web, cli):
    url = web.url.replace("//", "//ann:hunter2@") + "/in.tif?Signature=sesame"
    for words in (["run", url, "in.tif", "out.tif"], ["explain", "negative", "in.tif", url]):
        outcome = cli(*words)
        assert outcome.status == 2
        assert "hunter2" not in outcome.err and "sesame" not in outcome.err
    assert "never fetched" in cli("check", f"{web.url}/graph.json").err
    assert not web.log


def test_a_spectrum_and_a_drawing_go_to_a_url(web, cli):
    tifffile.imwrite("small.tif", IMAGE[:9, :9])
    assert cli("spectrum", f"{web.url}/small.tif", f"{web.url}/spectrum.png").status == 0
    assert cli("draw", "negative", f"{web.url}/graph.svg").status == 0
    assert Image.open("spectrum.png").format == "PNG" and "<svg" in Path("graph.svg").read_text(encoding="utf-8")


def test_a_url_is_a_path_that_never_reaches_the_local_disk(folder):
    url = pickle.loads(pickle.dumps(located("http://ann:hunter2@127.0.0.1:1/a?key=sesame") / "b c.ome.tif"))
    assert isinstance(url, Path) and url != Path(url)
    assert (str(url), url.login, url.query) == ("http://127.0.0.1:1/a/b%20c.ome.tif", "ann:hunter2", "key=sesame")
    assert (url.stem, url.suffixes, url.parent.name) == ("b c.ome", [".ome", ".tif"], "a")
    for use in (lambda: url.mkdir(parents=True), url.touch, url.open, url.stat):
        with pytest.raises(OSError, match="needs a local path"):
            use()
    assert list(Path().iterdir()) == [Path(folder.name)]


def test_an_input_that_changes_is_noticed(web):
    reads = count()

    def change(method, path):
        if path == "/in.tif" and next(reads) == 4:
            Path("in.tif").write_bytes(Path("in.tif").read_bytes())

    web.fault = change
    with pytest.raises(lipgraph.LipgraphError, match="changed"):
        lipgraph.run("negative", f"{web.url}/in.tif", "out.tif")
    assert not Path("out.tif").exists()


def test_a_file_is_put_once_it_is_complete(web):
    lipgraph.run("negative", "in.tif", f"{web.url}/out.png")
    assert (np.array(Image.open("out.png")) == ~IMAGE).all()
    with pytest.raises(lipgraph.UsageError, match="exists"):
        lipgraph.run("negative", "in.tif", f"{web.url}/out.png")
    with pytest.raises(lipgraph.UsageError, match="s3://"):
        lipgraph.run("negative", "in.tif", f"{web.url}/out.zarr")
    assert sum(request.method == "PUT" for request in web.log) == 1


@pytest.mark.parametrize("status", [403, 405])
@pytest.mark.parametrize("target", ["out/", "out/in.tif"])
def test_a_server_that_will_not_show_an_output_needs_overwrite(web, cli, status, target):
    Path("out").mkdir()
    Path("out/in.tif").write_bytes(b"old")
    web.fault = lambda method, path: status if method == "GET" else None
    assert "may exist" in cli("run", "negative", "in.tif", f"{web.url}/{target}").err
    assert Path("out/in.tif").read_bytes() == b"old"
    assert cli("run", "negative", "in.tif", f"{web.url}/{target}", "--overwrite").status == 0
    assert (tifffile.imread("out/in.tif") == ~IMAGE).all()


def test_a_graph_causes_no_request(web, cli):
    graph = json.loads((Path(lipgraph.__file__).parents[1] / "graphs/negative.json").read_text())
    name = next(iter(graph["nodes"]))
    graph["nodes"][name] = {"op": "graph", "graph": f"{web.url}/other.json"}
    Path("graph.json").write_text(json.dumps(graph))
    assert cli("run", "graph.json", "in.tif", "out.tif").status == 2
    assert not web.log


def test_without_the_extra_the_error_names_it(web, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    assert "the 'cloud' extra" in cli("run", "negative", f"{web.url}/in.tif", "out.tif").err


def test_a_local_run_imports_nothing_for_urls(web):
    code = "import sys, lipgraph; lipgraph.run('negative', 'in.tif', 'out.tif'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"fsspec", "aiohttp", "s3fs", "lipgraph.io.remote", "lipgraph.runs.outputs.uploads"} & set(modules)


def test_a_graph_is_fitted_to_a_url(web, cli):
    assert cli("fit", "affine", f"{web.url}/in.tif", f"{web.url}/there.json").status == 0
    lipgraph.run("there.json", "in.tif", "there.tif")
    lipgraph.run("affine", "in.tif", "here.tif")
    assert (tifffile.imread("there.tif") == tifffile.imread("here.tif")).all()
