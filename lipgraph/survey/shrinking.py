"""A sink that reduces what it is given at once, so that an area of any size takes the memory of a screenful."""

from collections.abc import Sequence
from threading import Lock
from typing import Any, NamedTuple

import cv2
import numpy as np

from lipgraph.geometry import Rect
from lipgraph.io import Pixels
from lipgraph.kernels import Array
from lipgraph.kernels.summaries import CodeCounts

Shape = tuple[int, int]
_PIECE = (256, 1024)


def _box_shares(span: slice, size: int, boxes: int) -> Array:
    """Of `boxes` equal boxes along `size` pixels, for those that the span touches: each pixel's share of each."""
    first, last = span.start * boxes // size, -(-span.stop * boxes // size)
    edges = np.arange(span.start, span.stop + 1) * boxes / size
    return np.diff((edges - np.arange(first, last)[:, None]).clip(0, 1)).astype(np.float32)


class Boxes(NamedTuple):
    """A grid of `shape` equal boxes over `size` pixels. A box need not span a whole number of them."""

    size: Shape
    shape: Shape

    @classmethod
    def squares(cls, size: Shape, step: int) -> "Boxes":
        """The last row and column of squares may jut out."""
        down, across = (-(-side // step) for side in size)
        return cls((down * step, across * step), (down, across))

    def touched(self, place: Rect) -> Rect:
        (height, width), (down, across) = self
        corner = place.top * down // height, place.left * across // width
        return Rect(*corner, -(-place.bottom * down // height), -(-place.right * across // width))

    def covered(self, place: Rect) -> Array:
        """The share of each box that it touches that lies inside the place."""
        down, across = (
            np.diff(np.arange(own.start, own.stop + 1).clip(span.start * count / size, span.stop * count / size))
            for own, span, size, count in zip(self.touched(place).slices, place.slices, *self, strict=True)
        )
        return np.outer(down.astype(np.float32), across.astype(np.float32))

    def means(self, field: Array, place: Rect) -> Array:
        """Of a float32 field that is 0 outside its place, in each box that it touches."""
        step = self.size[0] // self.shape[0]
        if self.size != (step * self.shape[0], step * self.shape[1]):
            down, across = map(_box_shares, place.slices, self.size, self.shape)
            return down @ field @ across.T
        if step == 1:
            return field
        # For squares of whole pixels OpenCV is much faster than the products.
        if (whole := place.snapped(step, step)) != place:
            top, left, bottom, right = np.abs(np.subtract(whole, place))
            field = np.pad(field, [(top, bottom), (left, right)])
        return cv2.resize(field, self.touched(place).shape[::-1], interpolation=cv2.INTER_AREA)


class Shrinker:
    """Averages some bands of `area` in boxes, weighted by the pixels' opacity. A subclass may count more in `add`."""

    def __init__(self, area: Rect, boxes: Boxes, bands: Sequence[int], dtype: np.dtype[Any]) -> None:
        self.dtype, self._area, self._boxes, self.bands = dtype, area, boxes, list(bands)
        self._sums = np.zeros((len(bands), *boxes.shape), np.float32)
        self._weights = np.zeros(boxes.shape, np.float32)
        self.lock = Lock()

    def write(self, plane: int, rect: Rect, pixels: Pixels) -> None:
        for piece in rect.overlap(self._area).tiles(*_PIECE):
            values, alpha, valid, _ = pixels
            cut = piece.within(rect)
            self.add(piece, values[cut], None if alpha is None else alpha[cut], None if valid is None else valid[cut])

    def add(self, piece: Rect, values: Array, alpha: Array | None, valid: Array | None) -> None:
        rows, columns = piece.within(self._area)
        boxes, place = self._boxes, Rect(rows.start, columns.start, rows.stop, columns.stop)
        bands = (values[..., index].astype(np.float32) for index in self.bands)
        if (opacity := _opacity(alpha, valid)) is None:
            weights, sums = boxes.covered(place), [boxes.means(band, place) for band in bands]
        else:
            weights = boxes.means(opacity, place)
            sums = [boxes.means(np.where(opacity > 0, band, 0) * opacity, place) for band in bands]
        cut = boxes.touched(place).slices
        with self.lock:
            for total, part in zip(self._sums, sums, strict=True):
                total[cut] += part
            self._weights[cut] += weights

    def finish(self) -> tuple[Array, Array]:
        """The means, bands x Y x X, with codes as fractions of white; and the opacity, Y x X in 0..1. Call it once."""
        self._sums /= np.maximum(self._weights, 1e-20) * np.float32(_white_of(self.dtype))
        # The boxes that jut out of the area are none the less opaque for it.
        self._weights /= self._boxes.covered(Rect.of_size(*self._area.shape))
        return self._sums, self._weights


def _white_of(dtype: np.dtype[Any]) -> int:
    return np.iinfo(dtype).max if dtype.kind == "u" else 1


def _opacity(alpha: Array | None, valid: Array | None) -> Array | None:
    if alpha is None:
        return None if valid is None else valid.astype(np.float32)
    opacity = alpha.astype(np.float32) / np.float32(_white_of(alpha.dtype))
    return opacity if valid is None else opacity * valid


def codes_for(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which an image of this type is shrunk and counted. Floats count as having 65536 levels."""
    return np.dtype("u1" if dtype == np.uint8 else "u2")


def histograms(codes: Array, valid: Array | None) -> Array:
    """Bands x codes: the counts of the valid pixels of bands x Y x X codes."""
    mask, place = None if valid is None else np.ascontiguousarray(valid)[None], Rect.of_size(*codes.shape[1:])
    return CodeCounts(256**codes.itemsize).summarise(np.ascontiguousarray(codes), mask, place)[:, 0].astype(np.int64)
