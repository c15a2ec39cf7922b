"""A TIFF is refused if pixels are missing, which its own offsets and sizes tell, and for nothing less."""

import io
import logging
import pickle
import struct
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from workbench import assert_same, noise, smooth, unit

from lipgraph.errors import UsageError
from lipgraph.runs.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

STACK = noise((5, 6, 7), "u2")
GREY = {"photometric": "minisblack", "metadata": None}


def overwrite(path, **values):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name, value in values.items():
            tiff.pages[0].tags[name].overwrite(value(tiff.pages[0]) if callable(value) else value)


def page_by_page(path, **options):
    with tifffile.TiffWriter(path, **options) as writer:
        for page in STACK:
            writer.write(page, contiguous=False, rowsperstrip=2, **GREY)


def by_hand(path, data, tags):
    """One page whose directory follows `data`, which starts at byte 8. All values are LONG."""
    start, values, entries = 8 + len(data), b"", b""
    for code, numbers in sorted(tags.items()):
        packed = np.asarray(numbers, "<u4").tobytes()
        inline = packed if len(packed) == 4 else struct.pack("<I", start + 6 + 12 * len(tags) + len(values))
        entries += struct.pack("<HHI", code, 4, len(packed) // 4) + inline
        values += packed * (len(packed) > 4)
    path.write_bytes(
        b"II*\0" + struct.pack("<I", start) + data + struct.pack("<H", len(tags)) + entries + bytes(4) + values
    )


@pytest.mark.parametrize(
    "write",
    [
        page_by_page,
        lambda path: page_by_page(path, bigtiff=True, byteorder=">"),
        lambda path: tifffile.imwrite(path, STACK, **GREY),
        lambda path: tifffile.imwrite(path, STACK, compression="zlib", tile=(16, 16)),
        lambda path: tifffile.imwrite(path, STACK, truncate=True),
        lambda path: tifffile.imwrite(path, STACK, imagej=True, metadata={"axes": "ZYX"}),
        lambda path: tifffile.imwrite(path, STACK, ome=True, metadata={"axes": "ZYX"}),
        lambda path: Image.fromarray(STACK[0]).save(
            path, save_all=True, append_images=list(map(Image.fromarray, STACK[1:])), compression="tiff_lzw"
        ),
    ],
    ids=["pages", "big", "contiguous", "tiles", "one directory", "imagej", "ome", "libtiff"],
)
def test_a_stack_cut_anywhere_is_refused_or_whole(bench, tif, write, monkeypatch):
    write(tif)
    whole = tif.read_bytes()
    monkeypatch.setattr(logging.root.manager, "disable", logging.CRITICAL)
    for size in range(4, len(whole), 7):
        tif.write_bytes(whole[:size])
        try:
            found = bench.shown(tif)
        except UsageError as error:
            assert "cut off" in str(error), size
        else:
            assert np.array_equal(found, STACK[..., None] / 65535), size


@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "zstd", "packbits", "jpeg"])
@pytest.mark.parametrize("layout", [{"tile": (32, 32)}, {"rowsperstrip": 8}], ids=str)
def test_a_short_segment_is_refused(bench, tif, compression, layout):
    tifffile.imwrite(tif, noise((64, 96)), compression=compression, **layout)
    name = "TileByteCounts" if "tile" in layout else "StripByteCounts"
    overwrite(tif, **{name: lambda page: (page.databytecounts[0] * 3 // 4, *page.databytecounts[1:])})
    with pytest.raises(UsageError, match=r"cut off|pixels are missing"):
        bench.shown(tif)


def test_a_sound_stream_of_too_few_rows_is_refused(bench, tif):
    tile = zlib.compress(noise((20, 32)).tobytes())
    tifffile.imwrite(tif, iter([tile]), shape=(32, 32), dtype="u1", tile=(32, 32), compression="zlib")
    with pytest.raises(UsageError, match="gives 640 bytes where 1024 are needed"):
        bench.shown(tif)


def test_a_short_fax_is_refused(bench, tif):
    Image.fromarray(noise((64, 96)) > 128).save(tif, compression="group4")
    overwrite(tif, StripByteCounts=lambda page: page.databytecounts[0] - 3)
    assert_same(bench.shown(tif), unit(noise((64, 96)) > 128))
    overwrite(tif, StripByteCounts=lambda page: page.databytecounts[0] // 2)
    with pytest.raises(UsageError, match="damaged"):
        bench.shown(tif)


def test_tiles_cropped_at_the_edge(bench, tif):
    codes = noise((20, 24))
    tiles = [zlib.compress(codes[y : y + 16, x : x + 16].tobytes()) for y in (0, 16) for x in (0, 16)]
    tifffile.imwrite(tif, iter(tiles), shape=codes.shape, dtype="u1", tile=(16, 16), compression="zlib")
    assert_same(bench.shown(tif), unit(codes))


@pytest.mark.parametrize("codec", ["zlib", "lzw", "zstd", "packbits", "lzma"])
def test_surplus_bytes_in_a_strip(bench, tif, codec):
    codes, encode = noise((20, 30)), getattr(imagecodecs, f"{codec}_encode")
    strips = [encode(codes[top : top + 8].tobytes() + bytes(500)) for top in (0, 8, 16)]
    tifffile.imwrite(tif, iter(strips), shape=codes.shape, dtype="u1", rowsperstrip=8, compression=codec)
    assert_same(bench.shown(tif), unit(codes))


@pytest.mark.parametrize(
    "odd",
    [
        {279: 0},
        {279: 7},
        {279: 10**6},
        {279: None},
        {278: 0},
        {278: 2**32 - 1},
        {262: None},
        {274: 77},
        {317: 2},
        {339: 0},
        {339: 4},
        {338: [2, 2]},
        {282: 0, 283: 0},
        {34665: 10**6},
        {330: 10**6},
        {262: 3},
        {42112: 5},
    ],
    ids=str,
)
def test_odd_tags(bench, tif, tmp_path, odd):
    tags = {256: 30, 257: 20, 258: 8, 259: 1, 262: 1, 273: 8, 278: 20, 279: 600} | odd
    by_hand(tif, noise((20, 30)).tobytes(), {code: value for code, value in tags.items() if value is not None})
    bench.convert(tif, tmp_path / "out.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), noise((20, 30)))


def test_strips_without_byte_counts(bench, tif):
    first, second = (zlib.compress(half.tobytes()) for half in np.split(noise((20, 30)), 2))
    by_hand(tif, first + second, {256: 30, 257: 20, 258: 8, 259: 8, 262: 1, 273: [8, 8 + len(first)], 278: 10})
    assert_same(bench.shown(tif), unit(noise((20, 30))))


@pytest.mark.parametrize("code", [270, 305, 700, 34675, 42112, 65123])
def test_a_value_beyond_the_end_is_named(bench, tif, tmp_path, code):
    tifffile.imwrite(tif, noise((8, 9)), software=False, extratags=[(code, "s", 0, "a longer text")], **GREY)
    with tifffile.TiffFile(tif, mode="r+") as tiff:
        tiff.filehandle.seek(tiff.pages[0].tags[code].offset + 8)
        tiff.filehandle.write(struct.pack("<I", 10**6))
    assert f"unreadable tag {code}" in bench.convert(tif, tmp_path / "out.tif").notes[0]


@pytest.mark.parametrize("options", [{}, {"blockxsize": 16, "blockysize": 16, "tiled": True}], ids=str)
@pytest.mark.parametrize("clear", [0, 100])
def test_lerc_with_alpha(bench, tif, options, clear):
    bands = noise((4, 40, 50))
    bands[3], bands[:, :10] = 255, clear
    with rasterio.open(tif, "w", "GTiff", 50, 40, 4, dtype="uint8", compress="lerc", **options) as dataset:
        dataset.write(bands)
    assert_same(bench.shown(tif), unit(np.moveaxis(bands, 0, 2)))


@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize("strip", ["the scan", "the whole stream"])
def test_old_style_jpeg(any_bench, tif, mode, strip):
    Image.fromarray(smooth(48, 64)).convert(mode).save(stream := io.BytesIO(), "JPEG", quality=95, subsampling=0)
    data, samples = stream.getvalue(), len(mode)
    scan = data.index(b"\xff\xda") + 8 + 2 * samples if strip == "the scan" else 0
    tags = {256: 64, 257: 48, 258: [8] * samples, 259: 6, 262: 6 if mode == "RGB" else 1, 277: samples, 278: 48}
    by_hand(tif, data, tags | {273: 8 + scan, 279: len(data) - scan, 512: 1, 513: 8, 514: scan or len(data)})
    assert_same(any_bench.shown(tif), unit(Image.open(stream)), 1.01)


@pytest.mark.parametrize("compression", [1, 8])
def test_very_many_strips_take_little_memory(bench, tif, compression):
    count, strip = 400_000, zlib.compress(b"\1\2") if compression == 8 else b"\1\2"
    offsets = 8 + len(strip) * np.arange(count)[::-1]
    tags = {256: 2, 257: count, 258: 8, 259: compression, 262: 1, 273: offsets, 278: 1, 279: np.full(count, len(strip))}
    by_hand(tif, strip * count, tags)
    open_source(tif)
    tracemalloc.start()
    source = open_source(tif)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * count and len(pickle.dumps(source)) < 3000
    assert (source.read(0, source.header.rect._replace(top=count - 1000)).values[..., 0] == [1, 2]).all()


HYPERSTACK = noise((3, 2, 6, 7), "u2")


PAGES = HYPERSTACK.reshape(-1, *HYPERSTACK.shape[2:], 1) / 65535


def test_ome_that_is_cut_in_its_description_keeps_its_axes_or_says_so(bench, tif):
    tifffile.imwrite(tif, HYPERSTACK, ome=True, metadata={"axes": "ZCYX", "Plane": {"DeltaT": list(range(6))}})
    whole = tif.read_bytes()
    start, placed = whole.index(b"<?xml"), whole.index(b"<Plane")
    for size in (start, start + 9, whole.index(b"<TiffData"), placed - 1):
        tif.write_bytes(whole[:size])
        assert_same(bench.shown(tif), PAGES)
        assert "its pages are read without it" in open_source(tif).notes[0]
    for size in (placed, len(whole) - 2):
        tif.write_bytes(whole[:size])
        assert_same(bench.shown(tif), np.moveaxis(HYPERSTACK, 1, 3) / 65535)


def test_the_start_of_a_description_does_not_hide_later_images(bench, tif):
    with tifffile.TiffWriter(tif, ome=True) as writer:
        for stack in HYPERSTACK:
            writer.write(stack, metadata={"axes": "TYX"})
    tif.write_bytes((whole := tif.read_bytes())[: whole.index(b"</Image>")])
    assert_same(bench.shown(tif), PAGES)
    assert "its pages are read without it" in open_source(tif).notes[0]


@pytest.mark.parametrize("rest", ['SizeZ="99">', '><TiffData><UUID FileName="other.ome.tif">'])
def test_a_cut_description_that_tells_of_more_planes(tif, rest):
    tifffile.imwrite(tif, STACK, description="short", **GREY)
    tifffile.tiffcomment(tif, f'<?xml version="1.0"?><OME><Image><Pixels {rest}' + "x" * 99)
    tif.write_bytes(tif.read_bytes()[:-20])
    with pytest.raises(UsageError, match="what its planes are"):
        open_source(tif)


def test_an_ome_pyramid_that_has_lost_levels_and_its_description(bench, tif):
    with tifffile.TiffWriter(tif, ome=True) as writer:
        writer.write(HYPERSTACK, subifds=2, photometric="minisblack", metadata={"axes": "ZCYX"})
        for step in (2, 4):
            writer.write(HYPERSTACK[..., ::step, ::step], subfiletype=1, photometric="minisblack")
    with tifffile.TiffFile(tif) as tiff:
        end = tiff.pages[0].subifds[1]
    tif.write_bytes(tif.read_bytes()[:end])
    assert_same(bench.shown(tif), PAGES)


@pytest.mark.parametrize(("planes", "text"), [(STACK[:1], "<?xml ...?><OME>"), (STACK, "A caption.")])
def test_pages_that_need_no_description_are_read_without_its_end(bench, tif, planes, text):
    tifffile.imwrite(tif, planes, description="short", **GREY)
    tifffile.tiffcomment(tif, text * 9)
    tif.write_bytes(tif.read_bytes()[:-20])
    assert_same(bench.shown(tif), planes[..., None] / 65535)
    assert "description lies beyond its end" in open_source(tif).notes[0]


def test_planes_that_only_a_lost_description_tells_of_are_missing(tif):
    tifffile.imwrite(tif, STACK, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    whole = tif.read_bytes()
    tifffile.tiffcomment(tif, tifffile.tiffcomment(tif) + "remark=" + "long" * 99)
    tif.write_bytes(tif.read_bytes()[: len(whole)])
    with pytest.raises(UsageError, match="what its planes are"):
        open_source(tif)


def test_half_a_nodata_value_is_not_taken_for_another(bench, tif, tmp_path):
    tifffile.imwrite(tif, np.array([[-99, 1]], "i2"), extratags=[(42113, "s", 0, "0")], **GREY)
    overwrite(tif, GDAL_NODATA="-9999")
    tif.write_bytes((whole := tif.read_bytes())[: whole.index(b"-9999") + 3])
    assert_same(bench.shown(tif), unit([[0.0, 1.0]]))
    assert "unreadable nodata value" in bench.convert(tif, tmp_path / "out.tif").notes[0]


@pytest.mark.parametrize("options", [{}, {"blockxsize": 16, "blockysize": 16, "tiled": True}], ids=str)
def test_webp_with_its_bands_apart(bench, tif, options):
    bands, coding = noise((3, 40, 50)), {"compress": "webp", "webp_lossless": True, "interleave": "band"}
    with rasterio.open(tif, "w", "GTiff", 50, 40, 3, dtype="uint8", **coding, **options) as dataset:
        dataset.write(bands)
    assert_same(bench.shown(tif), unit(np.moveaxis(bands, 0, 2)))
