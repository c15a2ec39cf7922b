"""WebP: still or animated in, and still out."""

import struct
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.WebPImagePlugin import WebPImageFile

from lipgraph.formats import annotations
from lipgraph.formats.common.animation import timing
from lipgraph.formats.common.photo import ANNOTATIONS, PhotoSink
from lipgraph.formats.common.pillow import BYTES_PER_PIXEL
from lipgraph.formats.common.profiles import through_profile
from lipgraph.io import exif, icc
from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.faults import require_memory, within_memory
from lipgraph.io.metadata import Metadata
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

CHUNK = struct.Struct("<4sI")
FIELDS = {b"ICCP": "icc", b"EXIF": "exif"}
PIXEL_CHUNKS = (b"VP8 ", b"VP8L", b"ANMF")
ALPHA_FLAG = 0x10
LOSSLESS_EFFORT = 25
LOSSLESS_BYTES_PER_PIXEL, LOSSY_BYTES_PER_PIXEL = 40, 20
"""What Pillow and libwebp hold while they encode."""


class Chunk(NamedTuple):
    name: bytes
    start: int
    size: int


class WebpRaster(SequentialRaster):
    """The decoders get the file up to the `end` of its pixels, since they refuse one whose metadata is cut off."""

    def __init__(self, file: File, axes: Axes, end: int, *, is_animated: bool) -> None:
        super().__init__(axes, np.dtype("u1"), file.path)
        self.end, self.is_animated = end, is_animated

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        has_alpha, area = self.axes.channels == 4, self.axes.rect.area
        if not self.is_animated:
            require_memory(resources, self.nbytes + 4 * area + 2 * self.end, name, "WebP must be decoded whole")
            yield imagecodecs.webp_decode(self._data(), hasalpha=has_alpha)  # In a fifth of Pillow's memory.
            return
        require_memory(resources, BYTES_PER_PIXEL * area + 2 * self.end, name, "WebP must be decoded whole")
        with WebPImageFile(BytesIO(self._data())) as image:
            for frame in range(self.axes.planes):
                image.seek(frame)
                yield np.asarray(image.convert("RGBA" if has_alpha else "RGB"))

    def _data(self) -> bytes:
        with self.paths[0].open("rb") as stream:
            stream.seek(CHUNK.size)
            padding = bytes(self.end % 2)
            head = CHUNK.pack(b"RIFF", self.end + len(padding) - CHUNK.size)
            return b"".join([head, stream.read(self.end - CHUNK.size), padding])


def open_image(file: File) -> StoredImage:
    end = CHUNK.size + int.from_bytes(file.peek(4, 4), "little")
    chunks = list(within_memory(_chunks(file, min(end, file.size)), lambda _: 200, "its chunks are listed"))
    frames = [chunk for chunk in chunks if chunk.name in PIXEL_CHUNKS]
    # Only a chunk of another kind shows that no frame is missing.
    if not frames or chunks[-1].name == b"ANMF":
        file.require(end)
    if not frames:
        raise ValueError("it has no pixels")
    file.require(last := frames[-1].start + frames[-1].size)
    height, width, has_alpha = _picture(file, chunks, frames[0])
    is_animated = frames[0].name == b"ANMF"
    axes = Axes.of_planes(len(frames) if is_animated else 1, height, width, 3 + has_alpha)
    raster = WebpRaster(file, axes, last, is_animated=is_animated)
    metadata = _metadata(file, chunks, end)
    alpha, orientation = -1 if has_alpha else None, exif.orientation(metadata.exif)
    return through_profile(StoredImage(raster, metadata, alpha=alpha, orientation=orientation))


def _chunks(file: File, end: int) -> Iterator[Chunk]:
    offset = 12
    while offset + CHUNK.size <= end:
        name, size = CHUNK.unpack(file.peek(offset, CHUNK.size))
        yield Chunk(name, offset + CHUNK.size, size)
        offset += CHUNK.size + size + size % 2


def _picture(file: File, chunks: list[Chunk], first: Chunk) -> tuple[int, int, bool]:
    """The height, the width, and whether there is alpha. As in libwebp, a lossless still has the last word on that."""
    head = file.peek((first if first.name == b"VP8L" else chunks[0]).start, 10)
    is_separate = any(chunk.name == b"ALPH" for chunk in chunks)
    if first.name == b"VP8L":
        bits = int.from_bytes(head[1:5], "little")
        return (bits >> 14 & 0x3FFF) + 1, (bits & 0x3FFF) + 1, bool(bits >> 28 & 1) or is_separate
    if chunks[0].name == b"VP8X":
        width, height = (int.from_bytes(head[at : at + 3], "little") + 1 for at in (4, 7))
        return height, width, bool(head[0] & ALPHA_FLAG) or is_separate
    width, height = struct.unpack_from("<HH", head, 6)
    return height & 0x3FFF, width & 0x3FFF, False


def _metadata(file: File, chunks: list[Chunk], end: int) -> Metadata:
    fields: dict[str, Any] = {}
    delays, plays = [], 0
    lost = ["trailing data"] * bool(file.peek(end, 4096).strip(b"\0")) + ["cut-off metadata"] * (end > file.size + 1)
    for name, start, size in chunks:
        if name == b"XMP ":
            fields["xmp"] = annotations.if_it_fits(partial(file.peek, start, size), "XMP", lost)
        elif name in FIELDS:
            fields[FIELDS[name]] = file.peek(start, size).removeprefix(exif.PREFIX)
        elif name == b"ANMF":
            delays.append(int.from_bytes(file.peek(start + 12, 3), "little"))
        elif name == b"ANIM":
            plays = int.from_bytes(file.peek(start + 4, 2), "little")
        elif name not in (*PIXEL_CHUNKS, b"VP8X", b"ALPH"):
            lost.append(f"{name.decode()} chunk" if name.isalnum() else "unknown chunk")
    fields["resolution"] = exif.resolution_in(fields.get("exif"))
    return annotations.cleaned(Metadata(attachments=timing(delays, plays), **fields), lost)


class WebpSink(PhotoSink):
    """Lossless, unless a quality is given."""

    format = "WebP"
    keeps = ANNOTATIONS
    depths = ("8",)
    longest_side = 16383
    has_quality = True

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.memory = header.rect.area * (LOSSY_BYTES_PER_PIXEL if options.quality else LOSSLESS_BYTES_PER_PIXEL)
        self.keep_resolution_in_exif()
        if header.channels == 1:  # WebP stores grey as RGB.
            self.metadata = self.metadata._replace(icc=icc.grey_as_rgb(self.metadata.icc))

    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        quality, whole = self.options.quality, self.header.rect
        samples = self.tiles.read(0, whole)
        Image.fromarray(samples[..., 0] if self.samples == 1 else samples).save(
            stream,
            "WEBP",
            lossless=not quality,
            quality=quality or LOSSLESS_EFFORT,
            exact=True,
            icc_profile=self.metadata.icc,
            xmp=self.metadata.xmp or b"",
            exif=self.metadata.exif or b"",
        )
