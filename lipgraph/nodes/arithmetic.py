"""Functions of single numbers, on images and reals. None of them gives NaN or infinity."""

from functools import reduce
from math import log

import numpy as np

from lipgraph import node
from lipgraph.kernels import Array
from lipgraph.node import Real
from lipgraph.node.params import LARGEST
from lipgraph.node.ports import Guide, Mixed, Numbers, Unclipped
from lipgraph.nodes.curves import TIE

HUGE = 1e30
"""Where results saturate: far beyond any measurement, yet float32 can still add many of them."""


@node.point
def ln(value: Numbers) -> Numbers:
    """The natural logarithm, of at least 1e-30."""
    return np.log(value.clip(1 / HUGE, None))


@node.point
def exp(value: Numbers) -> Numbers:
    """e to the power of the value. It saturates at 1e30."""
    return np.exp(value.clip(None, log(HUGE)))


@node.point
def sqrt(value: Numbers) -> Numbers:
    """The square root, and 0 for a negative value."""
    return np.sqrt(value.clip(0, None))


@node.point
def sin(value: Numbers) -> Numbers:
    """The sine of an angle in radians, which saturates at ±1e12."""
    return np.sin(value.clip(-LARGEST, LARGEST))


@node.point
def cos(value: Numbers) -> Numbers:
    """The cosine of an angle in radians, which saturates at ±1e12."""
    return np.cos(value.clip(-LARGEST, LARGEST))


def _tie(value: Array) -> Array:
    """How near a step counts as on it: as in a comparison, but always far less than 1."""
    return TIE * np.abs(value).clip(1, 1e8)


@node.point
def floor(value: Numbers) -> Numbers:
    """The greatest whole number that is not above the value. Rounding noise just below one does not count."""
    return np.floor(value + _tie(value))


@node.point
def round(value: Numbers) -> Numbers:
    """The nearest whole number. A half goes to the even one, as in Python, whatever its rounding noise."""
    half = np.floor(value) + 0.5
    return np.rint(np.where(np.abs(value - half) > _tie(value), value, half))


@node.point
def abs(value: Numbers) -> Numbers:
    """The absolute value."""
    return np.abs(value)


@node.point
def min(first: Numbers, second: Numbers, *more: Numbers) -> Numbers:
    """The least of the inputs, pixel by pixel."""
    return reduce(np.minimum, (second, *more), first)


@node.point
def max(first: Numbers, second: Numbers, *more: Numbers) -> Numbers:
    """The greatest of the inputs, pixel by pixel."""
    return reduce(np.maximum, (second, *more), first)


@node.point
def where(test: Guide, then: Mixed, otherwise: Mixed) -> Mixed:
    """The second input where the first is not 0, and the third elsewhere."""
    return np.where(test != 0, then, otherwise)


@node.point
def as_real(value: Numbers) -> Real:
    """The same numbers as a real, which nothing clips."""
    return value


@node.point
def as_image(value: Numbers) -> Unclipped:
    """The same numbers as an image: 0 is black and 1 is white."""
    return value
