"""What each format makes of its files: the stored samples, and what they mean."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from lipgraph.io.base import Depth, Rescale
from lipgraph.io.metadata import Attachment, Metadata
from lipgraph.io.raster import Raster

Convert = Callable[[NDArray[Any]], NDArray[Any]]
"""It must pickle."""


class StoredImage(NamedTuple):
    raster: Raster
    metadata: Metadata = Metadata()
    convert: Convert | Sequence[Convert] | None = None
    """Gives the grey or RGB samples of which the fields below speak: one function, or one for each plane.

    Nodata and NaN are looked for in the samples before it."""
    largest: int | None = None
    """The code of white, where the file declares another one than the type's."""
    levels: int | None = None
    """The level count, where the decoder has spread fewer levels over the type."""
    depth: Depth | None = None
    """The default depth of outputs, where it is not that of the type."""
    inverted: bool = False
    alpha: int | None = None
    """Which sample is alpha."""
    mask: Raster | None = None
    """Zero where pixels are invalid."""
    padding: Convert | Sequence[Convert] | None = None
    """Gives Y x X booleans that tell invalid pixels by their stored samples, where one nodata value cannot.
    One function, or one for each plane."""
    band_nodata: tuple[float, ...] = ()
    """Of each channel, if they differ; NaN where there is none. The metadata's one value is then for the output."""
    rescale: tuple[Rescale, ...] = (Rescale(),)
    """To physical units: one for all channels, or one for each."""
    orientation: int = 1
    sidecars: tuple[Path, ...] = ()
    """The files beside the rasters' own that metadata came from."""
    notes: tuple[str, ...] = ()
    images: Sequence[tuple[str, Callable[[], "StoredImage"]]] = ()
    """If the file holds several, the name of each and the way to open it. This one is the first."""
    is_whole: bool = False
    """Whether this one holds all of `images` instead, as a stack of stage positions does."""
    is_one_of: str = ""
    """Once it has been chosen among several, their names."""
    select: Callable[[Sequence[int]], Raster] | None = None
    """Gives a raster of just these channels, where that spares decoding the others."""

    def carrying(self, *more: Attachment | str) -> "StoredImage":
        return self._replace(metadata=self.metadata.carrying(*more))

    def selecting(self, select: Callable[[Sequence[int]], Raster]) -> "StoredImage":
        """With this `select`, unless a pixel needs all its samples to be understood."""
        return self if self.convert or self.padding or self.alpha is not None else self._replace(select=select)


def of_plane(functions: Convert | Sequence[Convert] | None, plane: int) -> Convert | None:
    return functions[plane] if isinstance(functions, Sequence) else functions
