"""Sinks whose pixels lie in a file as one plain array."""

from math import prod
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.raster import FlatRaster
from lipgraph.io.sink import FormatSink

LONGEST_RUN = 4096
"""Each row of a region is written on its own, so regions should be this wide."""


class FlatSink(FormatSink):
    """The `file` holds the `preamble`, and then the array in little-endian order."""

    axes: Axes
    preamble = b""
    file_name = "result"

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.tile = min(self.tile[0], 16), min(LONGEST_RUN, 1 << (header.width - 1).bit_length())

    @property
    def length(self) -> int:
        return len(self.preamble) + prod(self.axes.shape) * self.dtype.itemsize

    def begin(self, folder: Path) -> None:
        self.file = File(folder / self.file_name, writable=True)
        self.file.reserve(self.length)
        if self.preamble:
            self.file.write(0, self.preamble)

    def store(self, plane: int, rect: Rect, samples: NDArray[Any]) -> None:
        FlatRaster(self.file, len(self.preamble), self.axes, self.dtype.newbyteorder("<")).write(plane, rect, samples)

    def close(self) -> None:
        if hasattr(self, "file"):
            self.file.close()
