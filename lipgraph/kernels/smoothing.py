"""Low-pass filters of one plane. Each takes a margin of its reach all round, and returns the inside."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from lipgraph.kernels import Array
from lipgraph.kernels.opencv import cv2

# Past this many taps, products with a banded matrix beat a direct convolution.
_WIDEST_DIRECT = 40
# A running sum keeps the rounding of all that passed through it. That shows in a mean this far below the largest value.
_FAINT = 1e-8


def inside(plane: Array, margin: int) -> Array:
    return plane[..., margin : plane.shape[-2] - margin, margin : plane.shape[-1] - margin]


def gaussian_radius(sigma: float) -> int:
    return int(4 * sigma + 0.5)


def gaussian_taps(sigma: float) -> Array:
    radius = gaussian_radius(sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


@lru_cache(maxsize=16)
def _gaussian_band(sigma: float, rows: int, dtype: np.dtype[Any]) -> Array:
    """The matrix that turns rows + 2 radius samples into `rows` smoothed ones."""
    taps = gaussian_taps(sigma)
    return np.array(sliding_window_view(np.pad(taps, rows - 1), rows + len(taps) - 1)[::-1], dtype)


def _smooth_columns(plane: Array, sigma: float, out: Array) -> None:
    span = 2 * gaussian_radius(sigma)
    step = min(len(out), min(128, span // 16 * 8 + 8))
    band = _gaussian_band(sigma, step, plane.dtype)

    def slabs(array: Array, rows: int) -> Array:
        return as_strided(array, (len(out) // step, rows, array.shape[1]), (step * array.strides[0], *array.strides))

    np.matmul(band, slabs(plane, step + span), out=slabs(out, step))
    if len(out) % step:
        np.matmul(band, plane[-step - span :], out=out[-step:])


def gaussian(plane: Array, sigma: float) -> Array:
    span = 2 * gaussian_radius(sigma)
    if span <= _WIDEST_DIRECT:
        taps = _gaussian_band(sigma, 1, plane.dtype)
        if plane.dtype == np.float64:
            return inside(cv2.sepFilter2D(plane, -1, taps, taps), span // 2)
        # In float32, OpenCV hands these to IPP, which is a quarter faster than its own separable filter.
        return inside(cv2.filter2D(cv2.filter2D(plane, -1, taps), -1, taps.T), span // 2)
    height, width = plane.shape
    half = np.empty((height - span, width), plane.dtype)
    out = np.empty((height - span, width - span), plane.dtype)
    _smooth_columns(plane, sigma, half)
    _smooth_columns(half.T, sigma, out.T)
    return out


def _column_sums(plane: Array, size: int) -> Array:
    """Of each `size` rows, from sums of 1, 2, 4, ... rows. Nothing is subtracted, so no other row leaves a trace."""
    height = len(plane) - size // 2 * 2
    total, start = np.zeros_like(plane[:height]), 0
    for rows in (2**bit for bit in range(size.bit_length())):
        if rows > 1:
            plane = plane[: -rows // 2] + plane[rows // 2 :]
        if size & rows:
            total += plane[start : start + height]
            start += rows
    return total


def running_box(plane: Array, size: int) -> Array:
    """The quickest, but its error follows the plane's largest value: black does not stay exactly 0."""
    return inside(cv2.blur(plane, (size, size)), size // 2)


def box(plane: Array, size: int) -> Array:
    """Running sums where they are precise. Boxes of zeros are common, and cheap to find."""
    means, limit = running_box(plane, size), _FAINT * cv2.norm(plane, cv2.NORM_INF)
    faint = (means < limit) & (means > -limit)
    if faint.any():
        counts = cv2.boxFilter((plane != 0).view(np.uint8), cv2.CV_32S, (size, size), normalize=False)
        if inside(counts, size // 2)[faint].any():
            np.divide(_column_sums(_column_sums(plane, size).T, size).T, size**2, out=means)
        else:
            means[faint] = 0
    return means


def average_of_valid(smooth: Callable[[Array], Array], plane: Array, valid: Array) -> Array:
    """Normalised convolution: a linear smoothing of the valid pixels alone. Invalid pixels keep their value."""
    share = smooth(valid.astype(plane.dtype))
    margin = (len(plane) - len(share)) // 2
    return np.divide(smooth(plane * valid), share, out=inside(plane, margin).copy(), where=inside(valid, margin))


def median(plane: Array, size: int) -> Array:
    """The upper one where the count is even."""
    # OpenCV is a hundred times faster than sorting, but takes only odd sizes, and above 5 only bytes.
    if size in (3, 5) and plane.dtype == np.float32:
        return inside(cv2.medianBlur(plane, size), size // 2)
    if size % 2 and plane.size < 2**24:
        values, ranks = np.unique(plane, return_inverse=True)
        if len(values) <= 256 or size <= 5:
            ranks = ranks.reshape(plane.shape).astype(np.uint8 if len(values) <= 256 else np.float32)
            return values[inside(cv2.medianBlur(ranks, size), size // 2).astype(np.intp)]
    out = np.empty_like(inside(plane, size // 2))
    for at, windows in _windows(plane, size, np.ones(out.shape, bool)):
        windows.partition(size * size // 2)
        out[at] = windows[:, size * size // 2]
    return out


def median_of_valid(plane: Array, size: int, valid: Array) -> Array:
    """The median of each valid pixel's valid neighbours. Invalid pixels keep their value."""
    margin = size // 2
    out = np.where(inside(valid, margin), median(plane, size), inside(plane, margin))
    exposed = valid & (cv2.erode(valid.astype(np.uint8), np.ones((size, size), np.uint8)) == 0)
    for at, windows in _windows(np.where(valid, plane, np.inf), size, inside(exposed, margin)):
        windows.sort()
        out[at] = windows[np.arange(len(windows)), np.isfinite(windows).sum(axis=1) // 2]
    return out


def _windows(plane: Array, size: int, wanted: Array) -> Iterator[tuple[tuple[Array, Array], Array]]:
    """Some of the wanted places at a time, and a copy of each one's window as a row."""
    views, (rows, columns) = sliding_window_view(plane, (size, size)), np.nonzero(wanted)
    batch = max(1, 2**18 // size**2)
    for start in range(0, len(rows), batch):
        at = rows[start : start + batch], columns[start : start + batch]
        yield at, views[at].reshape(-1, size * size)
