"""The least or greatest value nearby. Each filter takes a margin of size // 2 all round, and returns the inside."""

from typing import Literal

import numpy as np

from lipgraph.kernels import Array
from lipgraph.kernels.opencv import cv2
from lipgraph.kernels.smoothing import inside

Shape = Literal["square", "disc"]
# Up to here, OpenCV's direct comparisons are fewer than the fixed work of running extremes.
_WIDEST_DIRECT = 31


def _down_columns(plane: Array, size: int, pick: np.ufunc) -> Array:
    """The extreme of each `size` consecutive rows, in three comparisons a pixel: van Herk, and Gil and Werman.

    Cut into groups of `size` rows, each window is the end of one group and the start of the next.
    """
    starts, ends = plane.copy(), plane.copy()
    for row in range(1, size):
        later, earlier = starts[row::size], ends[size - 1 - row :: size]
        pick(later, starts[row - 1 :: size][: len(later)], out=later)
        below = ends[size - row :: size]
        pick(earlier[: len(below)], below, out=earlier[: len(below)])
    return pick(ends[: len(plane) - size + 1], starts[size - 1 :], out=starts[size - 1 :])


def _in_square(plane: Array, size: int, pick: np.ufunc) -> Array:
    if size <= _WIDEST_DIRECT:
        direct = cv2.erode if pick is np.minimum else cv2.dilate
        height, width = plane.shape
        return direct(plane, np.ones((size, size), np.uint8), anchor=(0, 0))[: height - size + 1, : width - size + 1]
    return cv2.transpose(_down_columns(cv2.transpose(_down_columns(plane, size, pick)), size, pick))


def _in_disc(plane: Array, size: int, pick: np.ufunc) -> Array:
    """Chord by chord, the shortest first, so that the extremes along one length give those along the next."""
    offsets = np.arange(size) - (size - 1) / 2
    lengths = (offsets[:, None] ** 2 + offsets**2 <= (size // 2) ** 2).sum(axis=1)
    height, width = (side - size + 1 for side in plane.shape)
    out = plane[size // 2 :, size // 2 :][:height, :width].copy()
    along, length = plane, 1
    for row in np.argsort(lengths):
        while step := min(length, lengths[row] - length):
            along, length = pick(along[:, :-step], along[:, step:]), length + step
        pick(out, along[row:, (size - length) // 2 :][:height, :width], out=out)
    return out


def _extreme(plane: Array, size: int, shape: Shape, pick: np.ufunc, valid: Array | None) -> Array:
    seen = plane if valid is None else np.where(valid, plane, np.inf if pick is np.minimum else -np.inf)
    if size % 2 == 0:
        # An even window has no middle. Dilation leans the other way from erosion, so that an opening moves nothing.
        seen = seen[:-1, :-1] if pick is np.minimum else seen[1:, 1:]
    found = (_in_square if shape == "square" else _in_disc)(seen, size, pick)
    return found if valid is None else np.where(inside(valid, size // 2), found, inside(plane, size // 2))


def erosion(plane: Array, size: int, shape: Shape, valid: Array | None) -> Array:
    """The least of each valid pixel's valid neighbours. Invalid pixels keep their value."""
    return _extreme(plane, size, shape, np.minimum, valid)


def dilation(plane: Array, size: int, shape: Shape, valid: Array | None) -> Array:
    return _extreme(plane, size, shape, np.maximum, valid)
