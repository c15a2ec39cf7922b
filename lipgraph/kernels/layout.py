"""Between files, which interleave a pixel's channels, and fields, which keep each channel in a plane."""

import numpy as np

from lipgraph.kernels import Array
from lipgraph.kernels.opencv import cv2, is_worth_loading


def channel(array: Array, index: int) -> Array:
    """One channel of a value, which may have a single one for all."""
    return array[index if len(array) > 1 else 0]


def suits_opencv(field: Array) -> bool:
    # OpenCV knows no window axes, takes a tiny array for a colour, and need not be loaded to build an 8-bit table.
    return field.ndim == 3 and field.shape[2] * field.shape[1] > 256


def planar(samples: Array) -> Array:
    """The samples with each channel's pixels side by side, from a view of interleaved ones."""
    if samples.strides[-1] == samples.itemsize:
        return samples
    if len(samples) > 4 or not is_worth_loading(samples.size):
        return np.ascontiguousarray(samples)
    out = np.empty(samples.shape, samples.dtype)
    cv2.split(samples.transpose(1, 2, 0), list(out))
    return out


def interleave(field: Array, target: Array) -> None:
    """Copy a field into a Y x X x channels array."""
    packed = target.strides[1] == target.shape[2] * target.itemsize
    can_merge = packed and 2 <= len(field) <= 4 and field.strides[-1] == field.itemsize and suits_opencv(field)
    if can_merge and is_worth_loading(field.size):
        cv2.merge(list(field), dst=target)
    else:
        target[...] = field.transpose(1, 2, 0)
