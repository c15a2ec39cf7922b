"""HEIC input. libheif decodes the pictures and turns them upright, so the orientation in EXIF does not count."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pillow_heif
from numpy.typing import NDArray

from lipgraph.formats import annotations
from lipgraph.formats.common.profiles import through_profile
from lipgraph.formats.heif.container import parse
from lipgraph.formats.heif.metadata import extras, profile_of
from lipgraph.io import exif, icc
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.faults import require_memory, require_to_open
from lipgraph.io.metadata import Metadata
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

COPIES = 4
"""The decoder's planes, the turned ones, those in RGB, and the array."""


class HeicRaster(SequentialRaster):
    def __init__(self, file: File, index: int, axes: Axes, bits: int) -> None:
        super().__init__(axes, np.dtype("u1" if bits <= 8 else "u2"), file.path)
        self.file, self.index = file, index

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        require_memory(resources, COPIES * self.nbytes + self.file.size, name, "HEIC must be decoded whole")
        yield np.array(_opened(self.file)[self.index])


def open_image(file: File) -> StoredImage:
    container = parse(file.peek, file.size)
    lost = extras(container) + ["image sequence"] * any(box.kind == b"moov" for box in container.boxes)
    require_to_open(file.size, "a HEIC file is read whole")
    pictures = _opened(file)
    order = sorted(range(len(pictures)), key=lambda index: index != pictures.primary_index)
    images = [(str(number), partial(_image, file, pictures[i], i, lost)) for number, i in enumerate(order, 1)]
    return images[0][1]()._replace(images=images)


def _opened(file: File) -> Any:
    return pillow_heif.open_heif(file.path.read_bytes(), convert_hdr_to_8bit=False, hdr_to_16bit=False)


def _image(file: File, picture: Any, index: int, lost: list[str]) -> StoredImage:
    info, (width, height), bands = picture.info, picture.size, picture.mode.partition(";")[0]
    profile, bits, lost = info.get("icc_profile"), info["bit_depth"], [*lost]
    if not profile and (nclx := info.get("nclx_profile")):
        points = icc.CodePoints(nclx["color_primaries"], nclx["transfer_characteristics"])
        profile = profile_of(points, lost, grey=len(bands) < 3)
    block = (info.get("exif") or b"").removeprefix(exif.PREFIX)
    resolution = exif.resolution_in(block)
    metadata = Metadata(profile, block, resolution, xmp=info.get("xmp"), premultiplied=bands.endswith("a"))
    raster = HeicRaster(file, index, Axes.of_planes(1, height, width, len(bands)), bits)
    alpha = -1 if picture.has_alpha else None
    return through_profile(StoredImage(raster, annotations.cleaned(metadata, lost), largest=2**bits - 1, alpha=alpha))
