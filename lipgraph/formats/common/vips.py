"""Decoding in order through libvips, for pictures that do not fit in memory."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.errors import LackOfMemory, missing_extra
from lipgraph.io.base import Resources
from lipgraph.io.faults import require_memory
from lipgraph.io.scratch import LARGEST_WHOLE, SequentialRaster

CACHED_ROWS = 700
"""About as many rows as libvips keeps of a file that it reads in order."""


def is_installed() -> bool:
    return find_spec("pyvips") is not None


def is_wanted(needed: int, resources: Resources) -> bool:
    """Whether to stream a picture that takes `needed` bytes to decode whole, in one call that nothing can interrupt."""
    return needed > resources.memory or (needed > LARGEST_WHOLE and is_installed())


def bands(
    raster: SequentialRaster, loader: str, resources: Resources, name: str, path: Path | None = None, **options: object
) -> Iterator[NDArray[Any]]:
    """The rows of the raster's file, or of the one at `path`, as libvips' `loader` gives them."""
    try:
        import pyvips
    except (ImportError, OSError) as error:
        feature = f"{name} does not fit in --memory, and reading it in parts"
        raise LackOfMemory(*missing_extra(feature, "vips").args) from error

    cached = min(CACHED_ROWS, raster.axes.length("Y")) * raster.axes.length("X") * raster.pixel_bytes
    require_memory(resources, cached, name, f"it is decoded {CACHED_ROWS} rows at a time")
    with (path or raster.paths[0]).open("rb") as stream:  # libvips only takes names in UTF-8.
        source = pyvips.Source.new_from_descriptor(stream.fileno())
    image = getattr(pyvips.Image, f"{loader}_source")(source, access="sequential", **{"fail_on": "error", **options})
    region = pyvips.Region.new(image)
    for rect in raster.bands():
        data = region.fetch(0, rect.top, rect.width, rect.height)
        yield np.frombuffer(data, raster.dtype).reshape(*rect.shape, -1)


def first_warning(bands: Callable[..., Iterator[NDArray[Any]]], resources: Resources) -> str:
    """What the decoder behind `bands(**options)` first objects to, which it otherwise passes over. Empty if nothing."""
    import pyvips

    try:
        for _ in bands(fail_on="warning"):
            resources.poll()
    except pyvips.Error as error:
        return str(error)
    return ""
