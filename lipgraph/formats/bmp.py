"""Windows bitmaps."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from lipgraph.formats import annotations
from lipgraph.formats.common.pillow import BYTES_PER_PIXEL
from lipgraph.formats.common.profiles import through_profile
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_memory
from lipgraph.io.metadata import Metadata, Resolution
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

HEADER = struct.Struct("<10xIIii2xHI20x4I")
BITFIELDS, ALPHA_BITFIELDS = 3, 6
SHORTEST_HEADER_WITH_ALPHA = 56
DESCRIPTION = struct.Struct("<14xI20xii24x4s52xII")
"""The header's length, pixels per metre, the kind of colour space, and where a profile lies."""
FILE_HEADER_SIZE, EMBEDDED, LINKED = 14, b"DEBM", b"KNIL"


class WholeBmp(SequentialRaster):
    def __init__(self, file: File, image: BmpImageFile, mode: str) -> None:
        super().__init__(Axes.of_planes(1, image.height, image.width, len(mode)), np.dtype("u1"), file.path)
        self.mode = mode

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        require_memory(resources, BYTES_PER_PIXEL * self.axes.rect.area, name, "an RLE bitmap must be decoded whole")
        with BmpImageFile(self.paths[0]) as image:
            yield np.asarray(image.convert(self.mode))


class UncompressedBmp(WholeBmp):
    """Has Pillow unpack a band at a time, so that a bitmap of any size can be read."""

    def __init__(self, file: File, image: BmpImageFile, mode: str) -> None:
        super().__init__(file, image, mode)
        layout: Any = image.tile[0].args
        self.packing, self.stride, self.direction = layout
        self.file, self.offset, self.stored_mode, self.palette = file, image.tile[0].offset, image.mode, image.palette
        # Some writers do not pad the last row.
        bits = int.from_bytes(file.peek(24 if file.peek(FILE_HEADER_SIZE, 1) == b"\x0c" else 28, 2), "little")
        file.require(self.offset + self.stride * (image.height - 1) + -(-image.width * bits // 8))

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        height, width = self.axes.rect.shape
        for rect in self.bands():
            first, size = height - rect.bottom if self.direction < 0 else rect.top, rect.height * self.stride
            data = self.file.peek(self.offset + first * self.stride, size).ljust(size, b"\0")
            layout = self.packing, self.stride, self.direction
            band = Image.frombytes(self.stored_mode, (width, rect.height), data, "raw", *layout)
            if self.stored_mode == "P" and self.palette:
                band.putpalette(self.palette)
            yield np.asarray(band.convert(self.mode))


class MaskedBmp(SequentialRaster):
    """Pixels of 16 or 32 bits in which a mask says where each channel lies. Pillow knows only the usual masks."""

    def __init__(self, file: File) -> None:
        self.offset, length, width, height, bits, kind, *masks = HEADER.unpack(file.peek(0, HEADER.size))
        has_alpha = masks[3] and (length >= SHORTEST_HEADER_WITH_ALPHA or kind == ALPHA_BITFIELDS)
        self.masks = masks if has_alpha else masks[:3]
        dtype = np.dtype("u2" if max(mask.bit_count() for mask in self.masks) > 8 else "u1")
        super().__init__(Axes.of_planes(1, abs(height), width, len(self.masks)), dtype, file.path)
        self.file, self.word, self.bottom_up = file, np.dtype(f"<u{bits // 8}"), height > 0
        self.stride = -(-width * bits // 32) * 4
        file.require(self.offset + self.stride * abs(height))

    @staticmethod
    def can_read(file: File) -> bool:
        _, length, _, _, bits, kind, *_ = HEADER.unpack(file.peek(0, HEADER.size).ljust(HEADER.size, b"\0"))
        return length >= 40 and bits in (16, 32) and kind in (BITFIELDS, ALPHA_BITFIELDS)

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        white = np.iinfo(self.dtype).max
        for rect in self.bands():
            first = self.axes.length("Y") - rect.bottom if self.bottom_up else rect.top
            start, length = self.offset + first * self.stride, rect.width * self.word.itemsize
            words = self.file.read_rows(start, rect.height, length, self.stride).view(self.word).astype(np.uint32)
            channels = [np.rint((words & mask) * (white / (mask or 1))).astype(self.dtype) for mask in self.masks]
            yield np.dstack(channels)[:: -1 if self.bottom_up else 1]


def open_image(file: File) -> StoredImage:
    raster = _raster(file)
    return through_profile(StoredImage(raster, _metadata(file), alpha=-1 if raster.axes.channels == 4 else None))


def _metadata(file: File) -> Metadata:
    length = int.from_bytes(file.peek(FILE_HEADER_SIZE, 4), "little")
    header = file.peek(0, min(FILE_HEADER_SIZE + length, DESCRIPTION.size)).ljust(DESCRIPTION.size, b"\0")
    _, x, y, space, offset, size = DESCRIPTION.unpack(header)
    profile = file.peek(FILE_HEADER_SIZE + offset, size) if space == EMBEDDED else None
    resolution = Resolution(x * 0.0254, y * 0.0254, "inch") if x > 0 and y > 0 else None
    is_calibrated = not any(space) and any(header[74:122])
    lost = ["linked colour profile"] * (space == LINKED) + ["colour calibration"] * is_calibrated
    return annotations.cleaned(Metadata(profile, resolution=resolution), lost)


def _raster(file: File) -> SequentialRaster:
    try:
        image = BmpImageFile(file.path)
    except OSError as error:
        if MaskedBmp.can_read(file):
            return MaskedBmp(file)
        if str(error).startswith("Unsupported"):
            raise Unreadable(f"this kind of bitmap cannot be read: {error}") from error
        raise
    with image:
        kind = UncompressedBmp if image.tile[0].codec_name == "raw" else WholeBmp
        return kind(file, image, "RGBA" if image.mode == "RGBA" else "RGB")
