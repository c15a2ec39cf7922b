"""The boxes of a JPEG 2000 file, for what GDAL does not tell: whether it is whole, and what else it carries."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from lipgraph.formats import annotations
from lipgraph.formats.common.boxes import boxes
from lipgraph.formats.common.jpeg2000 import END, START, tile_count, unmarked_end
from lipgraph.io.disk import File
from lipgraph.io.metadata import Metadata, Resolution

UUIDS = {
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): "xmp",
    bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"): "iptc",
    b"JpgTiffExif->JP2": "exif",
}
PLACES = tuple(map(bytes.fromhex, ("b14bf8bd083d4b43a5ae8cd7d5a6ce03", "96a9f1f1dc98402da7aed68e34451809")))
STRUCTURAL = (b"jP  ", b"ftyp", b"rreq", b"ihdr", b"bpcc", b"colr", b"pclr", b"cmap", b"cdef", b"free", b"asoc")
"""GDAL finds the place in `asoc`."""


class Contents(NamedTuple):
    metadata: Metadata
    tile_bytes: int
    """Of the codestream, for each of its tiles."""
    unmarked_end: int | None
    """Where the codestream ends, if it lacks only its end marker."""


def contents(file: File) -> Contents:
    found = [(b"jp2c", 0, file.size)] if file.peek(0, 4) == START else list(_boxes(file, 0, file.size))
    streams = [(start, size) for kind, start, size in found if kind == b"jp2c"]
    if not streams:
        raise EOFError("it has no codestream")
    metadata, lost = Metadata(), ["further codestreams"] * (len(streams) > 1)
    for kind, start, size in found:
        head = file.peek(start, min(size, 16))
        if kind == b"colr" and head[:1] in (b"\2", b"\3"):
            metadata = metadata._replace(icc=file.peek(start + 3, size - 3))
        elif kind == b"uuid" and head in UUIDS:
            metadata = metadata._replace(**{UUIDS[head]: file.peek(start + 16, size - 16)})  # type: ignore[arg-type]
        elif kind in (b"resc", b"resd") and len(head) == 10 and all((words := struct.unpack(">4H2b", head))[:4]):
            down, across = (words[2 * i] / words[2 * i + 1] * 10.0 ** (words[4 + i] - 2) for i in (0, 1))
            metadata = metadata._replace(resolution=Resolution(across, down, "cm"))
        elif kind not in (*STRUCTURAL, b"jp2c") and head not in PLACES:
            lost.append(f"{kind.decode('latin-1').strip()!r} box")
    start, size = streams[0]
    file.require(start + 40)
    if (end := unmarked_end(file.peek, start, start + size)) is None:
        file.require(start + size)
    return Contents(annotations.cleaned(metadata, lost), size // tile_count(file.peek, start) + 1, end)


def _boxes(file: File, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The kind, the start and the size of each box's content. What follows the codestream may be anything."""
    has_pixels = False
    for box in boxes(file.peek, start, end):
        if has_pixels and box.end > end:
            return
        file.require(box.end - len(END) * (box.kind == b"jp2c"))
        is_holder = box.kind in (b"jp2h", b"res ")
        yield from _boxes(file, box.start, box.end) if is_holder else [(box.kind, box.start, box.end - box.start)]
        has_pixels |= box.kind == b"jp2c"
