"""Frames that are compressed one by one. imagecodecs has the decoders that pydicom lacks."""

import struct
from array import array
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels.decoders.base import get_decoder

from lipgraph.formats.common import jpeg2000
from lipgraph.formats.dicom.attributes import colour_model, quietly, stored_bits
from lipgraph.formats.dicom.instance import Instance
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_memory
from lipgraph.io.raster import Raster
from lipgraph.io.scratch import SequentialRaster

JPEG_XL = ("1.2.840.10008.1.2.4.110", "1.2.840.10008.1.2.4.111", "1.2.840.10008.1.2.4.112")
ITEM, FRAME_STARTS = b"\xfe\xff\x00\xe0", (b"\xff\xd8\xff", b"\xff\x4f\xff\x51", b"\0\0\0\x0c", b"\xff\x0a")


class EncodedFrames(Raster):
    """Each frame is compressed on its own, in one fragment or several."""

    def __init__(self, instance: Instance, axes: Axes, dtype: np.dtype[Any]) -> None:
        super().__init__(axes, dtype, instance.path)
        assert instance.pixels
        dataset = instance.dataset
        self.file, self.offset, self.grain = File(instance.path), instance.pixels.offset, axes.rect.shape
        self.syntax, bits = str(instance.syntax), stored_bits(dataset, dtype)
        self.codec, self.model = _codec(instance.syntax, bits), colour_model(dataset)
        self.options = {
            "rows": axes.length("Y"),
            "columns": axes.length("X"),
            "samples_per_pixel": axes.channels,
            "number_of_frames": 1,
            "bits_allocated": 8 * dtype.itemsize,
            "bits_stored": bits,
            "pixel_representation": int(dtype.kind == "i"),
            "photometric_interpretation": self.model,
            "planar_configuration": 0,
        }

    @property
    def gives_rgb(self) -> bool:
        """Whether YCbCr frames come out as RGB. Files that were transcoded often keep their old colour model."""
        if self.codec == "jpeg2k_decode":
            return jpeg2000.gives_rgb(self.file.peek(int(self.fragments[0][0]) + 8, 4096))
        return self.codec == "jpegxl_decode" or not (self.codec or "PARTIAL" in self.model)

    @cached_property
    def fragments(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where each fragment's item starts and the last one ends, and the first fragment of each frame."""
        places, position = array("q"), self.offset
        while len(head := self.file.peek(position, 8)) == 8 and head[:4] == ITEM:
            places.append(position)
            self.file.require(position := position + 8 + struct.unpack("<I", head[4:])[0])
        edges, frames = np.array([*places[1:], position]), self.axes.planes
        firsts = np.arange(len(edges) - 1)
        if len(firsts) > frames and self.syntax != uid.RLELossless:
            firsts = self._frame_starts(edges)
        if len(firsts) < frames:
            raise EOFError(f"it has {len(firsts)} frames, and its header promises {frames}")
        return edges, np.append(firsts, len(edges) - 1)

    def _frame_starts(self, edges: NDArray[np.int64]) -> NDArray[np.int64]:
        """From the offset table if that is sound, or else by how a compressed frame begins."""
        table = self.file.peek(self.offset + 8, (edges[0] - self.offset - 8) // 4 * 4)
        listed = np.flatnonzero(np.isin(edges[:-1] - edges[0], np.frombuffer(table, "<u4")))
        if len(listed) >= self.axes.planes or self.axes.planes == 1:
            return np.union1d([0], listed)
        return np.flatnonzero([self.file.peek(edge + 8, 4).startswith(FRAME_STARTS) for edge in edges[:-1].tolist()])

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        edges, firsts = self.fragments
        own = edges[firsts[plane] : firsts[plane + 1] + 1].tolist()
        data = b"".join(self.file.peek(start + 8, end - start - 8) for start, end in pairwise(own))
        frame, expected = np.atleast_3d(self._decoded(data)), (*self.grain, self.axes.channels)
        if frame.shape != expected == (*frame.shape[1:], frame.shape[0]):
            frame = np.moveaxis(frame, 0, 2)
        if frame.shape != expected:
            raise ValueError(f"frame {plane + 1} decodes to the shape {frame.shape}, and its header says {expected}")
        return frame[rect.slices].astype(self.dtype, copy=False)

    def _decoded(self, data: bytes) -> NDArray[Any]:
        if self.codec == "jpeg2k_decode":
            data = jpeg2000.with_end_marker(data)
        if self.codec:
            return getattr(imagecodecs, self.codec)(data)
        with quietly():
            decoder: Any = get_decoder(self.syntax)
            return decoder.as_array(encapsulate([data]), **self.options)[0]

    def close(self) -> None:
        self.file.close()


class LargeFrames(SequentialRaster):
    """Compressed frames that are too large to be decoded by several workers at once."""

    def __init__(self, encoded: EncodedFrames) -> None:
        super().__init__(encoded.axes, encoded.dtype, *encoded.paths)
        self.encoded = encoded

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        # The decoders of JPEG 2000 and JPEG XL, and the conversion of colours, work in 32 bits.
        is_wide = self.encoded.codec in ("jpeg2k_decode", "jpegxl_decode") or self.axes.channels > 1
        per_pixel = 2 * self.pixel_bytes + 4 * self.axes.channels if is_wide else 4 * self.pixel_bytes
        require_memory(resources, per_pixel * self.axes.rect.area, name, "each of its frames must be decoded whole")
        yield from (self.encoded.read(plane, self.axes.rect) for plane in range(self.axes.planes))

    def close(self) -> None:
        self.encoded.close()


def _codec(syntax: uid.UID, bits: int) -> str:
    """The function of imagecodecs, or nothing where pydicom can do it alone."""
    if syntax in uid.JPEG2000TransferSyntaxes:
        return "jpeg2k_decode"
    if syntax in uid.JPEGLSTransferSyntaxes:
        return "jpegls_decode"
    if syntax in JPEG_XL:
        return "jpegxl_decode"
    if syntax not in (*uid.JPEGTransferSyntaxes, uid.RLELossless):
        raise Unreadable(f"its transfer syntax, {syntax.name}, is not supported")
    is_deep = syntax == uid.JPEGExtended12Bit and bits > 8
    return "jpeg_decode" if is_deep or syntax in (uid.JPEGLossless, uid.JPEGLosslessSV1) else ""
