"""An array in memory as a Source. It is neither copied nor changed."""

from typing import Any, NamedTuple

import numpy as np

from lipgraph.errors import UsageError
from lipgraph.geometry import Rect
from lipgraph.io import ranges, samples
from lipgraph.io.axes import UNNAMED, Axes
from lipgraph.io.base import Pixels, Resources, Source
from lipgraph.io.metadata import Metadata
from lipgraph.io.raster import ArrayRaster
from lipgraph.io.source import StoredSource
from lipgraph.io.stored import StoredImage


class Planes(NamedTuple):
    """An array whose last axes are Y, X and samples. Any axes before them stack planes."""

    array: Any
    """Of NumPy or of dask. In a masked one, a pixel with any masked sample is invalid."""
    has_alpha: bool = False
    """Whether the last sample is alpha."""
    nodata: float | None = None
    names: tuple[str, ...] = ()
    """Of the channels, without alpha."""
    is_restacked: bool = False
    """Whether it is a result whose channels no longer stand where the input's did."""

    @property
    def stack(self) -> tuple[int, ...]:
        return tuple(self.array.shape[:-3])

    def plane(self, index: tuple[int, ...]) -> "Planes":
        """One plane. An only plane serves a whole stack."""
        return self._replace(array=self.array[index if index and np.prod(self.stack) > 1 else (0,) * len(self.stack)])

    def masked(self) -> Any:
        """The pixels that are masked, or None if the array is not a masked one."""
        return ~samples.in_every_band(~np.ma.getmaskarray(self.array)) if hasattr(self.array, "mask") else None


class ArraySource(StoredSource):
    def __init__(self, planes: Planes, value_range: samples.Range | None = None) -> None:
        if len(planes.stack) > len(UNNAMED):
            raise UsageError(f"the array stacks planes along {len(planes.stack)} axes, expected {len(UNNAMED)} at most")
        view = planes.array.view(np.ndarray)
        view.flags.writeable = False
        axes, masked = Axes.named("YXS".rjust(view.ndim, "?"), view.shape), planes.masked()
        self._samples = ArrayRaster(view, axes)
        self._samples.prefers_rows = abs(view.strides[-2]) <= abs(view.strides[-3])
        is_rgb = axes.channels - planes.has_alpha == 3 and not planes.names
        image = StoredImage(
            self._samples,
            Metadata(nodata=planes.nodata, channel_names=planes.names, rgb=is_rgb),
            alpha=-1 if planes.has_alpha else None,
            mask=None if masked is None else ArrayRaster(~masked, Axes(axes.letters[:-1], masked.shape)),
        )
        super().__init__("the array", image, value_range)

    def prepare(self, resources: Resources, *, unpack: bool = False) -> Source:
        prepared = super().prepare(resources, unpack=unpack)
        header = prepared.header
        prepared.notes = ()  # The caller of an array hears only of what looks mistaken.
        # The scan has set nodata if it met any NaN.
        prepared.header = header._replace(has_invalid=header.has_alpha or header.metadata.nodata is not None)
        return prepared

    def read(self, plane: int, rect: Rect) -> Pixels:
        if self.header.has_invalid or self._samples.dtype != self.header.dtype:
            return super().read(plane, rect)
        return Pixels(self._samples.read(plane, rect))


def data_range_of(source: Source) -> ranges.DataRange | None:
    return source.data_range if isinstance(source, ArraySource) else None


def array_source(array: Any, value_range: samples.Range | None = None) -> Source:
    """The source for an array of shape (Y, X) or (Y, X, C)."""
    if array.ndim not in (2, 3):
        raise UsageError(f"the array has shape {array.shape}: expected (Y, X) or (Y, X, C)")
    return ArraySource(Planes(np.atleast_3d(array)), value_range)
