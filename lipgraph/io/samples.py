"""From numbers of any type to the values, the range and the validity that the engine works with. Pure functions."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.errors import UsageError
from lipgraph.io.base import Depth

Range = tuple[float, float]
Flags = NDArray[np.bool_]
Nodata = float | tuple[float, ...]
"""One value for all bands, or one for each, with NaN for a band that has none."""
FINE_LEVELS = 65536
"""The level count where the type does not give one."""


def value_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which the engine gets samples of this type."""
    if dtype.kind not in "buif":
        raise UsageError(f"pixels must be integers, booleans or floats, not {dtype}")
    if dtype.kind == "f":
        return np.dtype("f4" if dtype.itemsize <= 4 else "f8")
    return np.dtype(f"u{dtype.itemsize}" if dtype.itemsize <= 2 else "f8")


def shift(dtype: np.dtype[Any]) -> int:
    """What `to_values` adds to a sample, so that short signed integers can index a table."""
    return 1 << (8 * dtype.itemsize - 1) if dtype.kind == "i" and dtype.itemsize <= 2 else 0


def default_depth(dtype: np.dtype[Any]) -> Depth:
    """Signed bytes get 16 bits too: their range comes from the data, so they count as having FINE_LEVELS."""
    return "float" if dtype.kind == "f" else "8" if dtype.itemsize == 1 and dtype.kind != "i" else "16"


def largest_code(dtype: np.dtype[Any]) -> int | None:
    """White, for the types that have a fixed one."""
    if dtype.kind == "b":
        return 1
    return 256**dtype.itemsize - 1 if dtype.kind == "u" and dtype.itemsize <= 2 else None


def as_nodata(dtype: np.dtype[Any], declared: float | None) -> float | None:
    """A declared nodata value as this type holds it, or None if no sample can equal it."""
    if declared is None:
        return None
    if dtype.kind == "f":
        extreme = float(np.finfo(dtype).max)
        return math.copysign(extreme, declared) if extreme < abs(declared) < math.inf else declared
    limits = np.iinfo(dtype)
    # As a float, the largest integer of 64 bits is rounded up.
    return min(declared, limits.max) if declared.is_integer() and limits.min <= declared <= float(limits.max) else None


def is_nodata(samples: NDArray[Any], nodata: Nodata) -> Flags:
    if isinstance(nodata, tuple):
        return np.stack([is_nodata(samples[..., band], value) for band, value in enumerate(nodata)], axis=-1)
    if samples.dtype.kind != "f":
        return samples == (int(nodata) if float(nodata).is_integer() else nodata)
    # Nodata is written as text, often the type's extreme with too few digits.
    extreme = float(np.finfo(samples.dtype).max)
    if abs(nodata) >= extreme * (1 - 1e-5):
        return samples * math.copysign(1, nodata) >= extreme * (1 - 1e-5)
    return samples == samples.dtype.type(nodata)


def in_every_band(flags: Flags) -> Flags:
    """`flags.all(axis=-1)`, which NumPy does slowly along a short axis."""
    result = flags[..., 0].copy()
    for band in range(1, flags.shape[-1]):
        result &= flags[..., band]
    return result


def validity(samples: NDArray[Any], nodata: Nodata | None) -> tuple[Flags | None, Flags | None]:
    """Where Y x X x C samples are finite in every band and not nodata in all, or None for everywhere.

    With that come the samples that hold nodata, if any valid pixel has some.
    """
    valid = None
    if samples.dtype.kind == "f" and not (finite := np.isfinite(samples)).all():
        valid = in_every_band(finite)
    if nodata is None or not (missing := is_nodata(samples, nodata)).any():
        return valid, None
    empty = in_every_band(missing)
    is_partial = np.count_nonzero(missing) > np.count_nonzero(empty) * samples.shape[-1]
    return both(valid, ~empty), missing if is_partial else None


def both(valid: Flags | None, other: Flags) -> Flags | None:
    if other.all():
        return valid
    return other if valid is None else valid & other


def to_values(samples: NDArray[Any], fill: float = 0.0, nodata: Nodata | None = None) -> NDArray[Any]:
    """Samples as `value_dtype`, copied only if need be. Floats get `fill` in place of NaN, infinity and nodata."""
    values = samples.astype(value_dtype(samples.dtype), copy=False)
    if offset := shift(samples.dtype):
        return values ^ values.dtype.type(offset)
    if values.dtype.kind == "f":
        usable = np.isfinite(values)
        if nodata is not None:
            usable &= ~is_nodata(samples, nodata)
        if not usable.all():
            return np.where(usable, values, values.dtype.type(fill))
    return values


def checked_range(value_range: Range) -> Range:
    try:
        low, high = map(float, value_range)
    except (TypeError, ValueError):
        raise UsageError(f"--range is {value_range!r}: expected two numbers") from None
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise UsageError(f"--range is {low:g} {high:g}: expected two finite numbers, the lesser first")
    return low, high
