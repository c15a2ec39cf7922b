"""What a JPEG file carries beside its picture: from its segments, and back into segments."""

import re
import struct
from collections.abc import Iterator

from lipgraph.formats import annotations
from lipgraph.formats.annotations import iptc
from lipgraph.formats.jpeg.segments import (
    ANNOTATIONS,
    APP0,
    APP1,
    APP2,
    APP13,
    COMMENT,
    END,
    LONGEST_SEGMENT,
    Layout,
    Segment,
)
from lipgraph.io import exif
from lipgraph.io.disk import File
from lipgraph.io.faults import dispensable
from lipgraph.io.metadata import Attachment, Metadata, Resolution

JFIF = struct.Struct(">HBHHH")
JFIF_PREFIX, ICC_PREFIX, PHOTOSHOP_PREFIX = b"JFIF\0", b"ICC_PROFILE\0", b"Photoshop 3.0\0"
XMP_PREFIX, EXTENSION_PREFIX = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
EXTENSION = struct.Struct(">32sII")
"""The digest of the extended XMP, its length, and the offset of this part."""
EXIF_PREFIX = exif.PREFIX[:-1]
"""The last byte is padding, and not always zero."""
SEGMENT_NAMES = {
    **dict.fromkeys((JFIF_PREFIX, EXIF_PREFIX, ICC_PREFIX, PHOTOSHOP_PREFIX, XMP_PREFIX, EXTENSION_PREFIX), ""),
    **dict.fromkeys((b"Adobe", b"AVI1", b"MPF\0"), ""),
    **dict.fromkeys((b"urn:iso:std:iso:ts:21496", b"AROT"), "gain map"),
    b"JFXX": "thumbnail",
    b"FPXR": "FlashPix data",
    b"FLIR": "thermal image",
    b"Ducky": "Photoshop settings",
    b"JP": "content credentials or other JUMBF boxes",
}
"""By how a segment starts. Those without a name are read, or only describe the file's structure."""
TRAILER_NAMES = {
    rb"hdr-gain-map|hdrgainmap|HDRGainMap|urn:iso:std:iso:ts:21496": "gain map",
    rb"ftyp(mp4|iso|qt)|MotionPhoto_Data": "motion-photo video",
    rb"DepthMap|depthData|portraiteffectsmatte": "depth map",
}
MP_ENTRIES, PREVIEW_TYPE = 0xB002, 1
SEARCHED_TRAILER = 8 << 20


def read_metadata(file: File, parts: Layout, *, is_masked: bool = False) -> Metadata:
    found = [segment for segment in parts.segments if segment.marker in ANNOTATIONS and segment.data.strip(b"\0")]

    def bodies(prefix: bytes) -> list[bytes]:
        return [data[len(prefix) :] for marker, data, _ in found if marker != COMMENT and data.startswith(prefix)]

    lost = [name for segment in found if segment.marker != COMMENT and (name := _name(segment))]
    if not is_masked:
        lost += _trailer_names(file, parts.end + len(END) * parts.has_end_marker, bodies(b"MPF\0"))
    block = b"".join(body[1:] for body in bodies(EXIF_PREFIX))
    resolution = exif.resolution_in(block)
    for body in bodies(JFIF_PREFIX):
        with dispensable():
            _, unit, x, y, thumbnail_size = JFIF.unpack_from(body.ljust(JFIF.size, b"\0"))
            lost += ["thumbnail"] * bool(thumbnail_size)
            if x and y and (unit or (x != y and not resolution)):
                resolution = Resolution(x, y, "inch" if unit == 1 else "cm" if unit else None)
    comments = tuple(data for marker, data, _ in found if marker == COMMENT)
    metadata = Metadata(
        icc=b"".join(part[2:] for part in sorted(bodies(ICC_PREFIX), key=lambda part: part[:1])),
        exif=block,
        resolution=resolution,
        xmp=_whole_xmp(bodies(XMP_PREFIX), bodies(EXTENSION_PREFIX), lost),
        iptc=iptc.unwrapped(b"".join(bodies(PHOTOSHOP_PREFIX)), lost),
        attachments=(Attachment("comment", "jpeg_comments", comments),) if comments else (),
    )
    return annotations.cleaned(metadata, lost)


def metadata_segments(metadata: Metadata) -> Iterator[Segment]:
    resolution = metadata.resolution
    x, y = (min(max(1, round(value)), 0xFFFF) for value in (resolution.per_inch() if resolution else (1, 1)))
    yield Segment(APP0, JFIF_PREFIX + JFIF.pack(0x0101, bool(resolution and resolution.unit), x, y, 0))
    if metadata.exif:
        yield Segment(APP1, exif.PREFIX + metadata.exif)
    if metadata.xmp:
        yield from _xmp_segments(metadata.xmp)
    parts = _split(metadata.icc or b"", len(ICC_PREFIX) + 2)
    for number, part in enumerate(parts.values(), 1):
        yield Segment(APP2, ICC_PREFIX + bytes([number, len(parts)]) + part)
    if metadata.iptc:
        parts = _split(iptc.wrapped(metadata.iptc), len(PHOTOSHOP_PREFIX))
        yield from (Segment(APP13, PHOTOSHOP_PREFIX + part) for part in parts.values())
    yield from (Segment(COMMENT, text) for text in metadata.attached("jpeg_comments") or ())


def _name(segment: Segment) -> str:
    known = next((name for prefix, name in SEGMENT_NAMES.items() if segment.data.startswith(prefix)), None)
    return f"APP{segment.marker - APP0} segment" if known is None else known


def _trailer_names(file: File, start: int, indexes: list[bytes]) -> list[str]:
    """What lies after the picture. `indexes` are those of the Multi-Picture Format, which list further pictures."""
    if not (trailer := file.peek(start, SEARCHED_TRAILER)).strip(b"\0\xff\xd9\r\n "):
        return []
    names = [name for pattern, name in TRAILER_NAMES.items() if re.search(pattern, trailer)]
    entries = exif.tags(indexes[0], frozenset({MP_ENTRIES})).get(MP_ENTRIES) if indexes else None
    table = getattr(entries, "data", b"")
    types = list(table[16 + (2 if indexes and indexes[0].startswith(b"II") else 1) :: 16])
    others = len(types) - types.count(PREVIEW_TYPE) - len({"gain map", "depth map"} & {*names})
    names += ["thumbnail"] * (PREVIEW_TYPE in types) + ["second picture"] * (others > 0)
    return names or ["second picture" if trailer.lstrip(b"\0").startswith(b"\xff\xd8\xff") else "trailing data"]


def _whole_xmp(packets: list[bytes], extensions: list[bytes], lost: list[str]) -> bytes | None:
    """A packet that is too long for one segment goes on in an extension."""
    extension = b"".join(part[EXTENSION.size :] for part in sorted(extensions, key=lambda part: part[: EXTENSION.size]))
    packet, *others = [*packets, extension] if extension else packets or [b""]
    if others:
        from lipgraph.formats.annotations import xmp

        for other in filter(None, [xmp.cleaned(each, lost) for each in others]):
            try:
                packet = xmp.merged(packet, other)
            except ValueError:
                lost.append("extended XMP")
    return packet


def _xmp_segments(packet: bytes) -> Iterator[Segment]:
    """The longest properties move to an extension until the rest fits, since few programs read that."""
    room = LONGEST_SEGMENT - len(XMP_PREFIX) - 2
    if len(packet) <= room:
        yield Segment(APP1, XMP_PREFIX + packet)
        return
    from hashlib import md5

    from lipgraph.formats.annotations import xmp

    standard, extended = xmp.split(packet, room - len(xmp.EXTENSION_NOTE) - EXTENSION.size)
    digest = md5(extended, usedforsecurity=False).hexdigest().upper().encode()
    yield Segment(APP1, XMP_PREFIX + xmp.merged(standard, xmp.EXTENSION_NOTE % digest))
    for offset, part in _split(extended, len(EXTENSION_PREFIX) + EXTENSION.size).items():
        yield Segment(APP1, EXTENSION_PREFIX + EXTENSION.pack(digest, len(extended), offset) + part)


def _split(data: bytes, overhead: int) -> dict[int, bytes]:
    room = LONGEST_SEGMENT - overhead
    return {start: data[start : start + room] for start in range(0, len(data), room)}
