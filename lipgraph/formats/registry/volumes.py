"""The formats of arrays, and of medical and microscopic volumes."""

from pathlib import Path

from lipgraph.formats.common.lazy import LazyFormat
from lipgraph.formats.dicom import folder
from lipgraph.formats.nifti import signature
from lipgraph.io.url import ZARR_MARKS


class _Zarr(LazyFormat):
    def recognises(self, path: Path, head: bytes) -> bool:
        return not head and any((path / name).is_file() for name in ZARR_MARKS)


FORMATS = (
    # First, since bare voxels may look like anything.
    LazyFormat(
        "nifti_pair",
        "NIfTI: the .img of a pair, through the .hdr beside it.",
        probe="nifti.signature.is_paired",
        reader="nifti.reader.open_voxels",
        extra=("nifti", "nibabel"),
        joins_files=True,
    ),
    LazyFormat(
        "dicom",
        "DICOM: single frames, multi-frame and slides.",
        signature=folder.MARKED,
        reader="dicom.reader.open_image",
        writer="dicom.writer.DicomSink",
        suffixes=[".dcm"],
        extra=("dicom", "pydicom"),
        is_batch_default=False,
    ),
    LazyFormat(
        "nifti",
        "NIfTI: versions 1 and 2, gzipped or not.",
        signature=signature.SIGNATURE,
        probe="nifti.signature.is_nifti",
        reader="nifti.reader.open_image",
        writer="nifti.writer.NiftiSink",
        suffixes=[".nii", ".nii.gz"],
        extra=("nifti", "nibabel"),
    ),
    LazyFormat(
        "npy",
        "NumPy: arrays of any axes.",
        signature=rb"\x93NUMPY",
        reader="npy.open_image",
        writer="npy.NpySink",
        suffixes=[".npy"],
    ),
    _Zarr(
        "zarr",
        "Zarr: versions 2 and 3.",
        reader="zarr.reader.open_image",
        writer="zarr.writer.ZarrSink",
        suffixes=[".zarr"],
    ),
    _Zarr(
        "ome_zarr",
        "OME-Zarr: 0.1 to 0.5.",
        reader="zarr.reader.open_image",
        writer="zarr.writer.OmeZarrSink",
        suffixes=[".ome.zarr"],
    ),
)
UNMARKED = (
    LazyFormat(
        "bare_dicom",
        "DICOM: a data set without the preamble.",
        signature=folder.UNMARKED,
        reader="dicom.reader.open_image",
        extra=("dicom", "pydicom"),
    ),
    LazyFormat(
        "dicom_series",
        "DICOM: a folder of slices, as one volume.",
        probe="dicom.folder.holds_dicom",
        reader="dicom.series.open_folder",
        extra=("dicom", "pydicom"),
        joins_files=True,
    ),
)
"""Those with no real signature, which are asked after all that have one."""
