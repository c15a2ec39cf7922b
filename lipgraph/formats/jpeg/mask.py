"""The mask of valid pixels that GDAL appends to a JPEG: deflated bits, and then the length of the picture."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common.streams import Pieces, from_deflate, regrouped
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.scratch import SequentialRaster

LENGTH_BYTES = 4


class AppendedMask(SequentialRaster):
    """The least significant bit comes first, and rows are not padded to whole bytes."""

    def __init__(self, file: File, start: int, axes: Axes) -> None:
        super().__init__(Axes("YX", axes.rect.shape), np.dtype("u1"), file.path)
        self.file, self.start = file, start

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        rects = list(self.axes.rect.tiles(8 * max(1, self.band_rows // 32), self.axes.length("X")))
        for rect, data in zip(rects, regrouped(self.bits(), [-(-each.area // 8) for each in rects]), strict=True):
            yield np.unpackbits(np.frombuffer(data, np.uint8), count=rect.area, bitorder="little").reshape(rect.shape)

    def bits(self) -> Pieces:
        return from_deflate(self.file.pieces(self.start, self.file.size - LENGTH_BYTES - self.start))

    def close(self) -> None:
        self.file.close()


def appended_mask(file: File, start: int, axes: Axes) -> AppendedMask | None:
    """None if what follows the picture, from `start` on, is anything else."""
    if int.from_bytes(file.peek(file.size - LENGTH_BYTES, LENGTH_BYTES), "little") != start:
        return None
    mask = AppendedMask(file, start, axes)
    with suppress(zlib.error):
        if 8 * sum(map(len, mask.bits())) >= axes.rect.area:
            return mask
    return None
