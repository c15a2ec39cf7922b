"""xarray's DataArray, whose dimensions are known by their names."""

from collections.abc import Hashable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from lipgraph.errors import UsageError
from lipgraph.io.arrays import Planes
from lipgraph.io.samples import as_nodata
from lipgraph.runs.adapters.arrays import as_array, last_axis, planes_of
from lipgraph.runs.adapters.base import UNSET, Adapted, AxisOptions
from lipgraph.wording import suggestion

_ROLES = {
    **dict.fromkeys(("y", "row", "rows", "lat", "latitude", "northing", "height"), "Y"),
    **dict.fromkeys(("x", "col", "cols", "column", "columns", "lon", "longitude", "easting", "width"), "X"),
    **dict.fromkeys(("c", "band", "bands", "channel", "channels", "wavelength", "color", "colour"), "C"),
    **dict.fromkeys(("s", "rgb", "rgba"), "S"),
    **dict.fromkeys(("t", "time", "z", "depth", "level", "plane", "slice", "frame", "page"), "stack"),
}
_NODATA_ATTRIBUTES = ("_FillValue", "nodata", "missing_value")


def _role(dim: Hashable) -> str | None:
    return _ROLES.get(str(dim).lower())


def _named(dims: list[Hashable], *roles: str) -> Hashable | None:
    return next((dim for role in roles for dim in dims if _role(dim) == role), None)


def _channel_dim(image: Any, options: AxisOptions) -> Hashable | None:
    dims, axis = list(image.dims), options.channel_axis
    if isinstance(axis, str):
        if not options.first and (axis not in dims or len(dims) < 3):
            hint = "it would leave no Y and X" if axis in dims else suggestion(axis, map(str, dims))
            raise UsageError(f"channel_axis={axis!r} does not fit the dimensions {image.dims}; {hint}")
        return axis if axis in dims else None
    if axis is not UNSET:
        number = None if axis is None else options.numbered_axis(axis, image.shape)
        return None if number is None else dims[number]
    if sum(_role(dim) != "stack" for dim in dims) < 3:
        return None
    if (named := _named(dims, "S", "C")) is not None or _role(dims[-1]):
        return named
    if _named(dims, "Y") is None or _named(dims, "X") is None:
        last_axis(image.shape, options)
    return dims[-1]


def _plane_dims(dims: list[Hashable], options: AxisOptions) -> tuple[list[Hashable], bool | None]:
    """Those of the rows and the columns, in the array's own order. A further input follows the first one's names."""
    y, x = _named(dims, "Y"), _named(dims, "X")
    if y is None or x is None:
        return sorted(dims, key=lambda dim: _role(dim) != "stack")[-2:], None
    if not options.first or (is_x_first := options.first.is_x_first) is None:
        is_x_first = dims.index(x) < dims.index(y)
    return [x, y] if is_x_first else [y, x], is_x_first


def _channel_names(image: Any, channel: Hashable | None) -> tuple[str, ...]:
    """The labels along the channels, or else the bands' descriptions as rioxarray gives them."""
    if channel is not None:
        for labels in (image[channel].values.tolist(), image.attrs.get("long_name")):
            fits = isinstance(labels, list | tuple) and len(labels) == image.sizes[channel]
            if fits and all(isinstance(label, str) for label in labels):
                return tuple(labels)
    return ()


def _nodata(image: Any) -> float | None:
    """What rioxarray and netCDF declare for data that has not been masked with NaN."""
    declared = next((value for key in _NODATA_ATTRIBUTES if isinstance(value := image.attrs.get(key), Real)), None)
    if declared is None or image.dtype.kind == "b" or np.isnan(float(declared)):
        return None
    return as_nodata(image.dtype, float(declared))


def adapt_xarray(image: Any, options: AxisOptions) -> Adapted:
    if len(set(image.dims)) < image.ndim:
        raise UsageError(f"found the dimensions {image.dims}, expected a different name for each")
    array, channel = as_array(image.data), _channel_dim(image, options)
    others = [dim for dim in image.dims if dim != channel]
    spatial, is_x_first = _plane_dims(others, options)
    order = [*(dim for dim in others if dim not in spatial), *spatial]
    array = array.transpose(image.get_axis_num(order if channel is None else [*order, channel]))
    planes = planes_of(array[..., None] if channel is None else array, options, _nodata(image))
    planes = planes._replace(names=_channel_names(image, channel)[: planes.array.shape[-1] - planes.has_alpha])
    return Adapted(planes, partial(_restore, image, order, channel), image.ndim, is_x_first)


def _restore(image: Any, order: list[Hashable], channel: Hashable | None, result: Planes) -> Any:
    """The encoding is left behind: it says how the input's numbers were packed, which would ruin these."""
    array, coords, attrs = result.array, image.coords, dict(image.attrs)
    if channel is None and array.shape[-1] == 1:
        array, dims = array[..., 0], order
    elif channel is None:
        dims = [*order, "channel" if "channel" not in {*image.dims, *coords} else "output_channel"]
    else:
        dims = [*order, channel]
        if array.shape[-1] != image.sizes[channel] or result.is_restacked:
            attrs = {key: each for key, each in attrs.items() if key != "long_name" or isinstance(each, str)}
            coords = image.drop_vars([name for name in coords if channel in coords[name].dims]).coords
    if result.nodata is None and _nodata(image) is not None:
        attrs |= {key: np.nan for key in _NODATA_ATTRIBUTES if key in attrs}
    restored = type(image)(array, coords, dims, attrs=attrs).transpose(*image.dims, ...)
    restored.name = image.name
    return restored
