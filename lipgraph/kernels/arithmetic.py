"""Pointwise kernels. OpenCV runs them in one vectorised sweep, without the GIL.

Each may write its result to `out`, which may be one of its arguments, and returns the result in any case.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lipgraph.kernels import Array
from lipgraph.kernels.layout import channel, suits_opencv
from lipgraph.kernels.opencv import cv2


def _sum_planes(offset: float, scales: list[float], planes: list[Array], out: Array, *, bounded: bool) -> None:
    total, scale = planes[0], scales[0]
    if len(planes) == 1 and out.dtype.kind == "f" and scale in (1, -1):
        (np.add if scale == 1 else np.subtract)(offset, total, out=out)
        return
    if len(planes) == 1 and out.dtype.kind == "f" and offset == 0:
        np.multiply(total, scale, out=out)
        return
    depth = {"B": cv2.CV_8U, "H": cv2.CV_16U}.get(out.dtype.char, -1)
    if len(planes) > 1:
        for plane, weight in zip(planes[1:-1], scales[1:-1], strict=True):
            total, scale = cv2.addWeighted(total, scale, plane, weight, 0), 1
        cv2.addWeighted(total, scale, planes[-1], scales[-1], offset, dst=out, dtype=depth)
    elif bounded and depth == cv2.CV_8U and total.itemsize == 4:
        cv2.convertScaleAbs(total, out, scale, offset)
    else:
        # Halves, not a zero weight: 0 x inf is NaN.
        cv2.addWeighted(total, scale / 2, total, scale / 2, offset, dst=out, dtype=depth)


def weighted_sum(
    bias: Array, weights: Sequence[Array], fields: Sequence[Array], dtype: Any, out: Array | None, *, bounded: bool
) -> Array:
    """bias + Σ weight x field, with constant weights.

    An integer `dtype` rounds and saturates, which is quicker if the sum is `bounded`: never below -1/2.
    """
    if not all(map(suits_opencv, fields)):
        total = bias + sum(weight * field for weight, field in zip(weights, fields, strict=True))
        return total if dtype is None else np.rint(np.nan_to_num(total).clip(0, np.iinfo(dtype).max)).astype(dtype)
    if out is None:
        out = np.empty((max(map(len, (bias, *weights, *fields))), *fields[0].shape[1:]), dtype or fields[0].dtype)
    for index in range(len(out)):
        offset, *scales = [weight.item(index if weight.size > 1 else 0) for weight in (bias, *weights)]
        _sum_planes(offset, scales, [channel(field, index) for field in fields], out[index], bounded=bounded)
    return out


def _by_plane(fast: Callable[..., Any], field: Array, out: Array | None) -> Array:
    out = np.empty(field.shape, field.dtype) if out is None else out
    for plane, target in zip(field, out, strict=True):
        fast(plane, dst=target)
    return out


def exp(field: Array, out: Array | None = None) -> Array:
    return _by_plane(cv2.exp, field, out) if suits_opencv(field) else np.exp(field)


def log(field: Array, out: Array | None = None) -> Array:
    return _by_plane(cv2.log, field, out) if suits_opencv(field) else np.log(field)
