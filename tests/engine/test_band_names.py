"""What formulas make of a file's bands, as GDAL writes and reads them."""

import numpy as np
import pytest
from scenes import formulas, scene

import lipgraph

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore:.*it lacks the input")
BANDS = np.moveaxis(scene("u2", 3, (20, 30)), -1, 0)


@pytest.fixture
def run(tmp_path):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 0, 0, -10, 0)}
    with rasterio.open(tmp_path / "in.tif", "w", "GTiff", 30, 20, 3, dtype="uint16", **place) as file:
        file.descriptions = "B2", "B3", "B4"
        file.colorinterp = [rasterio.enums.ColorInterp[name] for name in ("blue", "green", "red")]
        file.write(BANDS)

    def run(text, **options):
        lipgraph.run(formulas(out=text), tmp_path / "in.tif", tmp_path / "out.tif", **options)
        with rasterio.open(tmp_path / "out.tif") as file:
            return file.read(), file.descriptions

    return run


@pytest.mark.parametrize("name", ["B4", "b4", "red"])
def test_a_band_has_both_its_name_and_its_colour(run, name):
    assert np.array_equal(run(f"band(image, n='{name}')")[0], BANDS[2:])


def test_restacked_bands_lose_their_names(run):
    with pytest.warns(lipgraph.LipgraphWarning, match="lacks the input's channel names and band roles"):
        bands, names = run("stack(band(image, n=3), band(image, n=2), band(image, n=1))")
    assert np.array_equal(bands, BANDS[::-1]) and names == (None,) * 3


def test_a_list_is_refused_where_each_band_is_on_its_own(run):
    with pytest.raises(lipgraph.UsageError, match="channels='each'"):
        run("image * [1, 0.5, 0.25]", channels="each")
