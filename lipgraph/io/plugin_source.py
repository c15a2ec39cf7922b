"""From what a format's `read` returns to a StoredImage."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.faults import Unreadable, require_memory
from lipgraph.io.format import Format, ImageData
from lipgraph.io.metadata import Attachment, Metadata, Spacing
from lipgraph.io.raster import Raster
from lipgraph.io.samples import as_nodata
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage


class WholeArray(SequentialRaster):
    """An array that is in memory already. Like a decoded picture, it moves to scratch if it is large."""

    def __init__(self, array: NDArray[Any], axes: Axes, path: Path) -> None:
        super().__init__(axes, array.dtype, path)
        self._array = [array]

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        require_memory(resources, self.nbytes, name, "its format is read whole")
        array = self._array.pop()
        for plane in range(self.axes.planes):
            for band in self.bands():
                yield self.axes.to_region(array[self.axes.box(plane, band)].astype(self.dtype, copy=False))


class SlicedArray(Raster):
    """No two threads share what `read` returned, so a plugin needs no locks, and nothing open is pickled."""

    def __init__(self, format: Format, path: Path, pixels: Any, axes: Axes) -> None:
        super().__init__(axes, np.dtype(pixels.dtype), path)
        self._format = format
        self._idle.append(pixels)
        chunks = getattr(pixels, "chunks", None)
        if chunks and all(isinstance(side, int) for side in chunks):
            self.grain = chunks[axes.letters.index("Y")], chunks[axes.letters.index("X")]

    @cached_property
    def _idle(self) -> list[Any]:
        return []

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        try:
            pixels = self._idle.pop()
        except IndexError:
            pixels = _as_image_data(self._format.read(self.paths[0])).pixels
        try:
            box = self.axes.box(plane, rect)
            # A copy, since a memory map's views would not outlast its closing.
            found, wanted = np.array(pixels[box], self.dtype), tuple(cut.stop - cut.start for cut in box)
        finally:
            self._idle.append(pixels)
        if found.shape != wanted:
            raise Unreadable(f"the format {self._format.name} gave {found.shape} for a slice of shape {wanted}")
        return self.axes.to_region(found)

    def close(self) -> None:
        for pixels in self._idle:
            with suppress(AttributeError):
                pixels.close()
        super().close()


def _as_image_data(found: Any) -> ImageData:
    return found if isinstance(found, ImageData) else ImageData(found)


def _axes(image: ImageData, format: Format) -> Axes:
    shape, letters = tuple(image.pixels.shape), (image.axes or "").upper()
    if not letters:
        return Axes.guessed(shape)
    if len(letters) != len(shape) or letters.count("Y") != 1 or letters.count("X") != 1:
        raise Unreadable(
            f"the format {format.name} gives the axes {image.axes!r} for the shape {shape}: "
            "expected a letter for each axis, with one Y and one X"
        )
    return Axes.named(letters.replace("C", "S") if letters.endswith("C") else letters, shape)


def _unfit_field(image: ImageData, axes: Axes) -> str | None:
    """A field that does not go with the pixels, and what was expected."""
    dtype, colours = np.dtype(image.pixels.dtype), axes.channels - image.has_alpha
    if not colours:
        return "has_alpha for a single channel: expected alpha to follow another"
    if image.white is not None and not (dtype.kind == "u" and 0 < image.white <= np.iinfo(dtype).max):
        return f"the white {image.white} for {dtype} pixels: expected a code of an unsigned type"
    if not all(isinstance(step, tuple | list) and len(step) == 2 for step in image.spacing.values()):
        return f"the spacing {dict(image.spacing)}: expected a step and a unit for each axis"
    for field in ("channel_names", "unread"):
        if isinstance(words := getattr(image, field), str):
            return f"the {field} {words!r}: expected a list"
    return None


def stored_image(format: Format, path: Path, found: Any) -> StoredImage:
    """`found` is what `format.read(path)` returned."""
    image = _as_image_data(found)
    pixels = image.pixels
    if not all(hasattr(pixels, name) for name in ("shape", "dtype", "__getitem__")):
        raise Unreadable(f"the format {format.name} gives {type(pixels).__name__}: expected an array or an ImageData")
    axes = _axes(image, format)
    if fault := _unfit_field(image, axes):
        raise Unreadable(f"the format {format.name} gives {fault}")
    is_whole = isinstance(pixels, np.ndarray) and not isinstance(pixels, np.memmap)
    raster = WholeArray(pixels, axes, path) if is_whole else SlicedArray(format, path, pixels, axes)
    metadata = Metadata(
        icc=image.icc,
        spacing=tuple(Spacing(axis.upper(), float(size), unit) for axis, (size, unit) in image.spacing.items() if size),
        channel_names=tuple(image.channel_names),
        nodata=None if image.nodata is None else as_nodata(raster.dtype, float(image.nodata)),
        rgb=axes.channel == "S" and axes.channels - image.has_alpha == 3 and not image.channel_names,
        attachments=tuple(map(Attachment, image.unread)),
    )
    return StoredImage(raster, metadata, largest=image.white, alpha=-1 if image.has_alpha else None)
