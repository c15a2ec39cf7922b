"""NIfTI in and out, against nibabel."""

import gzip
import sys

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from dicom_files import series
from workbench import assert_same, noise, spanned

from lipgraph.errors import UsageError
from lipgraph.runs.opening import is_image, open_source

AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, -3, 30], [0, 0, 0, 1]])
RGB = np.dtype([(name, "u1") for name in "RGB"])


def saved(path, voxels, kind=nibabel.Nifti1Image):
    nibabel.save(kind(voxels, AFFINE), path)
    return path


@pytest.mark.parametrize(("suffix", "kind"), [(".nii", nibabel.Nifti2Image), (".nii.gz", nibabel.Nifti1Image)])
@pytest.mark.parametrize("shape", [(90, 70), (9, 7, 1), (90, 70, 3), (9, 7, 3, 2), (9, 7, 4, 2, 3)], ids=str)
def test_round_trip(any_bench, small_blocks, tmp_path, suffix, kind, shape):
    voxels = noise(shape, "u2")
    path = saved(tmp_path / f"in{suffix}", voxels, kind)
    planes = np.moveaxis(voxels.T, 0, -1) if len(shape) == 5 else voxels.T[..., None]
    assert_same(any_bench.shown(path), planes.reshape(-1, *planes.shape[-3:]) / 65535)
    assert not any_bench.convert(path, tmp_path / f"out{suffix}").notes
    after = nibabel.load(tmp_path / f"out{suffix}")
    assert type(after) is kind and np.array_equal(after.dataobj, voxels) and np.allclose(after.affine, AFFINE)


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_colour(bench, tmp_path, suffix):
    voxels = noise((9, 7, 2, 3)).view(RGB)[..., 0]
    bench.convert(saved(tmp_path / f"in{suffix}", voxels), tmp_path / "out.nii")
    assert np.array_equal(nibabel.load(tmp_path / "out.nii").dataobj, voxels)


def test_the_range_is_in_scaled_units_whatever_the_byte_order(bench, tmp_path):
    volume = nibabel.Nifti1Image(noise((9, 7, 2), "f4") * 900 - 400, AFFINE, nibabel.Nifti1Header(endianness=">"))
    volume.set_data_dtype(">i2")
    nibabel.save(volume, tmp_path / "in.nii")
    units = nibabel.load(tmp_path / "in.nii").get_fdata().T[..., None]
    assert_same(bench.shown(tmp_path / "in.nii", (-500, 500)), (units + 500) / 1000)


def test_a_header_with_its_voxels_beside_it(bench, tmp_path):
    voxels = noise((9, 7, 2), "i2")
    saved(tmp_path / "in.img", voxels, nibabel.Nifti1Pair)
    assert_same(bench.shown(tmp_path / "in.hdr"), spanned(voxels.T)[..., None])


def test_both_forms_and_the_time_step_are_kept_and_the_rest_is_named(bench, tmp_path):
    volume = nibabel.Nifti1Image(noise((9, 7, 2, 2)), AFFINE)
    volume.set_sform(AFFINE + np.diag([0.1, 0, 0, 0]), "mni")
    volume.set_qform(AFFINE, "scanner")
    volume.header.set_xyzt_units("micron", "msec")
    volume.header.set_intent("z score")
    volume.header["pixdim"][4], volume.header["cal_max"] = 800, 5
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"Quixote"))
    nibabel.save(volume, tmp_path / "in.nii")
    assert "header extensions and intent" in bench.convert(tmp_path / "in.nii", tmp_path / "out.nii").notes[0]
    before, after = (nibabel.load(tmp_path / name).header for name in ("in.nii", "out.nii"))
    for form in ("get_sform", "get_qform"):
        np.testing.assert_equal(getattr(after, form)(coded=True), getattr(before, form)(coded=True))
    assert after.get_zooms() == before.get_zooms() and after.get_xyzt_units() == ("micron", "msec")
    assert after["cal_max"] == after["intent_code"] == 0


def test_a_dicom_series_keeps_every_voxel_in_its_place(bench, tmp_path):
    codes = noise((4, 7, 9), "u2")
    bench.convert(series(tmp_path / "in", codes), tmp_path / "out.nii.gz")
    after, last = nibabel.load(tmp_path / "out.nii.gz"), pydicom.dcmread(tmp_path / "in" / "IM10")
    across, down = np.reshape(last.ImageOrientationPatient, (2, 3))
    corner = last.ImagePositionPatient + 8 * 0.25 * across + 6 * 0.5 * down
    assert np.array_equal(after.dataobj, codes.T)
    for matrix in (after.get_sform(), after.get_qform()):
        np.testing.assert_allclose(matrix[:3] @ (8, 6, 3, 1), corner * (-1, -1, 1), atol=1e-3)


def test_the_affine_survives_dicom(bench, tmp_path):
    bench.convert(saved(tmp_path / "in.nii", noise((9, 7, 3))), tmp_path / "between.dcm")
    bench.convert(tmp_path / "between.dcm", tmp_path / "out.nii")
    np.testing.assert_allclose(nibabel.load(tmp_path / "out.nii").affine, AFFINE, atol=1e-5)


def test_a_stack_is_put_in_niftis_order(bench, tif, tmp_path):
    codes = noise((3, 2, 7, 9))
    sizes = {"PhysicalSizeX": 500, "PhysicalSizeY": 250, "PhysicalSizeZ": 2000, "TimeIncrement": 4}
    tifffile.imwrite(tif, codes, ome=True, photometric="minisblack", metadata={"axes": "ZTYX", **sizes})
    bench.convert(tif, tmp_path / "out.nii")
    after = nibabel.load(tmp_path / "out.nii")
    assert np.array_equal(after.dataobj, codes.transpose(3, 2, 0, 1)) and after.header.get_zooms() == (0.5, 0.25, 2, 4)


def test_damage_is_refused_and_surplus_is_not(bench, tmp_path):
    voxels, path = noise((30, 20, 3)), tmp_path / "in.nii.gz"
    plain = saved(tmp_path / "in.nii", voxels).read_bytes()
    whole = gzip.compress(plain[:900], 0) + gzip.compress(plain[900:], 0)
    path.write_bytes(whole + b"a trailer")
    assert_same(bench.shown(path), voxels.T[..., None] / 255)
    for damaged in (whole[:-200], whole[:-99] + b"?" * 9 + whole[-90:], plain[:-1]):
        path.write_bytes(damaged)
        with pytest.raises(UsageError, match="cut off"):
            bench.shown(path)


def test_without_nibabel_the_extra_is_named(tmp_path, monkeypatch):
    path = saved(tmp_path / "in.nii.gz", noise((9, 7)))
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(UsageError, match=r"NIfTI.*pip install.*nifti"):
        open_source(path)


@pytest.mark.parametrize("suffix", [".img", ".img.gz"])
def test_a_pair_opens_by_its_voxels_and_is_one_image_of_a_folder(bench, tmp_path, suffix):
    voxels = noise((5, 6, 7), "u1")
    voxels[0, 0, :3] = 255, 216, 255  # As a JPEG starts.
    nibabel.save(nibabel.Nifti1Pair(voxels.T, np.eye(4)), path := tmp_path / f"in{suffix}")
    assert_same(bench.shown(path), voxels[..., None] / 255)
    assert [each.name for each in tmp_path.iterdir() if is_image(each)] == [path.name.replace("img", "hdr")]
