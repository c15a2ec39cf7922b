"""NIfTI output, as one .nii or .nii.gz file."""

import gzip
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common import affine, ome
from lipgraph.formats.nifti.reader import HEADERS, KEY, LETTERS
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, Pixels, Resources, WriteOptions
from lipgraph.io.flat_sink import FlatSink

LONGEST_IN_FIRST_VERSION = 32767
_PLACING = """pixdim xyzt_units toffset qform_code sform_code quatern_b quatern_c quatern_d qoffset_x qoffset_y
    qoffset_z srow_x srow_y srow_z dim_info slice_start slice_end slice_code slice_duration""".split()  # noqa: SIM905
"""The fields that say where and when a voxel is, and nothing of its value."""


class NiftiSink(FlatSink):
    format = "NIfTI"

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.is_gzipped = path.name.lower().endswith(".gz")
        self.is_colour = self.metadata.rgb and header.channels == 3 and self.dtype == np.uint8
        if self.has_alpha and not self.is_colour:
            self.has_alpha = False
            self.note("NIfTI has alpha only in 8-bit colour, so fully transparent pixels become black or NaN")
        if self.dtype.kind != "f":
            self.do_without_nodata(alpha=False)
        elif self.nodata is not None:
            self.nodata = math.nan
        self.given = Axes.of_output(header, 1)
        self.letters, self.axes = self._arrangement()
        self.preamble = self._header().binaryblock + bytes(4)
        self.file_name = "voxels" if self.is_gzipped else "result"
        self.size = self.length * (2 if self.is_gzipped else 1)
        self.keeps = self._kept()

    def write(self, plane: int, rect: Rect, pixels: Pixels) -> None:
        super().write(plane, rect, pixels if self.has_alpha else pixels._replace(alpha=None))

    def store(self, plane: int, rect: Rect, samples: NDArray[Any]) -> None:
        position = {self.letters[letter]: index for letter, index in self.given.position(plane).items()}
        number = 0
        for letter, length in self.axes.stack:
            number = number * length + position.get(letter, 0)
        super().store(number, rect, samples)

    def finish(self, resources: Resources) -> Path:
        result = self.file.path.with_name("result")
        if self.is_gzipped:
            with result.open("wb") as file, gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
                for piece in self.file.pieces(0, self.length):
                    resources.poll()
                    stream.write(piece)
        return result

    def _arrangement(self) -> tuple[dict[str, str], Axes]:
        """NIfTI's letter for each stacking axis, and the axes in the file. Channels are a vector, or else RGB."""
        stack = self.header.stack
        letters = ome.letters_for(stack, "ZTIQ" + "C" * ("C" in dict(stack)))
        if letters is None:
            raise self.refusal(f"NIfTI has no axes for {self.given.letters}: choose an --image, or write plain .zarr")
        lengths = {"X": self.header.width, "Y": self.header.height} | {letters[key]: length for key, length in stack}
        if not self.is_colour and (self.samples > 1 or (self.metadata.attached(KEY) and "C" in self.metadata.axes)):
            lengths["C"] = self.samples
        used = LETTERS[: max(map(LETTERS.index, lengths)) + 1]
        axes = Axes.sized({letter: lengths.get(letter, 1) for letter in reversed(used)})
        return letters, axes.with_lengths(S=self.samples) if self.is_colour else axes

    def _header(self) -> Any:
        shape, stored = self.axes.shape[: len(self.axes.shape) - self.is_colour][::-1], self.metadata.attached(KEY)
        kind = HEADERS[2 if max(shape) > LONGEST_IN_FIRST_VERSION or (stored and stored.version == 2) else 1]
        header = kind(endianness="<")
        header.set_data_shape(shape)
        header.set_data_dtype("RGBA"[: self.samples] if self.is_colour else self.dtype)
        if stored:
            given = stored.parsed()
            for field in _PLACING:
                header[field] = given[field]
        else:
            self._place(header)
        header.set_intent("vector" if self.axes.length("C") > 1 else "none")
        header.set_slope_inter(1, 0)
        header["vox_offset"] = kind.single_vox_offset
        header["descrip"] = f"lipgraph {self.header.history}".encode("ascii", "replace")[:79]
        return header

    def _place(self, header: Any) -> None:
        sizes, (matrix, code) = affine.pixel_size(self.metadata), (self.metadata.attached(affine.KEY), "scanner")
        interval = affine.in_units(self.metadata.spacing, affine.SECONDS).get("T")
        header.set_xyzt_units("mm" if sizes or matrix else "unknown", "sec" if interval else "unknown")
        header["pixdim"][1:5] = *(sizes.get(letter, 1) for letter in "XYZ"), interval or 1
        if matrix is None and (start := affine.in_units(self.metadata.position, affine.MILLIMETRES)):
            matrix, code = np.diag([*header["pixdim"][1:4], 1]), "aligned"
            matrix[:3, 3] = [start.get(letter, 0) for letter in "XYZ"]
        if matrix is not None:
            matrix = np.array(matrix)
            header.set_sform(matrix, code)
            # A qform cannot shear, as the slices from a tilted gantry do.
            header.set_qform(matrix, code)
            if not np.allclose(header.get_qform(), matrix, atol=1e-3):
                header["qform_code"] = 0

    def _kept(self) -> frozenset[str]:
        metadata, kept = self.metadata, {KEY, affine.KEY}
        for field in ("spacing", "position"):
            distances = getattr(metadata, field)
            known = {*affine.in_units(distances, affine.MILLIMETRES)}
            known |= {*affine.in_units(distances, affine.SECONDS)} if field == "spacing" else set()
            if metadata.attached(KEY) or all(each.axis in known for each in distances):
                kept.add(field)
        return frozenset(kept | ({"resolution"} if "X" in affine.pixel_size(metadata) else set()))
