"""What a Zarr array declares of its values, against xarray."""

import numpy as np
import pytest
import xarray
import zarr
from workbench import assert_same, noise, spanned, unit

from lipgraph.runs.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": -9999.0},
        {"missing_value": 1e20, "_FillValue": None},
        {"dtype": "i2", "_FillValue": -32768, "scale_factor": 0.01, "add_offset": 250},
        {"dtype": "u2", "_FillValue": 0, "scale_factor": 0.01},
    ],
    ids=str,
)
def test_what_xarray_wrote(bench, tmp_path, version, encoding):
    field, path = noise((8, 9), "f8") * 50 + 250, tmp_path / "in.zarr"
    field[2] = np.nan
    places = {"x": np.arange(9), "lat": (("y", "x"), noise((8, 9), "f4"))}
    dataset = xarray.Dataset({"heat": (("y", "x"), field, {"units": "K", "sensor": "A"})}, places)
    dataset.to_zarr(path, zarr_format=version, encoding={"heat": encoding})
    assert_same(bench.shown(path, (200, 300)), unit((xarray.open_zarr(path).heat.values - 200) / 100))
    # Zarr 2 has no other place for it than the fill value, which may mean something else.
    is_only_fill = version == 2 and encoding["_FillValue"] is not None
    assert ["is taken for nodata" in note for note in open_source(path).notes] == [True] * is_only_fill
    (note,) = bench.convert(path, tmp_path / "out.zarr").notes
    assert all(word in note for word in ("units", "member lat", "member x"))
    assert zarr.open_array(tmp_path / "out.zarr").attrs["sensor"] == "A"


@pytest.mark.parametrize(
    "attributes",
    [
        {"missing_value": [-900, 900]},
        {"_FillValue": -900, "missing_value": "900"},
        {"valid_range": [-600, 600]},
        {"valid_min": -600, "valid_max": 600, "_FillValue": 1e30},
        {"valid_range": [-6.0, 6.0], "scale_factor": 0.01},
    ],
    ids=str,
)
def test_several_values_and_ranges(any_bench, tmp_path, attributes):
    values = noise((8, 9), "i2") // 64
    values[0], values[1] = -900, 900
    zarr.create_array(tmp_path / "in.zarr", data=values, attributes=attributes)
    assert_same(any_bench.shown(tmp_path / "in.zarr"), unit(spanned(np.where(abs(values) > 600, np.nan, values))))


def test_chunks_that_were_never_written_hold_the_fill_value(bench, tmp_path):
    array = zarr.create_array(tmp_path / "in.zarr", shape=(8, 9), chunks=(4, 9), dtype="i2", fill_value=-9999)
    array[:4] = noise((4, 9), "i2") // 64
    assert_same(bench.shown(tmp_path / "in.zarr"), unit(spanned(np.where(array[:] == -9999, np.nan, array[:]))))
    assert "-9999" in open_source(tmp_path / "in.zarr").notes[0]


def test_bytes_that_stand_in_for_unsigned_ones(bench, tmp_path):
    codes = noise((8, 9))
    codes[0] = 255
    zarr.create_array(tmp_path / "in.zarr", data=codes.view("i1"), attributes={"_Unsigned": "true", "_FillValue": -1})
    assert_same(bench.shown(tmp_path / "in.zarr"), unit(np.where(codes == 255, np.nan, codes / 255)))


@pytest.mark.parametrize("junk", ["none", {"a": 1}, [[1], None], [9, 1], True])
def test_declarations_that_make_no_sense_are_ignored(bench, tmp_path, junk):
    codes = noise((8, 9)) | 64
    keys = ("missing_value", "valid_range", "add_offset", "_ARRAY_DIMENSIONS")
    zarr.create_array(tmp_path / "in.zarr", data=codes, attributes=dict.fromkeys(keys, junk))
    assert_same(bench.shown(tmp_path / "in.zarr"), unit(codes))


@pytest.mark.parametrize("depth", ["16", "float"])
def test_xarray_masks_the_nodata_of_an_output(bench, tmp_path, depth):
    codes = noise((8, 9)) // 2 * 2
    zarr.create_array(tmp_path / "in.zarr", data=codes, attributes={"nodata": int(codes.max())})
    zarr.create_group(tmp_path / "group")
    bench.convert(tmp_path / "in.zarr", tmp_path / "group/out.zarr", depth=depth)
    found = xarray.open_zarr(tmp_path / "group", consolidated=False)["out.zarr"]
    assert np.array_equal(found.isnull(), codes == codes.max())


def test_what_cannot_be_parsed_beside_the_pixels_is_named(bench, tmp_path):
    group = zarr.create_group(path := tmp_path / "in.zarr", zarr_format=2)
    group.create_array("scene", data=(codes := noise((8, 9))))
    group.create_array("dates", data=noise((8,)))
    (path / "scene/.zattrs").write_text('{"cut": ')
    (path / "dates/.zarray").write_text('{"zarr_format": 2, "dtype": "odd"}')
    assert_same(bench.shown(path), unit(codes))
    assert "attributes cannot be read" in open_source(path).notes[0]
    assert "member dates" in bench.convert(path, tmp_path / "out.npy").notes[0]


@pytest.mark.parametrize(("version", "fill"), [(3, 255), (2, 0)])
def test_the_fill_of_a_colour_picture_is_its_background(bench, tmp_path, version, fill):
    (codes := noise((8, 9, 3)))[0] = fill
    options = {"fill_value": fill, "zarr_format": version, "attributes": {"_ARRAY_DIMENSIONS": ["Y", "X", "S"]}}
    zarr.create_array(tmp_path / "in.zarr", data=codes, **options)
    assert_same(bench.shown(tmp_path / "in.zarr"), unit(codes))


def test_black_is_not_taken_for_nodata_without_a_note(tmp_path):
    options = {"fill_value": 0, "zarr_format": 2, "attributes": {"_ARRAY_DIMENSIONS": ["y", "x"]}}
    zarr.create_array(tmp_path / "in.zarr", data=noise((8, 9)), **options)
    assert "fill value, 0," in open_source(tmp_path / "in.zarr").notes[0]


def test_a_colour_pyramid_that_lists_no_axes(bench, tmp_path):
    attributes = {"multiscales": [{"version": "0.1", "datasets": [{"path": "0"}]}]}
    group = zarr.create_group(tmp_path / "in.zarr", zarr_format=2, attributes=attributes)
    group.create_array("0", data=(codes := noise((8, 9, 3))))
    assert_same(bench.shown(tmp_path / "in.zarr"), unit(codes))
    for name in ("out.tif", "out.ome.zarr"):
        bench.convert(tmp_path / "in.zarr", tmp_path / name)
        assert_same(bench.shown(tmp_path / name), unit(codes))
