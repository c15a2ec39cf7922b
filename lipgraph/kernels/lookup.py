"""Counting 8- and 16-bit codes, and sending them through tables."""

from functools import lru_cache
from typing import Any

import numpy as np

from lipgraph.kernels import Array
from lipgraph.kernels.layout import channel, planar, suits_opencv
from lipgraph.kernels.opencv import cv2, is_worth_loading

# A type that OpenCV can look up, as wide as two entries of this many bytes.
_PAIRS = {1: np.dtype("u2"), 4: np.dtype("f8")}
_WORTH_PAIRING = 2**18


@lru_cache(maxsize=8)
def _paired(entries: bytes, dtype: np.dtype[Any]) -> Array:
    """The table for two neighbouring bytes, read as one 16-bit code."""
    return np.frombuffer(entries, dtype)[np.arange(2**16, dtype="u2").view("u1")].view(_PAIRS[dtype.itemsize])


def _splits_in_pairs(plane: Array) -> bool:
    return plane.shape[1] % 2 == 0 and plane.strides[0] % (2 * plane.itemsize) == 0


def _map_plane(table: Array, codes: Array, out: Array) -> None:
    if not is_worth_loading(codes.size):
        table[0].take(codes, out=out, mode="clip")
        return
    # A lookup costs the same whatever it fetches, so two bytes at a time take half as long.
    pairs = codes.itemsize == 1 and table.itemsize in _PAIRS and codes.size >= _WORTH_PAIRING
    if pairs and _splits_in_pairs(codes) and _splits_in_pairs(out):
        table = _paired(table.tobytes(), table.dtype)
        codes, out = codes.view("u2"), out.view(table.dtype)
    cv2.LUT(codes, table, dst=out)


def look_up(table: Array, codes: Array, out: Array | None = None) -> Array:
    """Map a field of codes through a table, channels x 1 x entries."""
    if not suits_opencv(codes):
        return np.take_along_axis(table, codes, axis=-1)
    count, height, width = codes.shape
    if (
        table.dtype.kind == "u"
        and len(table) == 1 < count
        and codes.strides[::2] == (codes.itemsize, count * codes.itemsize)
    ):
        # These are on their way out, so they may stay interleaved.
        pixels = np.empty((height, width, count), table.dtype)
        _map_plane(table[0], codes.transpose(1, 2, 0).reshape(height, -1), pixels.reshape(height, -1))
        return pixels.transpose(2, 0, 1)
    codes = planar(codes)
    out = np.empty((max(len(table), count), height, width), table.dtype) if out is None else out
    for index, plane in enumerate(out):
        _map_plane(channel(table, index), channel(codes, index), plane)
    return out


def _histograms(pixels: Array, valid: Array | None, codes: int) -> Array:
    if not is_worth_loading(pixels.size):
        seen = pixels.reshape(-1, pixels.shape[2]) if valid is None else pixels[valid]
        return np.array([np.bincount(each, minlength=codes) for each in seen.T], float)
    counts = np.zeros((pixels.shape[2], codes))
    rows = max(1, 2**24 // pixels.shape[1])  # OpenCV counts in float32
    for top in range(0, len(pixels), rows):
        mask = None if valid is None else valid[top : top + rows].view(np.uint8)
        for index in range(len(counts)):
            group = pixels[top : top + rows, :, index - index % 4 :][..., :4]
            counts[index] += cv2.calcHist([group], [index % 4], mask, [codes], [0, codes]).ravel()
    return counts


def count_codes(pixels: Array, valid: Array | None, codes: int) -> Array:
    """How often each code occurs in each channel of Y x X x channels: channels x codes."""
    height, width, channels = pixels.shape
    is_packed = pixels.strides[1] == channels and (channels == 1 or pixels.strides[2] == 1)
    is_large = height * width >= 4 * _WORTH_PAIRING and width > 1 and channels <= 4
    if valid is not None or not (codes == 256 and is_packed and is_large and pixels.strides[0] % 2 == 0):
        return _histograms(pixels, valid, codes)
    # As with a lookup, two bytes cost what one does. Each byte's counts are a margin of the pairs' counts.
    even = width - width % 2
    pairs = pixels[:, :even].reshape(height, -1).view("u2").reshape(height, -1, channels)
    joint = _histograms(pairs, None, 2**16).reshape(channels, 256, 256)
    margins = [joint.sum(axis=axis) for axis in ((1, 2) if np.little_endian else (2, 1))]
    counts = np.stack(margins, axis=1).reshape(2, channels, 256).sum(axis=0)
    return counts + _histograms(pixels[:, even:], None, codes) if even < width else counts


def nearest_code(u: Array, levels: int) -> Array:
    """The codes of fractions of white. Rounding twice keeps float noise from deciding a tie."""
    return np.rint(np.round(u * (levels - 1), 6)).astype(np.intp)
