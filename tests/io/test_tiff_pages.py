"""Which pages of a TIFF make its image, and what it takes to read them."""

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from workbench import assert_same, noise, spanned, unit

import lipgraph
from lipgraph.errors import UsageError
from lipgraph.runs.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

STACK = noise((6, 20, 30))
PLANES = STACK[..., None] / 255
BARE, REDUCED, TRUNCATED = {"metadata": None}, {"subfiletype": 1}, {"truncate": True}


def written(path, *arrays, **options):
    with tifffile.TiffWriter(path, **options) as tiff:
        for array, tags in arrays:
            tiff.write(array, photometric="minisblack", **tags)
    return path


def test_full_pages_under_others_are_planes(bench, tmp_path):
    trees = [(plane, BARE | ({} if number % 3 else {"subifds": 2})) for number, plane in enumerate(STACK)]
    assert_same(bench.shown(written(tmp_path / "in.tif", *trees)), PLANES)


@pytest.mark.parametrize("top", [(STACK[0], BARE), (STACK[0, :5, :5], BARE | REDUCED)])
@pytest.mark.parametrize("lost", [0, 1])
def test_a_file_that_ends_before_a_page_under_another_is_refused(tmp_path, top, lost):
    path = written(tmp_path / "in.tif", (top[0], top[1] | {"subifds": 2}), (STACK[1], BARE), (STACK[2], BARE))
    with tifffile.TiffFile(path) as tiff:
        end = tiff.pages[0].subifds[lost]
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(UsageError, match="cut off"):
        open_source(path)


def test_a_file_that_ends_in_its_palette_is_refused(tmp_path):
    Image.fromarray(noise((20, 30, 3))).convert("P").save(path := tmp_path / "in.tif", compression="tiff_lzw")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(UsageError, match="cut off"):
        open_source(path)


def test_a_full_page_that_is_marked_as_reduced_is_a_plane(bench, tmp_path):
    pages = (STACK[0], BARE), (STACK[1], BARE | REDUCED), (STACK[0, ::2, ::2], BARE | REDUCED)
    assert_same(bench.shown(written(tmp_path / "in.tif", *pages)), PLANES[:2])


def test_a_thumbnail_before_an_ome_image_is_passed_over(bench, tmp_path):
    path = written(tmp_path / "in.tif", (STACK[0, :5, :5], REDUCED), (STACK, {"metadata": {"axes": "ZYX"}}), ome=True)
    assert_same(bench.shown(path), PLANES)


@pytest.mark.parametrize(("first", "second"), [(TRUNCATED, TRUNCATED), (TRUNCATED, {}), ({}, TRUNCATED)])
def test_an_array_with_one_directory_is_an_image_of_its_own(bench, tmp_path, first, second):
    path = written(tmp_path / "in.tif", (STACK[:2], first), (STACK[2:], second))
    assert_same(bench.shown(path), PLANES[:2])
    assert "2 images" in open_source(path).notes[0]
    other = open_source(path, image=2).prepare(bench)
    assert other.header.planes == 4
    np.testing.assert_array_equal(other.read(3, other.header.rect).values[..., 0], STACK[5])


@pytest.mark.parametrize("dtype", ["uint16", "int32"])
def test_big_endian_lerc(bench, tmp_path, dtype):
    values = noise((20, 30), "u2").astype(dtype)
    options = {"width": 30, "height": 20, "count": 1, "dtype": dtype, "compress": "lerc", "endianness": "big"}
    with rasterio.open(tmp_path / "in.tif", "w", driver="GTiff", **options) as dataset:
        dataset.write(values, 1)
    assert_same(bench.shown(tmp_path / "in.tif"), unit(values if dtype == "uint16" else spanned(values)))


def test_the_list_of_pages_counts_as_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("lipgraph.formats.tiff.raster.PAGE_BYTES", 10 << 20)
    path = written(tmp_path / "in.tif", (STACK, BARE))
    with pytest.raises(UsageError, match=r"this run needs \d+ MB"):
        lipgraph.run("identity", path, tmp_path / "out.tif", memory="150MB")


def test_a_giant_strip_in_a_mosaic_is_held_to_the_memory_limit(bench, tmp_path):
    values = np.add.outer(np.arange(1100), np.arange(2000)).astype("u2")
    tifffile.imwrite(tmp_path / "part.tif", values, compression="zstd", rowsperstrip=1100)
    (path := tmp_path / "in.vrt").write_text(
        '<VRTDataset rasterXSize="2000" rasterYSize="1100"><VRTRasterBand dataType="UInt16" band="1"><SimpleSource>'
        '<SourceFilename relativeToVRT="1">part.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>'
    )
    bench.memory = 8 << 20
    with pytest.raises(UsageError, match=r"decoded whole.*raise --memory"):
        bench.prepared(path)
    bench.memory = 16 << 20
    source = bench.prepared(path)
    np.testing.assert_array_equal(source.read(0, source.header.rect).values[..., 0], values)


def test_the_sidecars_of_a_stack_are_named(bench, tmp_path):
    path = written(tmp_path / "in.tif", (STACK, BARE))
    path.with_suffix(".tfw").write_text("1\n0\n0\n-1\n5\n5\n")
    assert "sidecar in.tfw" in bench.convert(path, tmp_path / "out.tif").notes[0]


def test_a_pyramid_that_is_known_to_have_lost_only_levels_is_read(bench, tmp_path):
    levels = [(STACK[0, ::step, ::step], BARE | REDUCED) for step in (2, 4)]
    path = written(tmp_path / "in.tif", (STACK[0], BARE | {"subifds": 2}), *levels)
    with tifffile.TiffFile(path) as tiff:
        end = tiff.pages[0].subifds[1]
    path.write_bytes(path.read_bytes()[:end])
    assert_same(bench.shown(path), PLANES[:1])


def test_phases_are_no_stage_positions(bench, tmp_path):
    path = written(tmp_path / "in.tif", (STACK.reshape(2, 3, 20, 30), {"metadata": {"axes": "TPYX"}}))
    for name, axes in (("out.tif", "TIYX"), ("out.ome.tif", "TZYX")):
        bench.convert(path, tmp_path / name)
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert [(series.axes, series.shape) for series in tiff.series] == [(axes, (2, 3, 20, 30))]


def test_each_page_has_its_own_nodata(any_bench, tmp_path):
    values = np.array([[[7, 9, 255]]] * 3, "u1")
    tags = [{"extratags": [(42113, "s", 0, text)] * bool(text)} for text in ("7", "9", "")]
    path = written(tmp_path / "in.tif", *((page, BARE | own) for page, own in zip(values, tags, strict=True)))
    assert np.isnan(any_bench.shown(path)).reshape(3, 3).tolist() == [[1, 0, 0], [0, 1, 0], [1, 0, 0]]


@pytest.mark.parametrize("captions", ["aaa", "aba", "aab"])
def test_what_later_pages_say_is_named(bench, tmp_path, captions):
    pages = ((plane, BARE | {"description": text * 9}) for plane, text in zip(STACK, captions, strict=False))
    notes = bench.convert(written(tmp_path / "in.tif", *pages), tmp_path / "out.tif").notes
    assert ["tags of later pages" in note for note in notes] == [True] * ("b" in captions)


@pytest.mark.parametrize(("small", "count"), [(STACK[0, ::4, ::4], 0), (STACK[0, :4], 1)])
def test_a_small_picture_that_is_no_level_is_named(bench, tmp_path, small, count):
    path = written(tmp_path / "in.tif", (STACK[0], BARE), (small, BARE | REDUCED))
    assert ["label image" in note for note in bench.convert(path, tmp_path / "out.tif").notes] == [True] * count


@pytest.mark.parametrize("image", [None, 2])
def test_one_image_does_not_replace_its_file(tmp_path, image):
    before = (path := written(tmp_path / "in.tif", (STACK[0], BARE), (STACK[0, :4], BARE))).read_bytes()
    with pytest.raises(UsageError, match=r"all but one of its images \(30x20, 30x4\)"):
        lipgraph.run("negative", path, path, overwrite=True, image=image)
    assert path.read_bytes() == before
