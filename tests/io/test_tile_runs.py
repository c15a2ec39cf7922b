"""Uncompressed tiles that follow one another in a TIFF are read and written several at a time."""

import numpy as np
import pytest
import rasterio
import tifffile
from workbench import noise

from lipgraph.geometry import Rect
from lipgraph.io import raster
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File

PIXELS = noise((70, 200, 3), "u2")
RECTS = [Rect(0, 0, 70, 200), Rect(13, 0, 35, 192), Rect(16, 45, 64, 147), Rect(69, 48, 70, 200)]


@pytest.fixture(autouse=True, params=[1, 3, 100])
def tiles_in_a_run(request, monkeypatch):
    monkeypatch.setattr(raster, "_RUN_BYTES", request.param * PIXELS[:16, :16].nbytes)


def assert_regions(source, expected):
    for rect in RECTS:
        assert np.array_equal(source.read(0, rect).values, expected[rect.slices])


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_regions(bench, tif, byteorder, planar):
    stored = PIXELS if planar == "contig" else np.moveaxis(PIXELS, 2, 0)
    tifffile.imwrite(tif, stored, tile=(16, 16), photometric="rgb", planarconfig=planar, byteorder=byteorder)
    assert_regions(bench.prepared(tif), PIXELS)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_tiles_that_are_absent_or_out_of_order(bench, tif):
    options = {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True}
    with rasterio.open(tif, "w", "GTiff", 200, 70, 3, dtype="uint16", **options):
        pass
    for left in (0, 16, 32, 48, 80, 64, 112, 128):
        with rasterio.open(tif, "r+") as dataset:
            dataset.write(np.moveaxis(PIXELS[:, left : left + 16], 2, 0), window=((0, 70), (left, left + 16)))
    assert_regions(bench.prepared(tif), tifffile.imread(tif))


def test_writing(tmp_path):
    (file := File(tmp_path / "tiles", writable=True)).resize(5 * 13 * PIXELS[:16, :16].nbytes)
    tiles = raster.TileFile(file, Axes("YXS", PIXELS.shape), PIXELS.dtype, (16, 16))
    for rect in (*Rect(0, 0, 21, 200).tiles(21, 80), Rect(21, 0, 70, 200)):
        tiles.write(0, rect, PIXELS[rect.slices])
    tiles.close()
    expected = np.pad(PIXELS, ((0, 10), (0, 8), (0, 0))).reshape(5, 16, 13, 16, 3).swapaxes(1, 2)
    assert file.path.read_bytes() == expected.astype("<u2").tobytes()
