"""The marker segments and the scans that a JPEG file is made of."""

import re
import struct
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from lipgraph.io.disk import PIECE, File
from lipgraph.io.faults import within_memory
from lipgraph.io.ifd import Read

START, END = b"\xff\xd8", b"\xff\xd9"
RESTART, END_OF_IMAGE, SCAN, LINE_COUNT, RESTART_INTERVAL, COMMENT = 0xD0, 0xD9, 0xDA, 0xDC, 0xDD, 0xFE
APP0, APP1, APP2, APP13 = 0xE0, 0xE1, 0xE2, 0xED
ANNOTATIONS = frozenset({*range(APP0, APP0 + 16), COMMENT})
FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
BETWEEN_SCANS = ANNOTATIONS | {0xC4, 0xCC, 0xDB, LINE_COUNT, RESTART_INTERVAL, SCAN, END_OF_IMAGE}
WITHOUT_LENGTH = frozenset({0x00, 0x01, *range(RESTART, END_OF_IMAGE), 0xFF})
PROGRESSIVE, HUFFMAN = (0xC2, 0xCA), (0xC0, 0xC1, 0xC2)
FRAME = struct.Struct(">BHHB")
LONGEST_SEGMENT, LONGEST_GAP = 65533, 512
MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
STARTS_SEGMENT = re.compile(rb"\xff[^\x00\xff]")


class Segment(NamedTuple):
    marker: int
    data: bytes
    end: int = 0

    def __bytes__(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.data) + 2) + self.data


class Layout(NamedTuple):
    segments: list[Segment]
    frame: Segment
    first_scan_end: int
    end: int
    """Of the picture, without its end marker."""
    has_end_marker: bool
    lacks_scans: bool = False
    """Whether the end marker comes early, as in a cut file that a tool has closed. Viewers show what there is."""


def segments(read: Read, offset: int = len(START)) -> Iterator[Segment]:
    """The segments up to and including the header of the next scan, or the end marker."""
    marker = 0
    while marker != SCAN:
        if (head := read(offset, 4)).startswith(END):
            yield Segment(END_OF_IMAGE, b"", offset)
            return
        if len(head) < 4:
            raise EOFError("it ends before its pixels")
        lead, found, size = struct.unpack(">BBH", head)
        if lead != 0xFF or found in WITHOUT_LENGTH:
            following = STARTS_SEGMENT.search(ahead := read(offset + 1, 4096))
            offset += 1 + (following.start() if following else max(0, len(ahead) - 1))
            continue
        marker, start, offset = found, offset + 4, offset + 2 + max(size, 2)
        yield Segment(marker, read(start, offset - start), offset)


def layout(file: File) -> Layout:
    """Follows the scans to the picture's end, since other things may lie after it, with or without an end marker."""
    found = list(
        within_memory(segments(file.peek), lambda each: 3 * len(each.data) + 200, "its metadata is read whole")
    )
    frame = next((segment for segment in found if segment.marker in FRAMES), None)
    if frame is None or found[-1].marker != SCAN:
        raise ValueError("it has no pixels" if frame else "it has no frame header")
    awaited, ends = set(product(frame.data[FRAME.size :: 3], range(64))), []
    while True:
        awaited -= _completed(found[-1].data, progressive=frame.marker in PROGRESSIVE)
        ends.append(_next_marker(file, found[-1].end))
        following = _after_scan(file, ends[-1])
        if following and following[-1].marker == END_OF_IMAGE:
            end = following[-1].end if following[:-1] else ends[-1]
            return Layout(found + following[:-1], frame, ends[0], end, has_end_marker=True, lacks_scans=bool(awaited))
        if following and awaited:
            found += following
        elif awaited:
            raise EOFError("it ends before its last scan")
        else:
            return Layout(found, frame, ends[0], ends[-1], has_end_marker=False)


def with_late_height(file: File, parts: Layout) -> Segment:
    """The frame header, with the height that a scanner gives after the first scan (DNL) if it had none or too much."""
    data, height = parts.frame.data, FRAME.unpack_from(parts.frame.data)[1]
    found = re.match(rb"\xff+%c\x00\x04(..)" % LINE_COUNT, file.peek(parts.first_scan_end, LONGEST_GAP), re.DOTALL)
    if found and 0 < int.from_bytes(found[1]) < (height or 1 << 16):
        return parts.frame._replace(data=data[:1] + found[1] + data[3:])
    if not height:
        raise EOFError("its height is given neither before its pixels nor after them")
    return parts.frame


def _completed(scan: bytes, *, progressive: bool) -> set[tuple[int, int]]:
    """The components and coefficients whose last bits a scan with this header brings."""
    first, last, precision = scan[-3:] if progressive else (0, 63, 0)
    return set() if precision & 15 else set(product(scan[1:-3:2], range(first, last + 1)))


def _next_marker(file: File, offset: int) -> int:
    for start in range(offset, file.size, PIECE):
        if found := MARKER.search(file.peek(start, PIECE + 1)):
            before = file.peek(max(offset, (end := start + found.start()) - 256), min(256, end - offset))
            return end - len(before) + len(before.rstrip(b"\xff"))  # A marker may be led by fill bytes.
    return file.size


def _after_scan(file: File, offset: int) -> list[Segment]:
    """The segments that lead to the next scan or the end marker. Empty if what follows is no part of a JPEG."""
    found = []
    try:
        for segment in segments(file.peek, offset):
            if segment.marker not in BETWEEN_SCANS or segment.end - len(segment.data) > offset + LONGEST_GAP:
                return []
            found.append(segment)
            offset = segment.end
    except EOFError:
        return []
    return found
