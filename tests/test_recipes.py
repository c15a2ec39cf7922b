"""Each recipe's commands run as written on small made-up inputs, and other libraries read the results."""

import io
import os
import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from pages import ROOT, blocks, commands, follow
from PIL import ExifTags, Image, ImageCms
from servers import s3_server
from skimage import data

_, *PARTS = re.split(r"(?m)^## (.*)", (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8"))
RECIPES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))
DARK = data.chelsea()[60:188, 100:292] // 5


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def test_every_recipe_has_a_test():
    assert [title for title in RECIPES if "test_" + title.lower().replace(" ", "_") not in globals()] == []


def test_a_satellite_scene_to_a_cog(cli):
    rasterio, cogeo = pytest.importorskip("rasterio"), pytest.importorskip("rio_cogeo")
    # Over 512 pixels wide, or the validator would ask for neither tiles nor overviews.
    red, green, blue = np.moveaxis(np.tile(data.astronaut()[:128], (1, 2, 1)), -1, 0).astype("u2")
    valid = np.add(*np.indices(red.shape)) > 100
    bands = (np.stack([blue, green, red, 255 - red]) * 12 + 800) * valid
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500000, 0, -10, 4000000)}
    with rasterio.open("scene.tif", "w", "GTiff", 1024, 128, 4, dtype="uint16", nodata=0, **place) as scene:
        scene.write(bands)

    follow(RECIPES["A satellite scene to a COG"], cli)

    with rasterio.open("colour.tif") as colour, rasterio.open("ndvi.tif") as ndvi:
        for result in (colour, ndvi):
            assert cogeo.cog_validate(result.name, strict=True, quiet=True)[0]
            assert (result.crs, result.transform) == (place["crs"], place["transform"])
            assert ((result.read_masks() > 0) == valid).all()
        shown, index = colour.read()[:, valid], ndvi.read(1)[valid]
    assert shown.dtype == np.uint8 and np.ptp(np.percentile(shown, [1, 99])) > 180
    assert correlation(shown[0] - shown[2].astype(int), (red - blue.astype(int))[valid]) > 0.8
    visible, infrared = bands[2:, valid].astype(float)
    assert np.abs(index - (infrared - visible) / (infrared + visible)).max() < 1e-5


def test_a_slide(cli):
    openslide = pytest.importorskip("openslide")
    light = np.random.default_rng(0).normal((232, 228, 215), 1, (320, 512, 3))
    tissue = np.s_[96:288, 240:496]
    light[tissue] *= data.immunohistochemistry()[:192, :256] / 255
    description = "Aperio Image Library\n512x320 (256x256)|AppMag = 20|MPP = 0.499"
    tifffile.imwrite("slide.svs", light.round().astype("u1"), tile=(256, 256), description=description, metadata=None)

    follow(RECIPES["A slide"], cli)

    with openslide.OpenSlide("clear.tif") as slide:
        assert slide.level_count == 2 and float(slide.properties["openslide.mpp-x"]) == pytest.approx(0.499)
        result = np.asarray(slide.read_region((0, 0), 0, slide.dimensions))[..., :3]
    glass = result[:, :200]
    assert (glass.mean((0, 1)) > 252).all() and glass.std() < 2
    assert correlation(result[tissue], light[tissue]) > 0.95 and result[tissue].std() > light[tissue].std()


def test_a_z_stack(cli):
    y, x = np.indices((64, 64)) % 32 - 16
    spots = np.exp(-(y**2 + x**2) / 18)
    signal = np.multiply.outer(np.outer([0, 0.3, 1, 0.6, 0.1], [2000, 500]), spots)
    stack = np.random.default_rng(0).normal(100 + signal, 3).astype("u2")
    for name, planes in [("stack.tif", stack), ("treated.tif", stack[[1, 4]])]:
        tifffile.imwrite(name, planes, imagej=True, metadata={"axes": "ZCYX", "spacing": 2.5, "unit": "um"})

    follow(RECIPES["A Z stack"], cli)

    with tifffile.TiffFile("bright.tif") as file:
        assert [file.imagej_metadata[key] for key in ("slices", "channels", "spacing")] == [5, 2, 2.5]
        result = file.asarray().reshape(stack.shape)
    peaks = result[..., 16, 16] / 65535
    assert (np.diff(peaks[[0, 4, 1, 3, 2]], axis=0) > 0.05).all() and (peaks[2] > 0.9).all()
    assert result[0].mean() < 0.01 * 65535 and result[..., spots < 1e-4].mean() < 0.01 * 65535
    treated = np.moveaxis(zarr.open("treated.ome.zarr", mode="r")["0"][:].squeeze(), 0, 1)
    assert np.abs(treated.astype(int) - result[[1, 4]]).max() <= 1


def test_a_ct_series(cli):
    pydicom, nibabel = pytest.importorskip("pydicom"), pytest.importorskip("nibabel")
    units = np.tile(data.camera()[::8, ::8].astype("i2") * 5 - 1000, (3, 1, 1))
    units[1, :16], units[2, :24] = 300, -900
    Path("series").mkdir()
    for z, name in enumerate("bca"):
        image = pydicom.Dataset()
        image.set_pixel_data(units[z] + 1024, "MONOCHROME2", 16)
        image.SOPClassUID, image.Modality, image.PatientID = pydicom.uid.CTImageStorage, "CT", "1605"
        image.StudyInstanceUID, image.SeriesInstanceUID = "1.2.3", "1.2.3.4"
        image.ImagePositionPatient, image.ImageOrientationPatient = [0, 0, 2 * z], [1, 0, 0, 0, 1, 0]
        image.PixelSpacing, image.RescaleSlope, image.RescaleIntercept = [0.5, 0.5], 1, -1024
        image.save_as(f"series/{name}", enforce_file_format=True)

    follow(RECIPES["A CT series"], cli)

    slices = [pydicom.dcmread(path) for path in sorted(Path("enhanced.dcm").iterdir())]
    assert [each.ImagePositionPatient[2] for each in slices] == [0, 2, 4]
    ((patient, study, series),) = {(each.PatientID, each.StudyInstanceUID, each.SeriesInstanceUID) for each in slices}
    assert (patient, study) == ("1605", "1.2.3") and series != "1.2.3.4"
    result = np.array([each.pixel_array for each in slices])
    assert correlation(result, units) > 0.9 and (result[:, 24:] == result[0, 24:]).all()
    volume = nibabel.load("soft.nii.gz")
    assert volume.header.get_zooms() == (0.5, 0.5, 2)
    assert np.abs(volume.get_fdata().T - np.interp(units, [-160, 240], [0, 65535])).max() <= 1


def test_a_folder_of_photos(cli):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif.update({ExifTags.Base.Model: "Pinhole", ExifTags.Base.Orientation: 6})
    Path("photos/june").mkdir(parents=True)
    Path("photos/notes.txt").write_text("Not a picture.")
    Image.fromarray(np.rot90(DARK)).save("photos/june/cat.jpg", quality=95, exif=exif, icc_profile=profile)

    follow(RECIPES["A folder of photos"], cli)
    first = Path("enhanced/june/cat.jpg").stat()
    Image.fromarray(DARK).save("photos/added.png")
    follow(RECIPES["A folder of photos"], cli)

    assert sorted(Path("enhanced").rglob("*.*")) == [Path("enhanced/added.png"), Path("enhanced/june/cat.jpg")]
    assert Path("enhanced/june/cat.jpg").stat().st_mtime_ns == first.st_mtime_ns
    with Image.open("enhanced/june/cat.jpg") as photo:
        assert photo.getexif()[ExifTags.Base.Model] == "Pinhole" and photo.info["icc_profile"] == profile
        assert correlation(photo, DARK) > 0.9 and np.mean(photo) > 3 * DARK.mean()


@contextmanager
def dask_process(words):
    with subprocess.Popen([sys.executable, "-m", "dask", *words], stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def test_a_bucket_on_a_cluster(cli, monkeypatch):
    boto3, distributed = pytest.importorskip("boto3"), pytest.importorskip("distributed")
    pytest.importorskip("moto")
    pytest.importorskip("s3fs")
    recipe = RECIPES["A bucket on a cluster"]
    tifffile.imwrite(mosaic := io.BytesIO(), DARK, tile=(64, 64))
    with s3_server() as store:
        s3 = boto3.Session().client("s3", endpoint_url=store.url)
        s3.create_bucket(Bucket="scans")
        s3.create_bucket(Bucket="results")
        s3.put_object(Bucket="scans", Key="mosaic.tif", Body=mosaic.getvalue())
        with socket.create_server(("127.0.0.1", 0)) as free:
            monkeypatch.setenv("SCHEDULER", f"tcp://127.0.0.1:{free.getsockname()[1]}")
        ((_, code, _),) = blocks(recipe)
        scheduler, worker = commands(code, "dask")
        with (
            dask_process(scheduler),
            dask_process(worker),
            distributed.Client(os.environ["SCHEDULER"], timeout=120, set_as_default=False) as client,
        ):
            client.wait_for_workers(1, timeout=120)
            with distributed.get_task_stream(client) as tasks:
                follow(recipe, cli)
        for entry in s3.list_objects_v2(Bucket="results")["Contents"]:
            Path(entry["Key"]).parent.mkdir(parents=True, exist_ok=True)
            s3.download_file("results", entry["Key"], entry["Key"])

    result = np.moveaxis(zarr.open("mosaic.ome.zarr", mode="r")["0"][:].squeeze(), 0, -1)
    assert tasks.data and correlation(result, DARK) > 0.9 and result.mean() > 3 * DARK.mean()
