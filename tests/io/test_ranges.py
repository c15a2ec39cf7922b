"""The range of the data, stray pixels, nodata band by band, and the choice of bands."""

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
from scenes import formulas
from workbench import assert_same, noise, spanned

import lipgraph
from lipgraph.errors import UsageError
from lipgraph.runs.opening import open_source

COUNTS = np.random.default_rng(0).poisson(np.linspace(100, 400, 120), (90, 120))
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 0, 0, -10, 0)}


def geotiff(path, bands, **options):
    count, height, width = bands.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype=bands.dtype, **PLACE, **options) as dataset:
        dataset.write(bands)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("dtype", "strays"),
    [("u4", [2**32 - 1]), ("f4", [3e38, 1e9]), ("i4", [-(2**31), 2**31 - 1]), ("f8", [-1e300]), ("f4", [65535])],
)
def test_stray_pixels_do_not_set_the_range(bench, tif, dtype, strays):
    counts = COUNTS.astype(dtype)
    counts[5, 5 : 5 + len(strays)] = strays
    tifffile.imwrite(tif, counts)
    source = bench.prepared(tif)
    assert (source.header.black, source.header.white) == (COUNTS.min(), COUNTS.max())
    assert f"{COUNTS.min()} to {COUNTS.max()}, without {len(strays)} stray" in source.notes[0]


@pytest.mark.parametrize("bright", ["star", "patch", "near"])
def test_what_is_merely_bright_does(bench, tif, bright):
    y, x = np.ogrid[-40:50, -60:60]
    light = {
        "star": 1e7 * np.exp(-(y * y + x * x) / 3),
        "patch": 1e7 * (np.maximum(abs(y), abs(x)) < 4),
        "near": 2e4 * (y * y + x * x == 0),
    }[bright]
    tifffile.imwrite(tif, values := (COUNTS + light).astype("f4"))
    assert_same(bench.shown(tif), spanned(values)[None, ..., None])


def test_floats_within_black_and_white_earn_no_note(bench, tif):
    tifffile.imwrite(tif, noise((20, 30), "f4"))
    assert bench.prepared(tif).notes == ()


@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 255), ("u2", 0), ("i2", -9999), ("f4", -9999)])
def test_gdal_masks_the_same_samples_in_the_output(bench, tif, tmp_path, dtype, nodata):
    bands = np.random.default_rng(0).integers(1, 200, (4, 300, 40)).astype(dtype)
    bands[:, :10], bands[1, 100:140] = nodata, nodata
    geotiff(tif, bands, nodata=nodata, photometric="minisblack")
    bench.convert(tif, tmp_path / "out.tif", pyramid=True)
    with rasterio.open(tmp_path / "out.tif") as dataset:
        assert np.array_equal(dataset.read_masks() > 0, bands != nodata)
    with rasterio.open(tmp_path / "out.tif", overview_level=0) as dataset:
        assert np.array_equal(dataset.read_masks() > 0, bands[:, ::2, ::2] != nodata)


@pytest.fixture
def ragged_bands(tif):
    """Each band has a gap of its own, as at the edge of a satellite's swath."""
    bands = np.random.default_rng(0).integers(1, 9000, (3, 40, 30)).astype("u2")
    for index, band in enumerate(bands):
        band[5 * index : 5 * index + 8] = 0
    geotiff(tif, bands, nodata=0, photometric="minisblack")
    return bands


@pytest.mark.parametrize(
    ("formula", "needed"),
    [
        ("graph(image, use='normalized_difference', a=3, b=2)", [[2, 1]]),
        ("stack(band(image, n=3), band(image, n=2), band(image, n=1))", [[2], [1], [0]]),
        ("lpf(band(graph(image, use='affine'), n=1))", [[0]]),
        ("image * band(image, n=2)", [[0, 1], [1], [2, 1]]),
        ("stack(luminosity(image), band(image, n=1) - mean(band(image, n=3)))", [[], [0]]),
    ],
)
def test_nodata_follows_its_band(ragged_bands, tif, tmp_path, formula, needed):
    graph, expected = formulas(out=formula), np.array([ragged_bands[each].all(axis=0) for each in needed])
    lipgraph.run(graph, tif, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as dataset:
        assert np.array_equal(dataset.read_masks() > 0, expected)
    array = xr.DataArray(ragged_bands, dims=("band", "y", "x"), attrs={"nodata": 0})
    for given in (array, array.chunk(y=16)):
        result = lipgraph.enhance(given, graph).to_numpy().reshape(expected.shape)
        assert np.array_equal(~np.isnan(result) if result.dtype.kind == "f" else result > 0, expected)


def test_a_pure_colour_stays_valid_in_a_mix_of_its_bands(tif, tmp_path):
    red, graph = (
        np.full((3, 8, 8), [[[200]], [[0]], [[0]]], "u1"),
        formulas(out="(band(image, n=1) + band(image, n=2)) / 2"),
    )
    geotiff(tif, red, nodata=0, photometric="rgb")
    lipgraph.run(graph, tif, tmp_path / "out.tif")
    assert (tifffile.imread(tmp_path / "out.tif") == 100).all()
    array = xr.DataArray(red, {"band": ["red", "green", "blue"]}, ("band", "y", "x"), attrs={"nodata": 0})
    assert (lipgraph.enhance(array, graph) == 100).all()


@pytest.mark.parametrize(("formula", "used"), [("0.5 + image - other", [0, 1]), ("other / 2 + mean(image)", [1])])
def test_nodata_in_a_band_of_a_further_input(ragged_bands, tif, tmp_path, formula, used):
    both = np.array([ragged_bands, ragged_bands[:, ::-1]])
    geotiff(other := tmp_path / "other.tif", both[1], nodata=0, photometric="minisblack")
    lipgraph.run(formulas(("image", "other"), out=formula), {"image": tif, "other": other}, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as dataset:
        assert np.array_equal(dataset.read_masks() > 0, both[used].all(axis=0))


def test_bands_by_number_and_name(bench, tif):
    tifffile.imwrite(tif, rgb := noise((20, 30, 3)))
    source = open_source(tif, bands=["Blue", 1]).prepare(bench)
    assert np.array_equal(source.read(0, source.header.rect).values, rgb[..., [2, 0]])
    for band, words in ((0, "1 to 3"), ("gren", "did you mean 'green'")):
        with pytest.raises(UsageError, match=words):
            open_source(tif, bands=[band])


@pytest.mark.parametrize(("faint", "white"), [(40, 40), (0, 2**32 - 1)])
def test_a_hot_pixel_in_an_image_that_is_nearly_all_dark(bench, tif, faint, white):
    counts = np.zeros((100, 100), "u4")
    counts[7], counts[50, 50] = np.linspace(0, faint, 100), 2**32 - 1
    tifffile.imwrite(tif, counts)
    assert bench.prepared(tif).header.white == white


@pytest.mark.parametrize("dtype", ["u8", "i8"])
def test_the_largest_integer_as_nodata(bench, tif, dtype):
    largest = np.iinfo(dtype).max
    tifffile.imwrite(tif, np.array([[largest, 2, 4]], dtype), extratags=[(42113, "s", 0, str(largest))])
    assert_same(bench.shown(tif), np.reshape([np.nan, 0, 1], (1, 1, 3, 1)))
