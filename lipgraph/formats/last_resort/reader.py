"""Reading through imageio's Pillow plugin. What that would cut to 8 bits is read elsewhere, or refused."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lipgraph.formats import annotations
from lipgraph.formats.common.pillow import BYTES_PER_PIXEL
from lipgraph.formats.common.profiles import through_profile
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_memory, require_to_open
from lipgraph.io.metadata import Metadata, Resolution
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

PLAIN_MODES = {"1": "L", "L": "L", "LA": "LA", "RGB": "RGB", "RGBA": "RGBA", "CMYK": "CMYK"}
TGA_ALPHA_BITS = 15
DEEP_PNG = re.compile(rb"\x89PNG.{8}IHDR.{8}\x10", re.DOTALL)
DDS = struct.Struct("<24xII48xI4sI16s4xI12xI")
"""Depth, levels, the pixel format's flags, code, bits and masks, the cube's faces, and the DXGI format."""
DDS_HALF_FLOATS, DDS_DEPTH_OR_FACES = (94, 95, 96), 0x200200


class ImageioRaster(SequentialRaster):
    def __init__(self, file: File, axes: Axes, mode: str, *, first: int, doubts_alpha: bool) -> None:
        """With `doubts_alpha`, an alpha of nothing but zeros is taken for padding."""
        super().__init__(axes, np.dtype("u1"), file.path)
        self.mode, self.first, self.doubts_alpha = mode, first, doubts_alpha

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        area = self.axes.rect.area
        require_memory(resources, BYTES_PER_PIXEL * area, name, "this kind of file must be decoded whole")
        with _opened(File(self.paths[0])) as reader:
            for plane in range(self.axes.planes):
                pixels = reader.read(index=self.first + plane, mode=self.mode, rotate=False, apply_gamma=False)
                if self.doubts_alpha and not pixels[..., -1].any():
                    pixels[..., -1] = 255
                yield pixels


def open_image(file: File) -> StoredImage:
    head = file.peek(0, DDS.size).ljust(DDS.size, b"\0")
    is_psd, lost = head.startswith(b"8BPS"), _checked(file, head)
    require_to_open(file.size * is_psd, "its layers and metadata are read whole")
    with _opened(file) as reader:
        # Photoshop's merged picture has the number of its first layer.
        info = reader.metadata(index=int(is_psd), exclude_applied=False)
        planes = reader.properties(index=...).n_images if head.startswith(b"\xb1\x68") else 1
    if info["mode"] in ("P", "PA"):
        is_clear = "transparency" in info or info["mode"] == "PA" or np.shape(info.get("palette", ()))[1:] == (4,)
        mode = "RGBA" if is_clear else "RGB"
    elif not (mode := PLAIN_MODES.get(info["mode"], "")):
        raise Unreadable(f"its kind of pixels ({info['mode']}) cannot be read in this format")
    doubts_alpha = "orientation" in info and mode.endswith("A") and not head[17] & TGA_ALPHA_BITS
    width, height = info["shape"]
    axes = Axes.of_planes(planes, height, width, len(mode))
    raster = ImageioRaster(file, axes, mode, first=int(is_psd), doubts_alpha=doubts_alpha)
    lost += ["comment"] * bool(info.get("id_section")) + ["smaller sizes"] * (len(info.get("sizes", ())) > 1)
    x, y = info.get("dpi", (0, 0))
    metadata = Metadata(info.get("icc_profile"), resolution=Resolution(x, y, "inch") if x > 0 and y > 0 else None)
    image = StoredImage(raster, annotations.cleaned(metadata, lost), alpha=-1 if mode.endswith("A") else None)
    return through_profile(image, "CMYK" if mode == "CMYK" else "RGB")


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    with file.path.open("rb") as stream:
        try:
            reader = iio.imopen(stream, "r", plugin="pillow")
        except OSError as error:
            if isinstance(error.__cause__, Image.DecompressionBombError):
                raise Unreadable("it claims more pixels than Pillow reads in this format") from error
            raise Unreadable("it is damaged, or a variant of its format that imageio cannot read") from error
        with reader:
            yield reader


def _checked(file: File, head: bytes) -> list[str]:
    """Refuses more than 8 bits, and names the parts that Pillow passes over."""
    is_deep, lost = False, []
    if head.startswith(b"8BPS"):
        is_deep, lost = head[23] > 8, ["layers and Photoshop's metadata"]
    elif head.startswith(b"DDS "):
        _, levels, _, code, _, masks, faces, kind = DDS.unpack(head)
        widest = max(mask.bit_count() for mask in struct.unpack("<4I", masks))
        is_deep = kind in DDS_HALF_FLOATS if code == b"DX10" else not any(code) and widest > 8
        lost = ["smaller sizes"] * (levels > 1) + ["other faces or slices"] * bool(faces & DDS_DEPTH_OR_FACES)
    elif head.startswith((b"\0\0\1\0", b"icns")):
        is_deep = any(DEEP_PNG.search(piece) for piece in file.pieces(0, file.size))
    if is_deep:
        raise Unreadable("it has more than 8 bits, which cannot be read in this format: export it as TIFF")
    return lost
