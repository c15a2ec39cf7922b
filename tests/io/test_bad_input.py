"""A bad input gets an error that names the file and the cause, and is never read as if it were sound."""

import re
import struct
import sys
import zlib

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from workbench import assert_same, noise, unit

from lipgraph.errors import LipgraphError, UsageError
from lipgraph.runs.opening import open_source

PICTURE = noise((90, 110, 3))
WRITERS = {
    **dict.fromkeys(["png", "jpg", "webp", "gif", "bmp", "ppm", "tiff"], Image.fromarray(PICTURE).save),
    "npy": lambda path: np.save(path, PICTURE),
    "tiles.tif": lambda path: tifffile.imwrite(path, PICTURE, tile=(32, 32), compression="zlib"),
    "stack.tif": lambda path: tifffile.imwrite(path, noise((9, 30, 40)), metadata=None),
    "imagej.tif": lambda path: tifffile.imwrite(path, noise((9, 30, 40)), imagej=True, truncate=True),
    "ome.tif": lambda path: tifffile.imwrite(path, noise((9, 90, 110))),
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("share", [0.001, 0.01, 0.5, 0.97])
def test_cut_off(tmp_path, capfd, suffix, share):
    path = tmp_path / f"cut.{suffix}"
    WRITERS[suffix](path)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(UsageError, match=path.name):
        open_source(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("suffix", ["png", "tiles.tif"])
@pytest.mark.parametrize("memory", [1 << 28, 20_000])
def test_damaged_in_the_middle(bench, tmp_path, suffix, memory):
    path = tmp_path / f"damaged.{suffix}"
    WRITERS[suffix](path)
    data = path.read_bytes()
    middle = len(data) // 2
    path.write_bytes(data[:middle] + bytes(2000) + data[middle + 2000 :])
    bench.memory = memory
    with pytest.raises(UsageError, match=f"{path.name}.*damaged"):
        bench.shown(path)


def test_a_damaged_zarr_chunk(bench, tmp_path):
    zarr.create_array(tmp_path / "in.zarr", data=PICTURE)
    (tmp_path / "in.zarr/c/0/0/0").write_bytes(b"nonsense")
    with pytest.raises(UsageError, match=r"in\.zarr.*damaged"):
        bench.shown(tmp_path / "in.zarr")


def test_a_file_that_shrinks_while_it_is_read(bench, tif):
    tifffile.imwrite(tif, PICTURE)
    source = bench.prepared(tif)
    tif.write_bytes(tif.read_bytes()[:5000])
    with pytest.raises(UsageError, match="cut off"):
        source.read(0, source.header.rect)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.touch(), "empty"),
        (lambda path: path.mkdir(), "folder"),
        (lambda path: path.write_text("BMX bikes\n" * 50), "not an image"),
    ],
)
def test_no_image(tif, make, cause):
    make(tif)
    with pytest.raises(UsageError, match=rf"in\.tif.*{cause}"):
        open_source(tif)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("side", [1_000_000, 2**31])
def test_tiff_of_absurd_size(tif, compression, side):
    tifffile.imwrite(tif, PICTURE, compression=compression, metadata=None)
    with tifffile.TiffFile(tif, mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[name].overwrite(side, dtype="I")
    with pytest.raises(UsageError, match="absurd"):
        open_source(tif)


def test_png_of_absurd_size(tmp_path):
    path = tmp_path / "in.png"
    WRITERS["png"](path)
    data = path.read_bytes()
    chunk = b"IHDR" + struct.pack(">II", 1_000_000, 1_000_000) + data[24:29]
    path.write_bytes(data[:12] + chunk + zlib.crc32(chunk).to_bytes(4) + data[33:])
    with pytest.raises(UsageError, match="absurd"):
        open_source(path)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("memory", [1 << 28, 20_000])
def test_jpeg_that_lacks_its_middle(bench, tmp_path, small_blocks, mode, memory):
    path, bench.memory = tmp_path / "damaged.jpg", memory
    Image.fromarray(noise((300, 110, 3))).convert(mode).save(path)
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 3].rstrip(b"\xff") + data[-len(data) // 3 :])
    with pytest.raises(UsageError, match=r"damaged\.jpg.*run out"):
        bench.shown(path)


@pytest.mark.parametrize(
    ("options", "memory"),
    [({}, 1 << 28), ({}, 20_000), ({"progressive": True}, 1 << 28), ({"restart_marker_blocks": 3}, 1 << 28)],
)
def test_a_sound_jpeg_may_end_in_grey(bench, tmp_path, small_blocks, options, memory):
    path, bench.memory = tmp_path / "in.jpg", memory
    Image.fromarray(np.vstack([PICTURE, np.full_like(PICTURE, 128)])).save(path, **options)
    assert_same(bench.shown(path), unit(Image.open(path)), levels=1)


def test_an_animated_png_that_lacks_a_frame(tmp_path):
    path = tmp_path / "in.png"
    first, *others = map(Image.fromarray, noise((3, 20, 30, 3)))
    first.save(path, save_all=True, append_images=others)
    data = path.read_bytes()
    _, second, third = (found.start() - 4 for found in re.finditer(b"fcTL", data))
    path.write_bytes(data[:second] + data[third:])
    with pytest.raises(UsageError, match="frames are missing"):
        open_source(path)


@pytest.mark.parametrize(
    ("name", "mode", "options"), [("in.jpg", "L", {}), ("in.tif", "1", {"compression": "group4", "strip_size": 2**30})]
)
def test_streaming_names_its_extra(bench, tmp_path, small_blocks, monkeypatch, name, mode, options):
    monkeypatch.setitem(sys.modules, "pyvips", None)
    Image.fromarray(PICTURE).convert(mode).save(tmp_path / name, **options)
    bench.shown(tmp_path / name)
    bench.memory = 5000
    with pytest.raises(LipgraphError, match=r"pip install.*vips"):
        bench.shown(tmp_path / name)
