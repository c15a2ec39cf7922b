"""SGI images. imageio would cut those of 16 bits to 8, so they are unpacked here."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.orientation import BOTTOM_UP
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

HEADER, HEADER_SIZE = struct.Struct(">2x?BHHHH"), 512
LITERAL = 0x80


class DeepSgi(SequentialRaster):
    """Each channel's rows lie on their own: one after the other, or packed and listed in a table."""

    def __init__(self, file: File, axes: Axes, *, packed: bool) -> None:
        super().__init__(axes, np.dtype("u2"), file.path)
        self.file, self.packed = file, packed
        file.require(HEADER_SIZE + (8 * axes.channels * axes.length("Y") if packed else self.nbytes))

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        (height, width), count = self.axes.rect.shape, self.axes.channels * self.axes.length("Y")
        if self.packed:
            offsets, sizes = self.file.read(HEADER_SIZE, 8 * count).view(">u4").reshape(2, count).tolist()
        else:
            offsets, sizes = range(HEADER_SIZE, HEADER_SIZE + self.nbytes, 2 * width), [2 * width] * count
        for y in range(height):
            rows = [self.file.peek(offsets[i], min(sizes[i], 4 * width + 2)) for i in range(y, count, height)]
            yield np.dstack([np.frombuffer(_unpacked(row) if self.packed else row, ">u2")[:width] for row in rows])


def open_image(file: File) -> StoredImage:
    packed, size, dimensions, width, height, channels = HEADER.unpack(file.peek(0, HEADER.size))
    if size == 1:
        from lipgraph.formats.last_resort import reader

        return reader.open_image(file)
    axes = Axes.of_planes(1, height if dimensions > 1 else 1, width, channels if dimensions > 2 else 1)
    alpha = -1 if axes.channels in (2, 4) else None
    return StoredImage(DeepSgi(file, axes, packed=packed), alpha=alpha, orientation=BOTTOM_UP)


def _unpacked(row: bytes) -> bytes:
    runs, start = [], 2
    while start <= len(row) and (length := row[start - 1] & ~LITERAL):
        size, repeats = (2 * length, 1) if row[start - 1] & LITERAL else (2, length)
        runs.append(row[start : start + size] * repeats)
        start += size + 2
    return b"".join(runs)
