"""XMP packets. Properties are cut out of the text, so that all the others stay byte for byte."""

import re
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple
from xml.parsers import expat

from lipgraph.errors import LackOfMemory
from lipgraph.io.faults import require_to_open

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
START_TAG = re.compile(rb"""<[^\s/>]+((?:\s+[^\s=]+\s*=\s*(?:"[^"]*"|'[^']*'))*)\s*(/?)>""")
ATTRIBUTE = re.compile(rb"""\s+([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
PROPERTY_BYTES = 200
DEVELOP_SETTINGS = "develop settings"
STALE = {
    r"adobe.com/xap/1.0/(Thumbnails|g/img/.*)": "thumbnail",
    r"(adobe.com/hdr-gain-map|apple.com/HDRGainMap)/.*": "gain map",
    r"google.com/photos/1.0/camera/(MotionPhoto|MicroVideo).*": "motion-photo video",
    r"(google.com/photos/(1.0/(depthmap|focus)|dd)|apple.com/(depthData|portraitEffectsMatte))/.*": "depth map",
    r"google.com/photos/1.0/(image/.*|camera/RelitInputImageData)": "second picture",
    r"google.com/photos/1.0/audio/.*": "sound",
    r"(adobe.com/camera-raw-(saved-)?settings|darktable.sf.net)/.*": DEVELOP_SETTINGS,
    # These describe the old file, and nothing is lost with them.
    r"(google.com/photos/1.0/container|apple.com/pixeldatainfo)/.*|adobe.com/xmp/note/HasExtendedXMP": "",
    r"adobe.com/tiff/1.0/(Orientation|Image(Width|Length)|BitsPerSample|Compression|Photometric.*|SamplesPerPixel)": "",
    r"adobe.com/tiff/1.0/(PlanarConfiguration|YCbCr.*)|adobe.com/exif/1.0/Pixel[XY]Dimension": "",
    r"adobe.com/photoshop/1.0/(ColorMode|ICCProfile)|purl.org/dc/elements/1.1/format": "",
}
"""Properties that would mislead a viewer of the new pixels, with the name of what is lost with them."""
IS_STALE = re.compile(r"https?://(?:ns\.)?(?:" + "|".join(f"(?P<_{i}>{each})" for i, each in enumerate(STALE)) + ")")
REGIONS = "http://www.metadataworkinggroup.com/schemas/regions/Regions"
ALREADY_APPLIED = "http://ns.adobe.com/camera-raw-settings/1.0/AlreadyApplied"
CONTAINED = {b"GainMap": "gain map", b"MotionPhoto": "motion-photo video", b"Depth": "depth map"}
EXTENSION_NOTE = (
    b'<rdf:RDF><rdf:Description rdf:about="" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" '
    b'xmpNote:HasExtendedXMP="%s"/></rdf:RDF>'
)


class Property(NamedTuple):
    """An element or an attribute."""

    name: str
    """Its namespace and its local name, joined."""
    start: int
    end: int
    is_outermost: bool


def cleaned(packet: bytes, lost: list[str], *, is_turned: bool = False) -> bytes | None:
    """Without what would mislead a viewer, whose names are added to `lost`. None if nothing else is left.

    Regions, such as faces, are measured in the stored picture, so they go if that `is_turned` upright.
    """
    try:
        require_to_open(4 * len(packet) + PROPERTY_BYTES * packet.count(b"<"), "its XMP is parsed whole")
        packet = _as_utf8(packet)
        found = properties(packet)
    except LackOfMemory:  # Photoshop's list of a document's ancestors can outgrow the picture.
        lost.append("XMP (it does not fit in --memory)")
        return None
    except (expat.ExpatError, ValueError):
        lost.append("unreadable XMP")
        return None
    is_history = any(name == ALREADY_APPLIED and b"True" in packet[start:end] for name, start, end, _ in found)
    stale = []
    for each in found:
        text, match = packet[each.start : each.end], IS_STALE.fullmatch(each.name)
        name = list(STALE.values())[int(str(match.lastgroup)[1:])] if match else None
        if each.name == REGIONS and is_turned:
            name = "face regions"
        if name is None or (name == DEVELOP_SETTINGS and is_history and "camera-raw" in each.name):
            continue
        stale.append(each)
        if each.name.endswith("/Semantic"):
            lost += [words for semantic, words in CONTAINED.items() if semantic in text]
        elif name and not re.search(rb"""(MotionPhoto|MicroVideo)(=["']|>)0""", text):
            lost.append(name)
    return without(packet, stale) if any(each.is_outermost for each in {*found} - {*stale}) else None


def properties(packet: bytes) -> list[Property]:
    """All of them, nested ones too."""
    parser, found = expat.ParserCreate("utf-8", namespace_separator=" "), []
    parser.ordered_attributes = True
    opened: list[tuple[str, re.Match[bytes]]] = []

    def is_in_description() -> bool:
        return len(opened) > 1 and opened[-2][0] == f"{RDF}RDF"

    def start(name: str, attributes: list[str]) -> None:
        if not (tag := START_TAG.match(packet, parser.CurrentByteIndex)):
            raise ValueError("a tag is not in UTF-8")
        opened.append((name.replace(" ", ""), tag))
        written = [each for each in ATTRIBUTE.finditer(packet, *tag.span(1)) if each[1].split(b":")[0] != b"xmlns"]
        for key, place in zip(attributes[::2], written, strict=True):
            if " " in key and not key.startswith(RDF):
                found.append(Property(key.replace(" ", ""), *place.span(), is_in_description()))

    def end(_: str) -> None:
        name, tag = opened.pop()
        stop = tag.end() if tag[2] else packet.index(b">", parser.CurrentByteIndex) + 1
        if not name.startswith(RDF):
            found.append(Property(name, tag.start(), stop, is_in_description()))

    def refuse(*_: object) -> None:
        raise ValueError("XMP has no document type")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, refuse
    parser.Parse(packet, True)
    return found


def without(packet: bytes, unwanted: Iterable[Property]) -> bytes:
    parts, done = [], 0
    for start, end in sorted((each.start, each.end) for each in unwanted):
        parts.append(packet[done:start])
        done = max(done, end)
    return b"".join(parts) + packet[done:]


def split(packet: bytes, room: int) -> tuple[bytes, bytes]:
    """Two packets that share the properties. The first has as many of the shortest as fit in `room` bytes."""
    outermost = sorted((each for each in properties(packet) if each.is_outermost), key=lambda p: p.end - p.start)
    room -= len(without(packet, outermost))
    if room < 0:
        return f'<rdf:RDF xmlns:rdf="{RDF}"></rdf:RDF>'.encode(), packet
    count = sum(size <= room for size in accumulate(each.end - each.start for each in outermost))
    extended = re.sub(rb"<\?xpacket.*?\?>", b"", without(packet, outermost[:count]))
    return without(packet, outermost[count:]), extended.strip()


def merged(packet: bytes, other: bytes) -> bytes:
    """The packet with the descriptions of the other one added."""
    body, end = re.search(rb"<rdf:RDF([^>]*)>(.*)</rdf:RDF>", other, re.S), packet.rfind(b"</rdf:RDF>")
    if not body or end < 0:
        raise ValueError("one of the packets has no descriptions")
    inherited = [each for each in ATTRIBUTE.finditer(body[1]) if each[1] != b"xmlns:rdf"]
    declared = b"".join(each[0] for each in inherited if each[1] + b"=" not in body[2])
    return packet[:end] + body[2].replace(b"<rdf:Description", b"<rdf:Description" + declared) + packet[end:]


def _as_utf8(packet: bytes) -> bytes:
    """Without the padding that writers leave for edits in place, or anything after the packet's end."""
    if b"\0" in packet[:4]:
        is_little = packet.startswith((b"<", b"\xff\xfe"))
        packet = packet.decode("utf-16-le" if is_little else "utf-16-be", "ignore").lstrip("\ufeff").encode()
    try:
        packet.decode()
    except UnicodeDecodeError:
        packet = re.sub(rb'begin="[^"]*"', b'begin=""', packet, count=1).decode("latin-1").encode()
    body, marker, rest = packet.partition(b"<?xpacket end")
    return body.strip(b"\0 \t\r\n") + (b"\n" + marker + rest.partition(b"?>")[0] + b"?>" if marker else b"")
