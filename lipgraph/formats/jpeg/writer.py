"""JPEG output."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from lipgraph.formats.common.photo import ANNOTATIONS, PhotoSink
from lipgraph.formats.jpeg.metadata import metadata_segments
from lipgraph.formats.jpeg.segments import (
    APP0,
    END,
    FRAMES,
    LONGEST_SEGMENT,
    RESTART,
    RESTART_INTERVAL,
    START,
    Segment,
    segments,
)
from lipgraph.geometry import Rect
from lipgraph.io import exif, ifd
from lipgraph.io.base import Header, Resources, WriteOptions

DEFAULT_QUALITY, FULL_CHROMA_QUALITY = 95, 90
BLOCK = 8
LONGEST_PROFILE = 255 * (LONGEST_SEGMENT - 14)


class JpegSink(PhotoSink):
    """Encodes bands on their own and joins them with restart markers, so it works in parallel and in flat memory."""

    format = "JPEG"
    keeps = ANNOTATIONS | {"iptc", "resolution", "jpeg_comments"}
    depths = ("8",)
    longest_side = 65500
    holds_alpha = False
    has_quality = True

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.quality = options.quality or DEFAULT_QUALITY
        self.full_chroma = self.quality >= FULL_CHROMA_QUALITY
        if len(self.metadata.icc or b"") > LONGEST_PROFILE:
            self.metadata = self.metadata._replace(icc=None)
        if len(exif.PREFIX + (self.metadata.exif or b"")) > LONGEST_SEGMENT:
            packed = exif.block_of(exif.tags(self.metadata.exif)) or b""
            self.metadata = self.metadata._replace(
                exif=packed if len(exif.PREFIX + packed) <= LONGEST_SEGMENT else None
            )
            self.keeps -= {"maker_notes"}

    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        mcu = BLOCK if self.samples == 1 or self.full_chroma else 2 * BLOCK
        across = -(-self.header.width // mcu)
        down = max(1, min(self.tiles.band_rows // mcu, 0xFFFF // across))
        stream.write(START + b"".join(map(bytes, metadata_segments(self.metadata))))
        for index, coded in enumerate(self.coded_bands(resources, down * mcu, self._code)):
            *tables, scan = segments(ifd.reader_of(coded))
            if index:
                stream.write(bytes([0xFF, RESTART + (index - 1) % 8]))
            else:
                interval = Segment(RESTART_INTERVAL, (down * across).to_bytes(2))
                stream.writelines(map(bytes, [*self._for_whole_image(tables), interval, scan]))
            stream.write(coded[scan.end : -len(END)])
        stream.write(END)

    def _code(self, rect: Rect) -> bytes:
        """With the standard Huffman tables, so that all bands share them."""
        subsampling = None if self.samples == 1 else "444" if self.full_chroma else "420"
        pixels = np.ascontiguousarray(self.tiles.read(0, rect))
        return bytes(imagecodecs.jpeg8_encode(pixels, self.quality, subsampling=subsampling, optimize=False))

    def _for_whole_image(self, tables: list[Segment]) -> Iterator[Segment]:
        for marker, data, _ in tables:
            if marker in FRAMES:
                yield Segment(marker, data[:1] + self.header.height.to_bytes(2) + data[3:])
            elif marker != APP0:
                yield Segment(marker, data)
