"""Images as people hold them in Python, seen as planes, and results made into the same kind of object."""

import sys
from collections.abc import Mapping
from math import prod
from typing import Any

from lipgraph.errors import UsageError
from lipgraph.runs.adapters.arrays import adapt_array
from lipgraph.runs.adapters.base import UNSET, Adapted, AxisOptions, Unset

__all__ = ["UNSET", "Adapted", "AxisOptions", "Unset", "adapt"]


def _is_instance(image: Any, module: str, name: str) -> bool:
    """Without an import: whoever holds such an object has imported its library."""
    return isinstance(image, getattr(sys.modules.get(module), name, ()))


def _adapt(image: Any, options: AxisOptions) -> Adapted:
    if _is_instance(image, "PIL.Image", "Image"):
        from lipgraph.runs.adapters.pillow import adapt_pillow

        return adapt_pillow(image, options)
    if _is_instance(image, "xarray", "DataArray"):
        from lipgraph.runs.adapters.xarray import adapt_xarray

        return adapt_xarray(image, options)
    return adapt_array(image, options)


def adapt(images: Mapping[str, Any], options: AxisOptions) -> dict[str, Adapted]:
    """The options speak of the first image, and of the others as far as they are like it."""
    (first_name, image), *others = images.items()
    adapted = {first_name: (first := _adapt(image, options))}
    for name, image in others:
        adapted[name] = other = _adapt(image, options.replaced(first=first))
        if other.planes.stack != first.planes.stack and prod(other.planes.stack) != 1:
            expected = f"{first.planes.stack} like {first_name!r}, or one plane" if first.planes.stack else "one plane"
            raise UsageError(f"input {name!r}: found a stack of {other.planes.stack} planes, expected {expected}")
    return adapted
