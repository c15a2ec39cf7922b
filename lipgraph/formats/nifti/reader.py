"""Reading NIfTI. The first index runs along a row and the second down the plane, whichever way the patient lies."""

import gzip
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from io import SEEK_END
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError
from numpy.typing import NDArray

from lipgraph.formats.common import affine
from lipgraph.formats.nifti import signature
from lipgraph.io.axes import Axes
from lipgraph.io.base import Rescale, Resources
from lipgraph.io.disk import PIECE, File
from lipgraph.io.faults import Unreadable
from lipgraph.io.metadata import Attachment, Metadata, Spacing
from lipgraph.io.raster import FlatRaster, Raster
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

HEADERS: dict[int, Any] = {1: nibabel.Nifti1Header, 2: nibabel.Nifti2Header}
KEY = "nifti"
LETTERS = "XYZTCIQ"
"""Of the seven dimensions, fastest first."""
LENGTH_UNITS, TIME_UNITS = {1: "m", 2: "mm", 3: "µm"}, {8: "s", 16: "ms", 24: "µs"}
MOST_DEFLATION = 1100


class StoredHeader(NamedTuple):
    version: int
    block: bytes

    def parsed(self) -> Any:
        return HEADERS[self.version](self.block, check=False)


class GzippedVoxels(SequentialRaster):
    def __init__(self, path: Path, offset: int, axes: Axes, dtype: np.dtype[Any]) -> None:
        super().__init__(axes, dtype, path)
        self.offset, self.stored = offset, dtype

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        """The components of a vector lie in volumes of their own, so each is read through a stream of its own."""
        axes, bands = self.axes, self.bands()
        pixel = axes.length("S") * self.dtype.itemsize
        with ExitStack() as stack:
            file = stack.enter_context(closing(File(self.paths[0])))
            streams = [stack.enter_context(gzip.GzipFile(fileobj=_Cursor(file))) for _ in axes.pages(0)]
            for plane in range(axes.planes):
                for stream, page in zip(streams, axes.pages(plane), strict=True):
                    _skip_to(stream, self.offset + page * axes.rect.area * pixel, resources)
                for band in bands:
                    if (
                        min(map(len, parts := [stream.read(band.area * pixel) for stream in streams]))
                        < band.area * pixel
                    ):
                        raise EOFError("its voxels end too soon")
                    if plane == axes.planes - 1 and band is bands[-1]:
                        _check_sum(streams[-1])
                    yield np.dstack([np.frombuffer(part, self.stored).reshape(*band.shape, -1) for part in parts])


class _Cursor:
    """One of several positions in an open file."""

    def __init__(self, file: File) -> None:
        self._file, self._position = file, 0

    def read(self, size: int) -> bytes:
        data = self._file.peek(self._position, size)
        self._position += len(data)
        return data

    def seek(self, position: int) -> None:
        self._position = position


def open_voxels(file: File) -> StoredImage:
    with closing(File(signature.header_of(file.path) or file.path)) as header:
        return open_image(header, file)


def open_image(file: File, voxels: File | None = None) -> StoredImage:
    head = file.peek(0, 4096)
    kind = HEADERS[version := signature.version(head)]
    with gzip.open(file.path) if head.startswith(signature.GZIP) else file.path.open("rb") as stream:
        stored = StoredHeader(version, stream.read(kind.sizeof_hdr))
        has_extensions = stream.read(1) not in (b"", b"\0")
        header = stored.parsed()
        is_pair = header["magic"].item().startswith(b"ni")
        declared, least = header["vox_offset"].item(), 0 if is_pair else kind.single_vox_offset
        if least <= declared < math.inf:
            offset = int(declared)
        else:
            offset = _after_extensions(stream, header) if has_extensions and not is_pair else least
    note = f"its vox_offset is {declared:g}, so its voxels are taken to start at byte {offset}"
    raster = _raster((voxels or _voxel_file(file.path)) if is_pair else file, offset, header)
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    is_scaled = slope and math.isfinite(slope) and "S" not in raster.axes.letters
    return StoredImage(
        raster,
        _metadata(stored, raster.axes, has_extensions=has_extensions),
        alpha=-1 if raster.axes.length("S") == 4 else None,
        rescale=(Rescale(slope, intercept if math.isfinite(intercept) else 0.0) if is_scaled else Rescale(),),
        sidecars=(file.path,) * is_pair,
        notes=() if declared == 0 or 0 <= declared - offset < 1 else (note,),
    )


def _after_extensions(stream: Any, header: Any) -> int:
    """Nothing marks the last extension, but each starts with its size and must leave room for the voxels."""
    size = math.prod(map(int, header.get_data_shape())) * header.get_data_dtype().itemsize
    offset, latest = int(header.single_vox_offset), stream.seek(0, SEEK_END) - size
    while offset < latest:
        stream.seek(offset)
        length = int.from_bytes(stream.read(4), "little" if header.endianness == "<" else "big")
        if length % 16 or not 0 < length <= latest - offset:
            break
        offset += length
    return offset


def _voxel_file(header: Path) -> File:
    stem = header.name.removesuffix(".gz").rpartition(".")[0]
    for suffix in (".img", ".img.gz", ".IMG"):
        if (path := header.with_name(stem + suffix)).is_file():
            return File(path)
    raise Unreadable(f"it is only a header, and {stem}.img is missing")


def _raster(file: File, offset: int, header: Any) -> Raster:
    try:
        dtype, shape = header.get_data_dtype(), (*header.get_data_shape(), 1)[: max(2, header["dim"][0])]
    except KeyError:
        raise Unreadable(f"its data type, {header['datatype']}, is not one of NIfTI's") from None
    lengths = {letter: int(length) for letter, length in reversed(list(zip(LETTERS, shape, strict=False)))}
    if dtype.names:
        lengths["S"], dtype = len(dtype.names), dtype[0]
    axes = Axes.sized(lengths)
    if file.peek(0, 2) != signature.GZIP or (offset == 0 and file.path.suffix != ".gz"):
        raster = FlatRaster(file, offset, axes, dtype)
        file.require(offset + raster.nbytes)
        return raster
    voxels = GzippedVoxels(file.path, offset, axes, dtype)
    if voxels.nbytes > MOST_DEFLATION * file.size:
        raise EOFError(f"its {file.size} bytes cannot hold the {voxels.nbytes} that its header promises")
    return voxels


def _metadata(stored: StoredHeader, axes: Axes, *, has_extensions: bool) -> Metadata:
    header = stored.parsed()
    units, steps = int(header["xyzt_units"]), np.abs(header["pixdim"][1:5])
    # Programs take a length without a unit for millimetres.
    unit, time_unit = LENGTH_UNITS.get(units & 0x07, "mm"), TIME_UNITS.get(units & 0x38)
    spacing = tuple(
        Spacing(letter, float(str(step)), time_unit if letter == "T" else unit)
        for letter, step in zip("XYZT", steps, strict=True)
        if letter in axes.letters and 0 < step < math.inf
    )
    carried = [Attachment("NIfTI header", KEY, stored)]
    position: tuple[Spacing, ...] = ()
    if (matrix := _affine(header)) is not None:
        position = affine.position(matrix, "XYZ", unit)
        matrix[:3] *= affine.MILLIMETRES[unit]
        carried.append(affine.attachment(matrix))
    description = header["descrip"].item()
    others = {
        "header extensions": has_extensions,
        "description": description and not description.startswith(b"lipgraph"),
        "intent": header["intent_code"] and "C" not in axes.letters,
    }
    carried += [Attachment(name) for name, is_there in others.items() if is_there]
    return Metadata(spacing=spacing, position=position, rgb="S" in axes.letters, attachments=tuple(carried))


def _affine(header: Any) -> NDArray[Any] | None:
    """The sform, or else the qform, if either is declared and makes sense."""
    for form in ("sform", "qform"):
        with suppress(ValueError, HeaderDataError):
            if header[f"{form}_code"] > 0:
                matrix = getattr(header, f"get_{form}")()
                if np.isfinite(matrix).all() and np.linalg.det(matrix):
                    return matrix
    return None


def _skip_to(stream: Any, position: int, resources: Resources) -> None:
    while stream.tell() < position and stream.read(min(PIECE, position - stream.tell())):
        resources.poll()


def _check_sum(stream: Any) -> None:
    """gzip compares its checksum at the end of the stream. Other bytes may follow that."""
    try:
        while stream.read(PIECE):
            pass
    except EOFError:
        return
    except gzip.BadGzipFile as error:
        if "Not a gzipped file" not in str(error):
            raise
