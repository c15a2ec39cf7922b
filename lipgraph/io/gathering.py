"""Sinks whose format cannot be written by regions."""

from math import ceil, prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.raster import ArrayRaster, TileFile
from lipgraph.io.sink import FormatSink


class _TilesInMemory(ArrayRaster):
    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        """A copy, as a file would give, since an encoder may change it."""
        return super().read(plane, rect).copy()

    def write(self, plane: int, rect: Rect, samples: NDArray[Any]) -> None:
        super().read(plane, rect)[...] = samples

    def close(self) -> None:
        self.array = None


class GatheringSink(FormatSink):
    """Raw `tiles` wait in the private `folder`, or in memory, for `finish` to encode them."""

    is_in_memory = False
    tiles: TileFile | _TilesInMemory

    @property
    def raw_bytes(self) -> int:
        padded = (ceil(side / tile) * tile for side, tile in zip(self.header.rect.shape, self.tile, strict=True))
        return self.header.planes * prod(padded) * self.samples * self.dtype.itemsize

    def keep_in_memory(self, room: int) -> int:
        size = 2 * self.raw_bytes  # Coded bands may wait beside the pixels.
        self.is_in_memory = size <= room
        return size * self.is_in_memory

    def begin(self, folder: Path) -> None:
        self.folder = folder
        if self.is_in_memory:
            self.tiles = _TilesInMemory(np.empty(self._axes.shape, self.dtype), self._axes)
        else:
            self.tiles = TileFile(File(folder / "tiles", writable=True), self._axes, self.dtype, self.tile)
            self.tiles.file.reserve(self.tiles.end)

    def store(self, plane: int, rect: Rect, samples: NDArray[Any]) -> None:
        self.tiles.write(plane, rect, samples)

    def close(self) -> None:
        if hasattr(self, "tiles"):
            self.tiles.close()

    @property
    def _axes(self) -> Axes:
        header, channels = self.header, {"S": self.samples} if self.samples > 1 else {}
        return Axes.sized({**dict(header.stack), "Y": header.height, "X": header.width, **channels})
