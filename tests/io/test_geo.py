"""Maps come out where GDAL has them: GeoTIFF's own facts, sidecar files, virtual mosaics and JPEG 2000."""

import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import Image, ImageCms
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.rpc import RPC
from workbench import assert_same, noise, smooth, unit

import lipgraph
from lipgraph.errors import UsageError
from lipgraph.runs.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
WORLD = "10\n0\n0\n-10\n500005\n3999995\n"
LOSSLESS = {"reversible": True, "quality": 100}


def created(path, bands, driver="GTiff", **profile):
    count, height, width = bands.shape
    dataset = rasterio.open(path, "w", driver, width, height, count, dtype=bands.dtype, **profile)
    dataset.write(bands)
    return dataset


def shown(bands, white=None):
    return unit(np.moveaxis(bands, 0, 2), white)


def mosaic(path, sources, size=(60, 20), extra=""):
    parts = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename><SourceBand>1</SourceBand>'
        f'<SrcRect xOff="0" yOff="0" xSize="20" ySize="20"/><DstRect xOff="{left}" yOff="0" xSize="20" ySize="20"/>'
        "</SimpleSource>"
        for name, left in sources
    )
    band = f'<VRTRasterBand dataType="Byte" band="1">{extra}{parts}</VRTRasterBand>'
    path.write_text(f'<VRTDataset rasterXSize="{size[0]}" rasterYSize="{size[1]}">{band}</VRTDataset>')
    return path


def test_a_colour_that_stands_for_nodata(any_bench, tif):
    bands = noise((3, 20, 30))
    bands[:, :5] = np.array([1, 2, 3])[:, None, None]
    bands[0, 5] = 1
    with created(tif, bands) as dataset:
        dataset.update_tags(NODATA_VALUES="1 2 3")
    with rasterio.open(tif) as dataset:
        assert np.array_equal(np.isnan(any_bench.shown(tif)[0, ..., 0]), dataset.read_masks(1) == 0)


@pytest.mark.parametrize(("text", "nodata"), [("-1.#QNAN", np.nan), ("1,5", 1.5), (" 7 ", 7), ("none", None)])
def test_nodata_as_programs_spell_it(tif, text, nodata):
    tifffile.imwrite(tif, noise((8, 9), "f4"), extratags=[(42113, "s", 0, text)])
    np.testing.assert_equal(open_source(tif).header.metadata.nodata, nodata)


def test_each_band_has_its_scale_and_offset(bench, tif):
    with created(tif, bands := noise((2, 8, 9), "u2", 1000)) as dataset:
        dataset.scales, dataset.offsets = (0.001, 0.0005), (0, 0.25)
    assert_same(bench.shown(tif, (0, 1)), unit(np.moveaxis(bands, 0, 2) * [0.001, 0.0005] + [0, 0.25]))


@pytest.mark.parametrize("interleave", ["band", "pixel"])
def test_names_roles_and_items_follow_their_bands(tif, tmp_path, interleave):
    roles = ColorInterp.blue, ColorInterp.green, ColorInterp.red, ColorInterp.nir
    with created(tif, bands := noise((4, 20, 30), "u2"), interleave=interleave, compress="lzw", **PLACE) as dataset:
        dataset.colorinterp, dataset.descriptions = roles, ("B2", "B3", "B4", "<B8 & é>")
        dataset.update_tags(MISSION="a < b")
        for band in dataset.indexes:
            dataset.update_tags(band, WAVELENGTH=400 + 100 * band, STATISTICS_MEAN=1)
    lipgraph.run("identity", tif, tmp_path / "out.tif", bands=["nir", 1])
    with rasterio.open(tmp_path / "out.tif") as out:
        assert np.array_equal(out.read(), bands[[3, 0]]) and out.tags()["MISSION"] == "a < b"
        assert (out.colorinterp, out.descriptions) == ((ColorInterp.nir, ColorInterp.blue), ("<B8 & é>", "B2"))
        assert (out.tags(1), out.tags(2)) == ({"WAVELENGTH": "800"}, {"WAVELENGTH": "500"})


def test_bands_that_are_not_asked_for_are_not_decoded(tif, tmp_path):
    created(tif, bands := noise((3, 20, 30)), interleave="band", compress="deflate").close()
    with tifffile.TiffFile(tif, mode="r+") as tiff:
        tiff.filehandle.seek(tiff.pages[0].dataoffsets[1])
        tiff.filehandle.write(b"spoilt")
    lipgraph.run("identity", tif, tmp_path / "out.npy", bands=[3, 1])
    assert np.array_equal(np.load(tmp_path / "out.npy"), np.moveaxis(bands[[2, 0]], 0, 2))


def test_a_map_is_not_turned(bench, tif):
    place = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]
    tifffile.imwrite(tif, noise((20, 30)), extratags=[(274, "H", 1, 6), *place])
    with rasterio.open(tif) as dataset:
        assert_same(bench.shown(tif), shown(dataset.read()))


@pytest.mark.parametrize(
    ("name", "world"), [("in.tif", "in.tfw"), ("in.TIF", "in.TFW"), ("in.png", "in.pgw"), ("in.jpg", "in.wld")]
)
@pytest.mark.parametrize("projection", ["aux", "prj"])
def test_a_world_file_and_a_projection(bench, tmp_path, name, world, projection):
    Image.fromarray(noise((20, 30))).save(tmp_path / name)
    (tmp_path / world).write_text(WORLD)
    if projection == "aux":
        (tmp_path / f"{name}.aux.xml").write_text("<PAMDataset><SRS>EPSG:32633</SRS></PAMDataset>")
    else:
        (tmp_path / "in.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt())
    assert not bench.convert(tmp_path / name, tmp_path / "out.tif").notes
    with rasterio.open(tmp_path / "out.tif") as out:
        assert (out.crs, out.transform) == tuple(PLACE.values())
    assert tmp_path / world in open_source(tmp_path / name).files()


def test_all_that_an_aux_file_holds(bench, tif, tmp_path):
    points = [GroundControlPoint(row, column, 10.0 + column, 50.0 - row) for row, column in [(0, 0), (0, 9), (8, 0)]]
    with created(tif, bands := noise((1, 8, 9), top=99), profile="baseline", gcps=points, crs="EPSG:4326") as dataset:
        dataset.nodata, dataset.descriptions, dataset.scales = bands[0, 0, 0], ["height"], [0.01]
    assert np.isnan(bench.shown(tif, (0, 1))[0, 0, 0]) and np.nanmax(bench.shown(tif, (0, 1))) == pytest.approx(
        bands.max() / 100
    )
    bench.convert(tif, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as out:
        assert [(each.x, each.y) for each in out.gcps[0]] == [(each.x, each.y) for each in points]
        assert (out.gcps[1], out.descriptions) == ("EPSG:4326", ("height",))


def test_rational_polynomials_in_a_sidecar(bench, tif, tmp_path):
    terms = {f"{axis}_{part}_coeff": list(range(1, 21)) for axis in ("line", "samp") for part in ("num", "den")}
    scales = {f"{axis}_{part}": 2.0 for axis in ("height", "lat", "long", "line", "samp") for part in ("off", "scale")}
    created(tif, noise((1, 8, 9)), profile="baseline", rpcs=RPC(**terms, **scales), rpb=True).close()
    assert tif.with_suffix(".RPB").exists()
    bench.convert(tif, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as out:
        assert out.rpcs.samp_den_coeff == terms["samp_den_coeff"] and out.rpcs.lat_scale == 2


def test_without_the_extra_a_mask_is_read_and_the_rest_is_named(any_bench, tif, tmp_path, monkeypatch):
    mask = smooth(70, 90, 1) > 100
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), created(tif, noise((3, 70, 90))) as dataset:
        dataset.write_mask(mask)
    tif.with_suffix(".tfw").write_text(WORLD)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert np.array_equal(np.isnan(any_bench.shown(tif)[0, ..., 0]), ~mask)
    assert "in.tfw (it needs the 'geo' extra)" in any_bench.convert(tif, tmp_path / "out.tif").notes[0]
    with pytest.raises(UsageError, match="VRT needs the 'geo' extra"):
        open_source(mosaic(tmp_path / "in.vrt", [("in.tif", 0)]))


@pytest.mark.parametrize("name", ["in.tfw", "in.tif.msk", "in.tif.aux.xml"])
def test_a_broken_sidecar_is_named(bench, tif, tmp_path, name):
    tifffile.imwrite(tif, noise((8, 9)))
    (tmp_path / name).write_text("<nonsense")
    assert f"unreadable sidecar {name}" in bench.convert(tif, tmp_path / "out.tif").notes[0]


def test_a_mosaic_with_a_gap(any_bench, tmp_path):
    left, right = noise((2, 20, 20), top=200)
    tifffile.imwrite(tmp_path / "left.tif", left)
    Image.fromarray(right).save(tmp_path / "right.png")
    mosaic(tmp_path / "inner.vrt", [("right.png", 0)], (20, 20))
    path = mosaic(tmp_path / "in.vrt", [("left.tif", 0), ("inner.vrt", 40)], extra="<NoDataValue>255</NoDataValue>")
    assert_same(any_bench.shown(path), unit(np.hstack([left, np.full((20, 20), np.nan), right]), 255))
    assert {each.name for each in open_source(path).files()} == {"in.vrt", "inner.vrt", "left.tif", "right.png"}
    (tmp_path / "left.tif").write_bytes((tmp_path / "left.tif").read_bytes()[:-100])
    with pytest.raises(UsageError, match=r"in\.vrt.*left\.tif"):
        any_bench.shown(path)
    (tmp_path / "right.png").unlink()
    with pytest.raises(UsageError, match=r"right\.png is not there"):
        open_source(path)


@pytest.mark.parametrize("kind", ["mask", "alpha", "palette"])
@pytest.mark.parametrize("suffix", ["vrt", "jp2"])
def test_a_copy_reads_as_its_geotiff_does(bench, tif, tmp_path, kind, suffix):
    bands = noise(({"mask": 3, "alpha": 4, "palette": 1}[kind], 40, 50))
    model = {"photometric": "palette" if kind == "palette" else "rgb"} | ({"alpha": "yes"} if kind == "alpha" else {})
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), created(tif, bands, **model, **PLACE) as dataset:
        if kind == "mask":
            dataset.write_mask(bands[0] > 50)
        elif kind == "palette":
            dataset.write_colormap(1, dict(enumerate(map(tuple, noise((256, 3))))))
    options = {"driver": "JP2OpenJPEG", **LOSSLESS} if suffix == "jp2" else {"driver": "VRT"}
    rasterio.shutil.copy(tif, path := tmp_path / f"copy.{suffix}", **options)
    assert_same(bench.shown(path), bench.shown(tif))
    assert not bench.convert(path, tmp_path / "out.tif").notes
    with rasterio.open(tmp_path / "out.tif") as out:
        assert (out.crs, out.transform) == tuple(PLACE.values())


def test_a_mosaic_never_reaches_a_server(bench, tmp_path):
    requests = []

    class Recorder(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/in.tif"
        mosaic(tmp_path / "inner.vrt", [(url, 0)])
        (tmp_path / "service.xml").write_text(f"<GDAL_WMS><Service><ServerUrl>{url}</ServerUrl></Service></GDAL_WMS>")
        for source in (url, f"/vsicurl/{url}", f"WMS:{url}", "inner.vrt", "service.xml"):
            with pytest.raises(UsageError, match=r"not a local file|none of the formats"):
                bench.shown(mosaic(tmp_path / "in.vrt", [(source, 0)]))
        server.shutdown()
    assert not requests


def test_a_mosaic_runs_no_code(tmp_path):
    with pytest.raises(UsageError, match="pixelfunctioncode"):
        open_source(mosaic(tmp_path / "in.vrt", [], extra="<PixelFunctionCode>pass</PixelFunctionCode>"))


@pytest.mark.parametrize(("name", "options"), [("in.jp2", {"blockxsize": 64, "blockysize": 64}), ("in.j2k", {})])
def test_jpeg_2000_of_twelve_bits(any_bench, tmp_path, name, options):
    bands, path = noise((2, 150, 200), "u2", 4095), tmp_path / name
    created(path, bands, "JP2OpenJPEG", nbits=12, **LOSSLESS, **options).close()
    assert_same(any_bench.shown(path), shown(bands, 4095))
    whole = path.read_bytes()
    path.write_bytes(whole + b"a maker's trailer")
    assert_same(any_bench.shown(path), shown(bands, 4095))
    path.write_bytes(whole[: len(whole) * 3 // 4])
    with pytest.raises(UsageError, match="cut off"):
        any_bench.shown(path)


def test_a_jpeg_2000_photograph_keeps_its_profile(bench, tmp_path):
    Image.fromarray(picture := smooth(40, 50)).save(path := tmp_path / "in.jp2")
    profile, data = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(), path.read_bytes()
    header, colour = data.index(b"jp2h") - 4, data.index(b"colr") - 4
    box = (11 + len(profile)).to_bytes(4) + b"colr\2\0\0" + profile
    size = int.from_bytes(data[header : header + 4]) + len(box) - 15
    path.write_bytes(data[:header] + size.to_bytes(4) + data[header + 4 : colour] + box + data[colour + 15 :])
    bench.convert(path, tmp_path / "out.png")
    with Image.open(tmp_path / "out.png") as out:
        assert out.info["icc_profile"] == profile and np.array_equal(out, picture)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("width", [64, 301])
def test_the_mask_that_gdal_appends_to_a_jpeg(any_bench, tif, tmp_path, width):
    with created(tif, np.moveaxis(smooth(70, width), 2, 0)) as dataset:
        dataset.write_mask(smooth(70, width, 1) > 120)
    rasterio.shutil.copy(tif, path := tmp_path / "map.jpg", driver="JPEG")
    assert any_bench.convert(path, tmp_path / "out.tif").notes == ()
    with rasterio.open(path) as source, rasterio.open(tmp_path / "out.tif") as result:
        assert not source.read_masks().all() and np.array_equal(result.read_masks(), source.read_masks())
    data = path.read_bytes()
    path.write_bytes(data[:-60] + data[-4:])
    assert not np.isnan(any_bench.shown(path)).any()
    assert "trailing data" in any_bench.convert(path, tmp_path / "out.tif").notes[0]


@pytest.mark.parametrize("options", [{}, {"bands": [3, 1]}, {"fit": "all"}], ids=str)
@pytest.mark.parametrize("declared", [(-9999, 32767, 150), (None, 32767, None)], ids=str)
def test_each_band_has_its_own_nodata(tif, tmp_path, declared, options):
    bands = np.random.default_rng(0).integers(100, 200, (3, 20, 30)).astype("i2")
    described = ""
    for number, (band, nodata) in enumerate(zip(bands, declared, strict=True), 1):
        if nodata:
            band[0] = band[3 * number] = nodata
            described += f'<PAMRasterBand band="{number}"><NoDataValue>{nodata}</NoDataValue></PAMRasterBand>'
    created(tif, bands, **PLACE).close()
    tif.with_suffix(".tif.aux.xml").write_text(f"<PAMDataset>{described}</PAMDataset>")
    rasterio.shutil.copy(tif, tmp_path / "in.vrt", driver="VRT")
    with rasterio.open(tif) as source:
        expected = (source.read(options.get("bands"), masked=True) - 100) / 99
    for path in (tif, tmp_path / "in.vrt"):
        with pytest.warns(lipgraph.LipgraphWarning, match="100 to 199"):
            lipgraph.run("identity", path, tmp_path / "out.tif", overwrite=True, **options)
        with rasterio.open(tmp_path / "out.tif") as result:
            found = result.read(masked=True)
        assert np.array_equal(np.ma.getmaskarray(found), np.ma.getmaskarray(expected))
        assert np.abs(found / 65535 - expected).max() < 2 / 65535


@pytest.mark.parametrize(("crs", "is_kept"), [("+proj=eqearth +lon_0=11", True), ("+proj=healpix", False)])
def test_a_projection_that_geotiffs_keys_cannot_hold(bench, tif, tmp_path, crs, is_kept):
    created(tif, noise((1, 9, 9)), **PLACE | {"crs": crs}).close()
    notes = bench.convert(tif, tmp_path / "out.tif").notes
    with rasterio.open(tif) as source, rasterio.open(tmp_path / "out.tif") as result:
        assert result.transform == source.transform
        assert result.crs == (source.crs if is_kept else None)
    assert ("coordinate system" in "".join(notes)) != is_kept
