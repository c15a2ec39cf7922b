"""QOI, by its reference coder. imageio would use Pillow's, which is in Python and a hundred times as slow."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common.photo import PhotoSink
from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.faults import require_memory
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

HEADER, END = struct.Struct(">4xIIBx"), bytes(7) + b"\1"
LONGEST_RUN, SEARCHED_TAIL = 62, 1 << 16
ENCODER_BYTES_PER_PIXEL = 18
FILLERS = (b"\xfe", b"\xff")
"""Each, repeated, is the code of a colour: nearly white, and white."""
ENDS_EARLY = "it ends before its last pixels"


class QoiRaster(SequentialRaster):
    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        require_memory(resources, 2 * (self.nbytes + self.paths[0].stat().st_size), name, "QOI must be decoded whole")
        data = self.paths[0].read_bytes()
        if END in data[-SEARCHED_TAIL:]:
            yield imagecodecs.qoi_decode(data)
            return
        # The decoder repeats the last pixel for all that is missing, unless it is given other codes to go on with.
        data = data[: len(data.rstrip(b"\0")) + 4]  # An unfinished copy often ends in zeros, which pass for codes.
        ends = [imagecodecs.qoi_decode(data + filler * 16 + END)[-1, -1].tolist() for filler in FILLERS]
        if ends[0] != ends[1]:
            raise EOFError(ENDS_EARLY)
        yield imagecodecs.qoi_decode(data + END)


def open_image(file: File) -> StoredImage:
    width, height, samples = HEADER.unpack(file.peek(0, HEADER.size))
    if width * height > LONGEST_RUN * file.size:
        raise EOFError(ENDS_EARLY)
    raster = QoiRaster(Axes.of_planes(1, height, width, samples), np.dtype("u1"), file.path)
    return StoredImage(raster, alpha=-1 if samples == 4 else None)


class QoiSink(PhotoSink):
    format = "QOI"
    depths = ("8",)
    longest_side = 20000
    """The reference coder stops at the square of this."""

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.memory = ENCODER_BYTES_PER_PIXEL * header.rect.area

    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        samples = self.tiles.read(0, self.header.rect)
        if self.header.channels == 1:
            samples = samples[..., [0, 0, 0, 1][: 3 + self.has_alpha]]
        stream.write(imagecodecs.qoi_encode(np.ascontiguousarray(samples)))
