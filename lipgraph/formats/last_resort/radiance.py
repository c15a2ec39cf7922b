"""Radiance pictures, through imageio's OpenCV plugin. Their floats are linear light, and are taken as they are."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import cv2
import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray

from lipgraph.formats import annotations
from lipgraph.formats.common.photo import PhotoSink
from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_memory
from lipgraph.io.metadata import Metadata
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

HEADER = re.compile(rb"#\?.*?\n(.*?)\n([-+][XY]) +(\d+) +([-+][XY]) +(\d+) *\n", re.DOTALL)
ORIENTATIONS = (b"-Y+X", b"-Y-X", b"+Y-X", b"+Y+X", b"+X-Y", b"-X-Y", b"-X+Y", b"+X+Y")
"""In the order of EXIF's."""
LONGEST_HEADER, COPIES = 1 << 16, 4


class RadianceRaster(SequentialRaster):
    def __init__(self, file: File, offset: int, axes: Axes) -> None:
        super().__init__(axes, np.dtype("f4"), file.path)
        self.file, self.offset = file, offset

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        require_memory(resources, COPIES * self.nbytes, name, "a Radiance picture must be decoded whole")
        # OpenCV knows one orientation, and only short headers.
        header = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y %d +X %d\n" % self.axes.rect.shape
        data = header + self.file.peek(self.offset, self.file.size)
        try:
            yield iio.imread(data, plugin="opencv", extension=".hdr", index=0, flags=cv2.IMREAD_UNCHANGED)
        except (ValueError, IndexError) as error:
            raise ValueError("its pixels cannot be decoded") from error


def open_image(file: File) -> StoredImage:
    header = HEADER.match(file.peek(0, LONGEST_HEADER))
    if not header or header[2] + header[4] not in ORIENTATIONS:
        raise ValueError("its header does not give a width and a height")
    if b"FORMAT=32-bit_rle_xyze" in header[1]:
        raise Unreadable("a Radiance picture in XYZ cannot be read")
    raster = RadianceRaster(file, header.end(), Axes.of_planes(1, int(header[3]), int(header[5]), 3))
    lost = ["header lines"] * any(line and not line.startswith(b"FORMAT=") for line in header[1].split(b"\n"))
    orientation = ORIENTATIONS.index(header[2] + header[4]) + 1
    return StoredImage(raster, annotations.cleaned(Metadata(), lost), orientation=orientation)


class RadianceSink(PhotoSink):
    format = "Radiance HDR"
    depths = ("float",)
    longest_side = 32767
    holds_alpha = False

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        if header.unbounded:
            raise self.refusal(f"{self.format} cannot hold a real, which may be negative: write .tif instead")
        self.memory = COPIES * 3 * self.dtype.itemsize * header.rect.area
        if self.header.metadata.nodata is not None:
            self.note("NaN is written as black")

    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        samples = np.nan_to_num(np.broadcast_to(self.tiles.read(0, self.header.rect), (*self.header.rect.shape, 3)))
        stream.write(iio.imwrite("<bytes>", samples, plugin="opencv", extension=".hdr", params=[]))
