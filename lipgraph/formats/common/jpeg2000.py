"""What the markers of a JPEG 2000 stream say of its colours and its length, whatever kind of file it lies in."""

import struct
from collections import Counter

from lipgraph.io.ifd import Read, reader_of

START, END = b"\xff\x4f\xff\x51", b"\xff\xd9"
CODING_STYLE, TILE_PART = b"\xff\x52", b"\xff\x90"
TILE_PART_HEADER = struct.Struct(">4xHIxB")
ENDS_EARLY = "its codestream ends before its last pixels"
SYCC_BOX = b"colr\1\0\0\0\0\0\x12"


def gives_rgb(head: bytes) -> bool:
    """Whether the decoder undoes YCbCr: it does for a colour transform, halved chroma, or a box that names sYCC."""
    boxes, start, rest = head.partition(START)
    stream, at = start + rest, 2
    while at < len(stream) and not stream.startswith(CODING_STYLE, at):
        at += 2 + int.from_bytes(stream[at + 2 : at + 4])
    return SYCC_BOX in boxes or any(stream[at + 8 : at + 9]) or stream[46:47] > b"\1"


def tile_count(read: Read, start: int) -> int:
    right, bottom, _, _, width, height, left, top = struct.unpack(">8I", read(start + 8, 32))
    return -((left - right) // width) * -((top - bottom) // height)


def unmarked_end(read: Read, start: int, stop: int) -> int | None:
    """Where a whole stream ends that lacks its end marker. Raises EOFError if it lacks more.

    None if it has the marker, or if only the decoder can tell what is missing. `stop` is where it should end.
    """
    if END in read(stop - 3, 3):
        return None
    at, found, declared = start + 2, Counter[int](), dict[int, int]()
    while len(head := read(at, 4)) == 4 and head[0] == 0xFF and not head.startswith(TILE_PART):
        at += 2 + int.from_bytes(head[2:])
    while len(head := read(at, TILE_PART_HEADER.size)) == TILE_PART_HEADER.size and head.startswith(TILE_PART):
        tile, size, parts = TILE_PART_HEADER.unpack(head)
        if not size:  # It reaches to the end marker, whose place is known only if the file ends short of `stop`.
            if read(stop - 1, 1):
                return None
            size = max(stop - len(END) - at, TILE_PART_HEADER.size)
        found[tile] += 1
        at, declared[tile] = at + size, parts or declared.get(tile, 0)
    if head.startswith(END):
        return None
    # An unfinished copy often ends in zeros, which would pass for codes.
    is_cut = head.startswith(TILE_PART) or not read(at - 1, 1) or read(at - 4, 6) == bytes(6)
    if is_cut or len(found) < tile_count(read, start) or any(found[tile] < declared[tile] for tile in found):
        raise EOFError(ENDS_EARLY)
    return at if all(declared.values()) or stop == at + len(END) else None


def with_end_marker(data: bytes) -> bytes:
    """For a stream in memory. The decoder refuses one without it."""
    end = unmarked_end(reader_of(data), data.find(START), len(data)) if START in data else None
    return data if end is None else data[:end] + END
