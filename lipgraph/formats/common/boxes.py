"""The boxes of the ISO base media format, in which HEIC, AVIF and JPEG XL wrap their parts."""

from collections.abc import Iterator
from typing import NamedTuple

from lipgraph.io.ifd import Read


class Box(NamedTuple):
    """Where the content of a box lies. It may claim more than its file has."""

    kind: bytes
    start: int
    end: int

    def content(self, read: Read) -> bytes:
        return read(self.start, self.end - self.start)


def boxes(read: Read, start: int, end: int) -> Iterator[Box]:
    """Up to the end, or to the first bytes that are no box."""
    while start + 8 <= end:
        head = read(start, 16)
        size, kind, skipped = int.from_bytes(head[:4]), head[4:8], 8
        if size == 1:
            size, skipped = int.from_bytes(head[8:]), 16
        if (size := size or end - start) < skipped or not kind.replace(b" ", b"").isalnum():
            return
        yield Box(kind, start + skipped, start + size)
        start += size


def box(kind: bytes, *parts: bytes) -> bytes:
    return (8 + sum(map(len, parts))).to_bytes(4) + kind + b"".join(parts)


def exif_of(content: bytes) -> bytes:
    """The TIFF structure in an Exif box or item, which starts by saying how far off that is."""
    return content[4 + int.from_bytes(content[:4]) :]
