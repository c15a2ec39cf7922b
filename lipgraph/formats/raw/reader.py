"""Raw input: demosaiced, with the camera's white balance, in 16-bit sRGB, and not brightened."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import rawpy
from numpy.typing import NDArray

from lipgraph.formats import annotations
from lipgraph.formats.raw.probe import require_sensor_data
from lipgraph.io import exif, ifd
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_memory, require_to_open
from lipgraph.io.ifd import Directory, Field
from lipgraph.io.metadata import Metadata
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
"""EXIF's, by LibRaw's code."""
SRGB_CURVE = (2.4, 12.92)
BYTES_PER_PIXEL = 28
"""The sensor's data, LibRaw's four channels, its result, and the array."""
XMP, IPTC = 700, 33723
CANON_BOXES = {b"CMT1": 0, b"CMT2": ifd.EXIF, b"CMT4": ifd.GPS}
"""In a CR3, each holds one directory of EXIF as a TIFF of its own."""
SEARCHED_HEAD = 1 << 20


class RawRaster(SequentialRaster):
    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        file = File(self.paths[0])
        require_memory(resources, BYTES_PER_PIXEL * self.axes.rect.area + file.size, name, "raw is developed whole")
        with _opened(file) as raw:
            pixels = raw.postprocess(
                use_camera_wb=True, no_auto_bright=True, gamma=SRGB_CURVE, output_bps=16, user_flip=0
            )
        if pixels.shape[:2] != self.axes.rect.shape:
            raise Unreadable("LibRaw develops it to another size than it declares, as with Fujifilm's Super CCD")
        yield pixels


def open_image(file: File) -> StoredImage:
    with suppress(struct.error):
        require_sensor_data(file)
    require_to_open(file.size, "a raw file is read whole")
    with _opened(file) as raw:
        sizes, channels = raw.sizes, 1 if raw.num_colors == 1 else 3
        lost = ["thumbnail"] * _has_thumbnail(raw)
    # LibRaw stretches pixels that are not square.
    height = int(sizes.height / min(1, sizes.pixel_aspect) + 0.5)
    width = int(sizes.width * max(1, sizes.pixel_aspect) + 0.5)
    raster = RawRaster(Axes.of_planes(1, height, width, channels), np.dtype("u2"), file.path)
    return StoredImage(raster, _metadata(file, lost), orientation=ORIENTATIONS[sizes.flip & 7])


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    try:
        with file.path.open("rb") as stream, rawpy.imread(stream) as raw:  # By name, LibRaw looks for sibling files.
            yield raw
    except rawpy.LibRawFileUnsupportedError as error:
        raise Unreadable("it is a camera's raw file that is damaged, or of a kind that LibRaw does not know") from error


def _has_thumbnail(raw: Any) -> bool:
    try:
        raw.extract_thumb()
    except rawpy.LibRawError as error:
        return not isinstance(error, rawpy.LibRawNoThumbnailError)
    return True


def _metadata(file: File, lost: list[str]) -> Metadata:
    head = file.peek(0, SEARCHED_HEAD)
    tags: Directory = {}
    with suppress(KeyError, struct.error):
        tags = exif.movable(found := ifd.parse(file.peek, exif.DESCRIPTIVE | {XMP, IPTC}), head[:2])
        lost += ["maker notes"] * exif.has_fixed_notes(found)
    if ifd.EXIF not in tags:
        tags = _canon_tags(head) or _preview_tags(head) or tags
        lost.append("maker notes")
    packet, records = (field.data if isinstance(field := tags.get(code), Field) else None for code in (XMP, IPTC))
    if not packet and (start := head.find(b"<x:xmpmeta")) >= 0:
        packet = b"".join(head[start:].partition(b"</x:xmpmeta>")[:2])
    sidecars = (
        file.path.with_name(name + end) for name in (file.path.stem, file.path.name) for end in (".xmp", ".XMP")
    )
    lost += ["XMP sidecar"] * any(each.is_file() for each in sidecars)
    block = exif.block_of({code: field for code, field in tags.items() if code in exif.DESCRIPTIVE})
    return annotations.cleaned(Metadata(exif=block, xmp=packet, iptc=records), lost)


def _canon_tags(head: bytes) -> Directory:
    found: dict[int, Directory] = {}
    for kind, code in CANON_BOXES.items():
        if (start := head.find(kind + b"II*\0")) >= 0:
            with suppress(struct.error):
                tags = ifd.parse(ifd.reader_of(head[start + len(kind) :]), range(1 << 16))
                found[code] = {key: field for key, field in tags.items() if key != ifd.INTEROPERABILITY}
    return {**found.pop(0, {}), **{code: tags for code, tags in found.items() if tags}}


def _preview_tags(head: bytes) -> Directory:
    """Fujifilm and Panasonic keep their EXIF in the JPEG preview."""
    return exif.tags(head.partition(exif.PREFIX)[2])
