"""What an array says of its values: which are missing, and their units, as the CF conventions, xarray and GDAL do."""

import base64
import math
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lipgraph.io import samples
from lipgraph.io.base import Rescale
from lipgraph.io.faults import dispensable

_MISSING = ("nodata", "_FillValue", "missing_value")
ATTRIBUTES = frozenset({*_MISSING, "valid_range", "valid_min", "valid_max", "scale_factor", "add_offset", "_Unsigned"})


class Missing(NamedTuple):
    """The samples that are one of the values, or outside the valid range."""

    values: tuple[float, ...]
    low: float
    high: float
    nodata: float
    """What stands for them all."""

    def merged(self, stored: NDArray[Any]) -> NDArray[Any]:
        if self[:3] == ((self.nodata,), -math.inf, math.inf):
            return stored
        flags = (stored < self.low) | (stored > self.high)
        for value in self.values:
            flags |= samples.is_nodata(stored, value)
        return np.where(flags, stored.dtype.type(self.nodata), stored)


def missing(array: Any, *, is_ome: bool) -> tuple[Missing | None, tuple[str, ...]]:
    """None if every number is valid. There is a note if only the fill value speaks for one that is not."""
    dtype = stored_dtype(array)
    if dtype.kind not in "uif":
        return None, ()
    (declared, notes), (low, high) = _missing_values(array, is_ome=is_ome), _valid_range(array)
    found = [
        each for value in declared if not math.isnan(value) and (each := samples.as_nodata(dtype, value)) is not None
    ]
    if dtype.kind == "f":
        outside = [math.nan] * (math.isfinite(low) or math.isfinite(high))
    else:
        outside = [
            float(end) for end in (np.iinfo(dtype).min, min(np.iinfo(dtype).max, 2**53)) if not low <= end <= high
        ]
    if not (found or outside):
        return None, ()
    return Missing(tuple(dict.fromkeys(found)), low, high, (found or outside)[0]), notes


def stored_dtype(array: Any) -> np.dtype[Any]:
    """netCDF 3 has no unsigned types, and marks those that it stands in for."""
    is_unsigned = array.dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
    return np.dtype(f"u{array.dtype.itemsize}") if is_unsigned else array.dtype


def _missing_values(array: Any, *, is_ome: bool) -> tuple[list[float], tuple[str, ...]]:
    declared = [value for key in _MISSING for value in _numbers(array, key)]
    fill = array.metadata.fill_value
    if fill is None or math.isnan(fill := float(fill)) or fill in declared:
        return declared, ()
    fill += 256**array.dtype.itemsize * (fill < 0 and stored_dtype(array) != array.dtype)
    # In Zarr 2, xarray keeps _FillValue there. But 0 is also the default of others that name dimensions as it does.
    is_like_xarray = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs and not is_ome
    is_colour = array.dtype == np.uint8 and array.ndim > 2 and array.shape[-1] in (3, 4)
    is_meant = is_like_xarray and (fill or rescale(array) != Rescale())
    if fill >= 0 and (is_ome or is_colour) and not is_meant:
        return declared, ()  # The fill of a microscope's image or a colour picture is its background.
    if fill or is_like_xarray:
        return [*declared, fill], (f"its fill value, {fill:g}, is taken for nodata",)
    return declared, ()


def _valid_range(array: Any) -> tuple[float, float]:
    ends = _numbers(array, "valid_range")
    if len(ends) != 2:
        ends = (_numbers(array, "valid_min") or [-math.inf])[:1] + (_numbers(array, "valid_max") or [math.inf])[:1]
    low, high = ends if ends[0] < ends[1] else (-math.inf, math.inf)
    written = array.attrs.get("valid_range") or [array.attrs.get("valid_min"), array.attrs.get("valid_max")]
    slope, intercept = rescale(array)
    # Floats that bound packed integers are in physical units.
    if array.dtype.kind != "f" and isinstance(written, list) and float in map(type, written):
        low, high = sorted(round((end - intercept) / slope, 3) for end in (low, high))
    return low, high


def rescale(array: Any) -> Rescale:
    slope, intercept = ([*filter(math.isfinite, _numbers(array, key)), 0.0] for key in ("scale_factor", "add_offset"))
    return Rescale(slope[0] or 1.0, intercept[0])


def encoded_fill(nodata: float, dtype: np.dtype[Any]) -> int | str:
    """As xarray expects `_FillValue` in Zarr 3."""
    return base64.standard_b64encode(struct.pack("<d", nodata)).decode() if dtype.kind == "f" else int(nodata)


def _numbers(array: Any, key: str) -> list[float]:
    found, given = [], array.attrs.get(key)
    for each in given if isinstance(given, list) else [given]:
        with dispensable():
            is_encoded = isinstance(each, str) and each.endswith("=")
            value = struct.unpack("<d", base64.standard_b64decode(each))[0] if is_encoded else float(each)
            wraps = value < 0 and stored_dtype(array) != array.dtype and key not in ("scale_factor", "add_offset")
            found.append(value + 256**array.dtype.itemsize * wraps)
    return found
