"""AVIF. libavif does the coding at any depth, but imagecodecs passes on nothing else, so the container is done here."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from lipgraph.formats import annotations
from lipgraph.formats.common.boxes import Box, boxes, exif_of
from lipgraph.formats.common.photo import ANNOTATIONS, PhotoSink
from lipgraph.formats.common.profiles import through_profile
from lipgraph.formats.heif.container import Container, Item, heading, parse
from lipgraph.formats.heif.metadata import ALPHA, XMP_TYPE, extras, profile_of
from lipgraph.geometry import Rect
from lipgraph.io import exif, icc
from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.faults import dispensable, require_memory
from lipgraph.io.ifd import reader_of
from lipgraph.io.metadata import Metadata
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

HIGH_DEPTH, TWELVE_BITS, MONOCHROME = 0x40, 0x20, 0x10
ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}
"""EXIF's, by the axis of the mirroring and then by the quarter turns that come before it."""
DECODER_BYTES_PER_SAMPLE, ENCODER_BYTES_PER_SAMPLE = 4, 24
LARGEST_METADATA = 16 << 20
DEFAULT_QUALITY, FULL_CHROMA_QUALITY, SPEED, MOST_BITS = 90, 90, 8, 12


class AvifRaster(SequentialRaster):
    def __init__(self, file: File, frames: int, shown: Rect, samples: int, bits: int, size: int) -> None:
        super().__init__(
            Axes.of_planes(frames, *shown.shape, samples), np.dtype("u1" if bits == 8 else "u2"), file.path
        )
        self.shown, self.size = shown, size
        """What the file should have. libavif refuses one whose metadata is cut off."""

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        needed = DECODER_BYTES_PER_SAMPLE * self.axes.rect.area * self.axes.channels + self.size
        require_memory(resources, needed + self.nbytes, name, "AVIF must be decoded whole")
        decoded = imagecodecs.avif_decode(self.paths[0].read_bytes().ljust(self.size, b"\0"))
        for frame in decoded if self.axes.planes > 1 else [decoded]:
            yield frame[self.shown.slices]


def open_image(file: File) -> StoredImage:
    container = parse(file.peek, file.size)
    picture, lost = container.items[container.primary], extras(container)
    coded = container.items[picture.links[b"dimg"][0]] if b"dimg" in picture.links else picture
    flags = coded.property(b"av1C")[2]
    bits, channels = 12 if flags & TWELVE_BITS else 10 if flags & HIGH_DEPTH else 8, 1 if flags & MONOCHROME else 3
    roles = [item.property(b"auxC")[4:] for item in container.linked(b"auxl", container.primary)]
    has_alpha = any(role.startswith(ALPHA) for role in roles)
    if (frames := _frame_count(file, container)) > 1:
        lost.append("frame timing")
    lost += ["second picture"] * _has_other_pictures(container)
    ends = [offset + size for item in container.items.values() for offset, size in item.extents]
    size = file.size if frames > 1 else max(file.size, *(end for end in ends if end < file.size + LARGEST_METADATA))
    raster = AvifRaster(file, frames, _clean_aperture(picture), channels + has_alpha, bits, size)
    metadata = _metadata(file, container, lost, grey=channels == 1)
    mirror, turns = picture.property(b"imir"), picture.property(b"irot") or b"\0"
    orientation = ORIENTATIONS[mirror[0] & 1 if mirror else None][turns[0] & 3]
    alpha = -1 if has_alpha else None
    return through_profile(StoredImage(raster, metadata, largest=2**bits - 1, alpha=alpha, orientation=orientation))


def _clean_aperture(picture: Item) -> Rect:
    """The part that is shown. It is given by its size and by how far its centre is from that of the whole."""
    width, height = struct.unpack_from(">4xII", picture.property(b"ispe"))
    whole = Rect.of_size(height, width)
    with dispensable():
        fractions = list(struct.iter_unpack(">iI", picture.property(b"clap")))
        across, down, right, lower = (count / share for count, share in fractions if share)
        top, left = round((height - down) / 2 + lower), round((width - across) / 2 + right)
        shown = Rect(top, left, top + round(down), left + round(across))
        if min(shown.shape) > 0 and shown.overlap(whole) == shown:
            return shown
    return whole


def _frame_count(file: File, container: Container) -> int:
    """That of the first track, if the file says that it is a sequence."""
    found: list[Box] = container.boxes if file.peek(8, 4) != b"avif" else []
    for kind in (b"moov", b"trak", b"mdia", b"minf", b"stbl"):
        holder = next((each for each in found if each.kind == kind), None)
        found = list(boxes(file.peek, holder.start, holder.end)) if holder else []
    return next((int.from_bytes(file.peek(each.start + 8, 4)) for each in found if each.kind == b"stsz"), 1)


def _has_other_pictures(container: Container) -> bool:
    parts = {number for item in container.items.values() for number in item.links.get(b"dimg", ())}
    others = [item for number, item in container.items.items() if number not in {container.primary, *parts}]
    return any(item.kind in (b"av01", b"grid") and not item.links.keys() & {b"auxl", b"thmb"} for item in others)


def _metadata(file: File, container: Container, lost: list[str], *, grey: bool) -> Metadata:
    picture = container.items[container.primary]
    profile: bytes | None = (picture.property(b"colr", b"prof") or picture.property(b"colr", b"rICC"))[4:]
    if not profile and len(nclx := picture.property(b"colr", b"nclx")) >= 8:
        profile = profile_of(icc.CodePoints(*struct.unpack_from(">4xHH", nclx)), lost, grey=grey)
    described = {item.media_type or item.kind: item for item in container.linked(b"cdsc", container.primary)}
    block, packet = (described[kind].data(file.peek) if kind in described else b"" for kind in (b"Exif", XMP_TYPE))
    resolution = exif.resolution_in(exif_of(block))
    return annotations.cleaned(Metadata(profile, exif_of(block), resolution, xmp=packet), lost)


class AvifSink(PhotoSink):
    format = "AVIF"
    keeps = ANNOTATIONS
    depths = ("8", "16")
    longest_side = 16384
    has_quality = True

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.memory = ENCODER_BYTES_PER_SAMPLE * header.rect.area * self.samples
        self.keep_resolution_in_exif()
        if self.dtype == np.uint16 and (header.levels > 2**MOST_BITS or options.depth):
            self.note(f"AVIF cannot hold 16 bits, so it gets {MOST_BITS} bits")

    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        coded = self._coded()
        read = reader_of(coded)
        container = parse(read, len(coded))
        items = list(container.items.values())
        contents = [item.data(read) for item in items]
        profile, block, packet = self.metadata.icc, self.metadata.exif, self.metadata.xmp
        # Some viewers prefer a profile, which cannot show HDR, so one that only repeats the code points is left out.
        if profile and profile != profile_of(icc.code_points(profile) or icc.CodePoints(), [], grey=False):
            items[0].properties.append((b"colr", b"prof" + profile))
        for kind, media_type, data in ((b"Exif", b"", block and bytes(4) + block), (b"mime", XMP_TYPE, packet)):
            if data:
                items.append(Item(kind, media_type, [], {b"cdsc": [1]}, [(0, len(data))]))
                contents.append(data)
        stream.writelines([heading(container.boxes[0].content(read), items), *contents])

    def _coded(self) -> bytes:
        """A file of the picture, as item 1, and its alpha."""
        samples, bits = self.tiles.read(0, self.header.rect), 8
        if self.dtype == np.uint16:
            codes = np.rint(np.linspace(0, 2**MOST_BITS - 1, 2**16)).astype(np.uint16)
            samples, bits = codes[samples], MOST_BITS
        quality = self.options.quality or DEFAULT_QUALITY
        unnamed = icc.CodePoints(icc.UNSPECIFIED, icc.UNSPECIFIED) if self.metadata.icc else icc.CodePoints()
        points = icc.code_points(self.metadata.icc) or unnamed
        layouts = imagecodecs.AVIF.PIXEL_FORMAT
        chroma = layouts.YUV444 if quality >= FULL_CHROMA_QUALITY else layouts.YUV420
        colours: dict[str, Any] = {"primaries": points.primaries, "transfer": points.transfer}
        if self.header.channels > 1:
            colours["pixelformat"] = chroma
        return bytes(imagecodecs.avif_encode(samples, quality, speed=SPEED, bitspersample=bits, **colours))
