"""JPEG input."""

import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common import vips
from lipgraph.formats.common.profiles import through_profile
from lipgraph.formats.jpeg.metadata import read_metadata
from lipgraph.formats.jpeg.segments import (
    END,
    FRAME,
    HUFFMAN,
    PROGRESSIVE,
    RESTART,
    Layout,
    Segment,
    layout,
    with_late_height,
)
from lipgraph.io import exif
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import PIECE, File
from lipgraph.io.faults import Unreadable, require_memory
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

FILLER = bytes(range(0xAA, 0xFF)) * 48
"""More codes than a block takes, and unlike the zeros that libjpeg makes up."""
CHECKED_AT_ONCE = 4 << 20
ZLIB_START = b"\x78"
RUNS_OUT = "its coded pixels run out before the image is complete"


class JpegRaster(SequentialRaster):
    """Where the coded pixels run out, libjpeg silently paints the rest mid-grey.

    So an image that lacks its end marker, or whose last pixel is mid-grey, is decoded again to tell if it is whole.
    """

    def __init__(self, file: File, axes: Axes, bits: int, parts: Layout, frame: Segment) -> None:
        super().__init__(axes, np.dtype("u1" if bits <= 8 else "u2"), file.path)
        self.file, self.grey, self.progressive = file, 1 << (bits - 1), parts.frame.marker in PROGRESSIVE
        self.has_end_marker, self.first_scan_end = parts.has_end_marker, parts.first_scan_end
        self.end = parts.end if parts.has_end_marker else _before_zeros(file, parts.end)
        self.frame = None if frame == parts.frame else frame
        """The header that libjpeg must be shown instead of the file's, since it takes no height from elsewhere."""

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        coefficients = 2 * self.nbytes if self.progressive else 0
        require_memory(resources, coefficients, name, "a progressive JPEG must be decoded whole")
        needed = coefficients + self.nbytes + self.end
        if self.dtype == np.uint8 and vips.is_wanted(needed, resources):
            # libvips undoes the inversion in which JPEG stores CMYK.
            yield from (~band if self.axes.channels == 4 else band for band in self._streamed(resources, name))
        else:
            require_memory(resources, needed, name, "a JPEG of more than 8 bits must be decoded whole")
            yield self.whole()

    def whole(self) -> NDArray[Any]:
        decode = partial(imagecodecs.jpeg8_decode, outcolorspace="CMYK" if self.axes.channels == 4 else None)
        data = bytearray(self.end + len(END))
        self.file.fill(np.frombuffer(data, np.uint8)[: self.end], 0)
        data[self.end :] = END
        if self.frame:
            data[self.frame.end - len(self.frame.data) : self.frame.end] = self.frame.data
        pixels = decode(data)
        if not self.has_end_marker or self._ends_grey(pixels):
            checksum, place = zlib.crc32(pixels.data), self.first_scan_end if self.has_end_marker else self.end
            # A decoder that has all it needs skips further codes, and one that ran out paints with them. It stops at a
            # restart marker that is one or two ahead of the one it awaits, which cannot be so for both 0 and 4.
            for first in (0,) if self.has_end_marker else (0, 4):
                data[place:place] = b"".join(FILLER + bytes([0xFF, RESTART + (first + n) % 8]) for n in range(8))
                if zlib.crc32(decode(data, out=pixels).data) != checksum:
                    raise ValueError(RUNS_OUT)
        return pixels

    def close(self) -> None:
        self.file.close()

    def _streamed(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        path = self.file.path
        if self.frame or not self.has_end_marker:
            with (path := resources.folder(self.end) / "ended.jpg").open("wb") as stream:
                stream.writelines(self.file.pieces(0, self.end))
                stream.write(END)
                if self.frame:
                    stream.seek(self.frame.end - len(self.frame.data))
                    stream.write(self.frame.data)
        bands = partial(vips.bands, self, "jpegload", resources, name, path=path, unlimited=True)
        for rect, band in zip(self.bands(), bands(), strict=True):
            is_suspect = rect.bottom == self.axes.length("Y") and (not self.has_end_marker or self._ends_grey(band))
            warning = vips.first_warning(bands, resources) if is_suspect else ""
            if "premature end" in warning or (not self.has_end_marker and "instead of RST" in warning):
                raise ValueError(RUNS_OUT)
            yield band

    def _ends_grey(self, pixels: NDArray[Any]) -> bool:
        return bool((abs(pixels[-1, -1].astype(int) - self.grey) <= 1).all())


def open_image(file: File) -> StoredImage:
    parts = layout(file)
    frame = with_late_height(file, parts)
    bits, height, width, channels = FRAME.unpack_from(frame.data)
    if parts.frame.marker in HUFFMAN and height * width // 64 > 8 * file.size:  # A block takes at least a bit.
        if not parts.has_end_marker:
            raise EOFError(RUNS_OUT)
        raise Unreadable(f"its header claims an absurd size, {width} x {height}, for a file of {file.size} bytes")
    raster = JpegRaster(file, Axes.of_planes(1, height, width, channels), bits, parts, frame)
    if not parts.has_end_marker and raster.nbytes <= CHECKED_AT_ONCE:
        raster.whole()  # A larger one is found to be cut off when memory has been granted for it.
    mask = None
    if parts.has_end_marker and file.peek(parts.end + len(END), 1) == ZLIB_START:
        from lipgraph.formats.jpeg.mask import appended_mask

        mask = appended_mask(file, parts.end + len(END), raster.axes)
    metadata = read_metadata(file, parts, is_masked=mask is not None)
    image = StoredImage(raster, metadata, largest=2**bits - 1, mask=mask, orientation=exif.orientation(metadata.exif))
    if parts.lacks_scans:
        image = image._replace(notes=("its last scans are missing, so it may lack detail or colour",))
    return through_profile(image, "inverted CMYK" if channels == 4 else "RGB")


def _before_zeros(file: File, end: int) -> int:
    """An unfinished copy often ends in zeros, which would pass for codes. A whole scan may end in one or two."""
    last = end
    while (tail := file.peek(start := max(0, last - PIECE), last - start)) and not tail.rstrip(b"\0"):
        last = start
    if last == end and tail.endswith(b"\xff"):  # Half of the end marker.
        return end - 1
    return min(end, start + len(tail.rstrip(b"\0")) + 2)
