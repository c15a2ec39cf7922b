"""Rasters: the samples of an image as they are stored, before any meaning is given to them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File, Reopening

BLOCK_BYTES = 4 << 20
"""How much of an image is handled at a time when all of it is scanned, copied or encoded."""
_RUN_BYTES = 1 << 20


class Raster(Reopening, ABC):
    """`grain`, `prefers_rows` and `resident` mean what they do for a Source."""

    grain = (1, 1)
    prefers_rows = False
    resident = 0

    def __init__(self, axes: Axes, dtype: np.dtype[Any], *paths: Path) -> None:
        self.axes = axes
        self.dtype = dtype.newbyteorder("=")
        self.paths = [path.absolute() for path in paths]

    @property
    def pixel_bytes(self) -> int:
        return self.axes.channels * self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return prod(self.axes.shape) * self.dtype.itemsize

    @property
    def band_rows(self) -> int:
        """How many whole rows make a block."""
        return max(1, BLOCK_BYTES // (self.axes.length("X") * self.pixel_bytes))

    @abstractmethod
    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        """Y x X x samples, in native byte order."""

    def slabs(self) -> list[tuple[int, ...]]:
        """The planes, in the groups that are decoded together. None is larger than the first."""
        return [(plane,) for plane in range(self.axes.planes)]

    def read_slab(self, planes: Sequence[int], rect: Rect) -> list[NDArray[Any]]:
        return [self.read(plane, rect) for plane in planes]

    def in_order(self, *, required: bool) -> "Raster | None":
        """The same samples from a decoder that needs less memory than a grain does, if there is one.

        If it is `required`, a decoder that is not installed counts too, so that its error says what to install.
        """
        return None

    def block_shape(self, planes: int = 1) -> tuple[int, int]:
        """The shape of regions that cut through no grain, and take about BLOCK_BYTES over this many planes."""
        (height, width), pixels = self.grain, max(1, BLOCK_BYTES // (planes * self.pixel_bytes))
        wanted = self.axes.length("X") if self.prefers_rows else min(self.axes.length("X"), pixels // max(height, 512))
        width *= max(1, -(-wanted // width))
        return height * max(1, pixels // (height * width)), width


class ArrayRaster(Raster):
    """Anything that is sliced like a NumPy array."""

    def __init__(self, array: Any, axes: Axes, *paths: Path) -> None:
        super().__init__(axes, np.dtype(array.dtype), *paths)
        self.array = array

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        return self.axes.to_region(np.asarray(self.array[self.axes.box(plane, rect)], self.dtype))


class FlatRaster(Raster):
    """An array that lies in a file in one piece, in C or Fortran order."""

    def __init__(self, file: File, offset: int, axes: Axes, dtype: np.dtype[Any], *, fortran: bool = False) -> None:
        super().__init__(axes, dtype, file.path)
        self.file, self.offset, self.stored, self.fortran = file, offset, dtype, fortran
        self.prefers_rows = not fortran

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        box = self.axes.box(plane, rect)[self._order]
        out = np.empty([cut.stop - cut.start for cut in box], self.dtype)
        for index, offset, stride, shape in self._runs(box):
            rows = self.file.read_rows(offset, shape[0], prod(shape[1:]) * self.dtype.itemsize, stride)
            runs = rows.view(self.stored).reshape(shape)[:, :, *box[len(index) + 1 :]]
            if runs.size == out.size:
                out = runs.astype(self.dtype, copy=False).reshape(out.shape)
            else:
                out[index] = runs
        return self.axes.to_region(out.T if self.fortran else out)

    def write(self, plane: int, rect: Rect, samples: NDArray[Any]) -> None:
        """Store a region of an array in C order that stacks no planes along its last axes."""
        for index, offset, stride, _ in self._runs(self.axes.box(plane, rect)):
            rows = np.ascontiguousarray(self.axes.to_box(samples)[index], self.stored)
            for number, run in enumerate([rows] if rows[0].nbytes == stride else rows):
                self.file.write(offset + number * stride, run)

    @property
    def _order(self) -> slice:
        return slice(None, None, -1 if self.fortran else 1)

    def _runs(self, box: tuple[slice, ...]) -> Iterator[tuple[tuple[int | slice, ...], int, int, tuple[int, ...]]]:
        """A box as sets of evenly spaced runs of bytes: where each set lies in the box, its offset, stride and shape.

        There is a run for each step along the slower of Y and X, and it covers all the axes after the faster one.
        """
        shape, lengths = self.axes.shape[self._order], [cut.stop - cut.start for cut in box]
        slow, fast = sorted(map(self.axes.letters[self._order].index, "YX"))
        strides = [prod(shape[axis + 1 :]) * self.dtype.itemsize for axis in range(len(shape))]
        for index in product(*(range(1 if axis == slow else lengths[axis]) for axis in range(fast))):
            start = sum((cut.start + i) * stride for cut, i, stride in zip(box, (*index, 0), strides, strict=False))
            place: tuple[int | slice, ...] = (*index[:slow], slice(None), *index[slow + 1 :])
            yield place, self.offset + start, strides[slow], (lengths[slow], lengths[fast], *shape[fast + 1 :])

    def close(self) -> None:
        self.file.close()


def cells(rect: Rect, height: int, width: int) -> Iterator[tuple[int, int, Rect]]:
    """The row, the column and the covered part of each cell of a grid that `rect` touches."""
    for row in range(rect.top // height, (rect.bottom - 1) // height + 1):
        top, bottom = max(rect.top, row * height), min(rect.bottom, (row + 1) * height)
        for column in range(rect.left // width, (rect.right - 1) // width + 1):
            yield row, column, Rect(top, max(rect.left, column * width), bottom, min(rect.right, (column + 1) * width))


def mosaic(rect: Rect, cell: tuple[int, int], out: NDArray[Any], fetch: Callable[..., NDArray[Any]]) -> NDArray[Any]:
    """Piece a region together from `fetch(row, column, part, place)`, where `part` counts from the cell's corner.

    `place` is where the piece belongs in `out`. A fetch that can put it there spares a copy.
    """
    for row, column, part in cells(rect, *cell):
        top, left, place = part.top % cell[0], part.left % cell[1], out[part.within(rect)]
        piece = fetch(row, column, Rect(top, left, top + part.height, left + part.width), place)
        if part == rect:
            return piece.astype(out.dtype, copy=False)
        if piece is not place:
            place[...] = piece
    return out


def read_cell(
    file: File, offset: int, part: Rect, width: int, stored: np.dtype[Any], place: NDArray[Any]
) -> NDArray[Any]:
    """Part of an uncompressed tile or strip that is `width` pixels wide and starts at `offset`."""
    pixel = place.shape[2] * stored.itemsize
    start = offset + (part.top * width + part.left) * pixel
    if part.width == width and place.flags.c_contiguous and place.dtype == stored:
        file.fill(place.reshape(-1).view(np.uint8), start)
        return place
    return file.read_rows(start, part.height, part.width * pixel, width * pixel).view(stored).reshape(place.shape)


def tiles_in_a_run(tile_bytes: int) -> int:
    """How many neighbours to read or write at once. Each call hands over the GIL, and more would leave the cache."""
    return max(1, _RUN_BYTES // tile_bytes)


def tile_by_tile(pixels: NDArray[Any], width: int) -> NDArray[Any]:
    """A view of Y x X x samples as tiles of this width x Y x X x samples."""
    return pixels.reshape(len(pixels), -1, width, pixels.shape[2]).swapaxes(0, 1)


def tile_side(length: int, largest: int = 512) -> int:
    """A power of two from 16 up, small enough that whole tiles pad this length by little."""
    side = max(16, min(largest, 1 << (length - 1).bit_length()))
    while side > 128 and -length % side > length // 4:
        side //= 2
    return side


class TileFile(Raster):
    """Uncompressed tiles at fixed places, plane by plane and row by row, which many processes can fill at once."""

    def __init__(self, file: File, axes: Axes, dtype: np.dtype[Any], tile: tuple[int, int], offset: int = 0) -> None:
        super().__init__(axes, dtype, file.path)
        self.file, self.tile, self.offset = file, tile, offset
        self.samples, self.stored = axes.channels, dtype.newbyteorder("<")
        self.down, self.across = -(-axes.length("Y") // tile[0]), -(-axes.length("X") // tile[1])
        self.tile_bytes = prod(tile) * self.pixel_bytes
        self.count = axes.planes * self.down * self.across
        self.end = offset + self.count * self.tile_bytes

    def number(self, plane: int, row: int, column: int) -> int:
        return (plane * self.down + row) * self.across + column

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        def fetch(row: int, column: int, part: Rect, place: NDArray[Any]) -> NDArray[Any]:
            start = self.offset + self.number(plane, row, column) * self.tile_bytes
            return read_cell(self.file, start, part, self.tile[1], self.stored, place)

        return mosaic(rect, self.tile, np.empty((*rect.shape, self.samples), self.dtype), fetch)

    def write(self, plane: int, rect: Rect, samples: NDArray[Any]) -> None:
        """Store any rows of whole columns of tiles."""
        height, width = self.tile
        run = tiles_in_a_run(self.tile_bytes)
        for row, _, band in cells(rect, height, width * run):
            # Only whole tiles follow one another in the file.
            for _, _, part in cells(band, height, width * (run if band.height == height else 1)):
                piece = samples[part.within(rect)].astype(self.stored, copy=False)
                if lacking := -part.width % width:
                    piece = np.pad(piece, ((0, 0), (0, lacking), (0, 0)))
                start = self.offset + self.number(plane, row, part.left // width) * self.tile_bytes
                self.file.write(start + part.top % height * (self.tile_bytes // height), tile_by_tile(piece, width))

    def close(self) -> None:
        self.file.close()
