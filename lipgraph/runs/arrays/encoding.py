"""From the engine's results to the samples of an array like the caller's."""

from typing import Any, NamedTuple

import numpy as np

from lipgraph.graph import Node
from lipgraph.io import Pixels
from lipgraph.io.arrays import Planes
from lipgraph.kernels import Array


class Encoding(NamedTuple):
    """How an output array holds its pixels: integers span their type, and invalid pixels are nodata or NaN."""

    dtype: np.dtype[Any]
    has_alpha: bool = False
    """Whether the first input's alpha follows the channels."""
    nodata: float | None = None
    is_zero_a_colour: bool = False
    """Whether one band at nodata is as likely a pure colour, as in an RGB file whose nodata is 0."""

    @classmethod
    def of(cls, output: Node, like: Planes) -> "Encoding":
        """An image is held as the first input is. Reals are float32, and have no alpha."""
        is_colour = like.nodata == 0 and [name.lower() for name in like.names[:3]] == ["red", "green", "blue"]
        if output.type.kind == "real":
            return cls(np.dtype("f4"), is_zero_a_colour=is_colour)
        return cls(like.array.dtype, like.has_alpha, like.nodata, is_colour)

    @property
    def computed(self) -> np.dtype[Any]:
        """The type in which the engine gives the values."""
        if self.dtype.kind in "ui" and self.dtype.itemsize <= 2:
            return np.dtype(f"u{self.dtype.itemsize}")
        return np.dtype("f4" if self.dtype.kind == "f" and self.dtype.itemsize <= 4 else "f8")

    def encode(self, pixels: Pixels) -> Array:
        """The channels without alpha. They are `pixels.values` itself if nothing has to change."""
        values, alpha, valid = _spanning(pixels.values, self.dtype), pixels.alpha, pixels.valid
        if self.nodata is not None:
            values = _avoiding(values, self.nodata)
        marker = np.nan if self.nodata is None and self.dtype.kind == "f" else self.nodata
        if marker is not None and pixels.missing is not None and pixels.missing.shape == values.shape:
            missing = pixels.missing & (pixels.values == 0) if self.is_zero_a_colour else pixels.missing
            values = np.where(missing, self.dtype.type(marker), values).astype(self.dtype, copy=False)
        if valid is None or marker is None:
            return values
        if self.has_alpha and alpha is not None:
            valid = valid | (alpha == 0)
        return np.where(valid[..., None], values, self.dtype.type(marker)).astype(self.dtype, copy=False)


def _spanning(values: Array, dtype: np.dtype[Any]) -> Array:
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind in "ui":
        unsigned = np.dtype(f"u{dtype.itemsize}")
        if values.dtype.kind == "f":
            top = np.iinfo(unsigned).max
            values = np.where(values < 1, np.rint(np.minimum(values, 1 - 2**-53) * top).astype(unsigned), top)
        if dtype.kind == "i":
            values = (values ^ unsigned.type(1 << 8 * dtype.itemsize - 1)).view(f"i{dtype.itemsize}")
    return values.astype(dtype, copy=False)


def _avoiding(values: Array, nodata: float) -> Array:
    """With each sample that equals nodata moved one step towards mid-grey."""
    marker = values.dtype.type(nodata)
    if not (clashes := values == marker).any():
        return values
    if values.dtype.kind == "f":
        nearest = np.nextafter(marker, values.dtype.type(nodata < 0.5))
    else:
        nearest = marker + 1 if marker < np.iinfo(values.dtype).max // 2 else marker - 1
    return np.where(clashes, nearest, values).astype(values.dtype, copy=False)
