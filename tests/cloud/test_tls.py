"""An https server on loopback, whose authority is trusted through the environment or not at all."""

from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from certificates import serving
from servers import FolderServer

import lipgraph

IMAGE = np.random.default_rng(1).integers(0, 65536, (300, 400), np.uint16)


@pytest.fixture
def authority(tmp_path, monkeypatch):
    tifffile.imwrite("in.tif", IMAGE, tile=(64, 64))
    monkeypatch.setenv("SSL_CERT_FILE", str(file := tmp_path / "authority.pem"))
    return file


@pytest.mark.parametrize("name", ["in.tif", "in.zarr", "in.npy"])
@pytest.mark.parametrize("fault", [None, "drop", "cut"])
def test_a_trusted_server_is_read_and_written_even_if_it_drops_connections(tmp_path, authority, name, fault):
    zarr.create_array("in.zarr", data=IMAGE, chunks=(200, 200))
    np.save("in.npy", IMAGE)
    with closing(FolderServer(tmp_path, serving(authority))) as web:
        tries = {}
        web.fault = lambda method, path: None if next(tries.setdefault((method, path), count())) % 5 else fault
        lipgraph.run("negative", f"{web.url}/{name}", f"{web.url}/out.tif")
    assert (tifffile.imread("out.tif") == ~IMAGE).all()


@pytest.mark.parametrize(
    ("flaw", "words"),
    [({}, "SSL_CERT_FILE"), ({"days_left": -1}, "has expired"), ({"address": "127.0.0.2"}, "not valid for")],
)
def test_a_bad_certificate_is_explained_and_its_server_hears_nothing(tmp_path, authority, cli, flaw, words):
    with closing(FolderServer(tmp_path, serving(authority, **flaw))) as web:
        if not flaw:
            serving(authority)  # another takes its place
        url = web.url.replace("//", "//ann:hunter2@") + "/in.tif?Signature=sesame"
        for paths in ((url, "out.tif"), ("in.tif", url)):
            outcome = cli("run", "negative", *paths, "--overwrite", "--debug")
            assert "certificate is not trusted" in outcome.err and words in outcome.err
            assert ("SSL_CERT_FILE" in outcome.err) == (not flaw)
            assert "hunter2" not in outcome.err and "sesame" not in outcome.err and "tries" not in outcome.err
    assert not web.log and not Path("out.tif").exists()


def test_a_server_without_tls_is_not_blamed_for_its_certificate(tmp_path):
    with closing(FolderServer(tmp_path)) as web, pytest.raises(lipgraph.LipgraphError, match=r"no TLS.*http://"):
        lipgraph.run("negative", web.url.replace("http", "https") + "/in.tif", "out.tif")
