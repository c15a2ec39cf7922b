"""The pages of a TIFF file as one raster."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.tiff import regions
from lipgraph.formats.tiff.pages import PAGE_BYTES, Page
from lipgraph.formats.tiff.tags import Compression
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.raster import Raster

Layer = tuple[Page, int, int]
"""A page, one of its layers, and a depth within that."""


class TiffRaster(Raster):
    """Where the pages lie stays behind when it is pickled: `locate`, which must pickle, finds them again."""

    fill: float = 0
    """The samples of segments that are not stored."""

    def __init__(self, axes: Axes, pages: Sequence[Page], locate: Callable[[], Sequence[Page]]) -> None:
        self._stored_axes, self._locate = axes, locate
        self._channels: list[int] = []
        self.pages = _checked(pages)
        first = self.pages[0].layout
        super().__init__(axes, first.dtype, *dict.fromkeys(page.file.path for page in pages))
        self.prefers_rows, self.resident = not first.is_tiled, PAGE_BYTES * len(self.pages)
        if coded := [
            each for each in {id(page.layout): page.layout for page in self.pages}.values() if not each.is_plain
        ]:
            from lipgraph.formats.tiff import segments

            for layout in coded:
                segments.check(layout)
            self.grain = max((1 if layout.is_uncompressed else layout.cell[0], layout.cell[1]) for layout in coded)
            if any(map(_needs_libtiff, self.pages)):
                self.grain = axes.rect.shape

    @cached_property
    def pages(self) -> list[Page]:
        return _checked(self._locate())

    @property
    def has_channels_apart(self) -> bool:
        return all(page.layout.cell_samples == 1 and not _needs_libtiff(page) for page in self.pages)

    def of_channels(self, channels: Sequence[int]) -> "TiffRaster":
        """Only for one that `has_channels_apart`."""
        narrowed = copy(self)
        narrowed.pages, narrowed._channels = self.pages, list(channels)
        narrowed.axes = self.axes.with_lengths(**{self.axes.channel: len(channels)})
        return narrowed

    def layers(self, plane: int) -> list[Layer]:
        """Those that hold the plane's channels."""
        found = []
        for number in self._stored_axes.pages(plane):
            index, z = divmod(number, self.pages[0].layout.depth)
            found += [(self.pages[index], layer, z) for layer in range(self.pages[index].layout.layers)]
        return [found[channel] for channel in self._channels] or found

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        parts = [self._read(*layer, rect) for layer in self.layers(plane)]
        return parts[0] if len(parts) == 1 else np.dstack(parts)

    def _read(self, page: Page, layer: int, z: int, rect: Rect) -> NDArray[Any]:
        if not _needs_libtiff(page):
            return regions.read(page, layer, z, rect, self.fill)
        from lipgraph.formats.tiff import libtiff

        return libtiff.old_jpeg(page)[rect.slices][..., layer : layer + page.layout.cell_samples]

    def in_order(self, *, required: bool) -> Raster | None:
        from lipgraph.formats.common import vips
        from lipgraph.formats.tiff.strips import LibtiffStrips, StreamedStrips

        if all(map(StreamedStrips.can_read, self.pages)):
            return StreamedStrips(self, self.layers)
        suits_libtiff = len(self.pages) == 1 and LibtiffStrips.can_read(self.pages[0])
        return LibtiffStrips(self, self.pages[0]) if suits_libtiff and (required or vips.is_installed()) else None

    def close(self) -> None:
        for file in {page.file for page in vars(self).get("pages", ())}:
            file.close()
        super().close()


def _checked(pages: Sequence[Page]) -> list[Page]:
    return [page.checked() for page in pages]


def _needs_libtiff(page: Page) -> bool:
    """Whether a page is in old-style JPEG whose segments are not complete streams."""
    if page.layout.compression != Compression.OLD_JPEG:
        return False
    offsets, _ = page.places(page.layout.count - 1, page.layout.count)
    return page.file.peek(int(offsets[0]), 2) != b"\xff\xd8"
