"""Whole slides through OpenSlide, which knows where each scanner's tiles belong."""

from functools import cached_property
from importlib.util import find_spec
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common.profiles import through_profile
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable
from lipgraph.io.metadata import Attachment, Metadata, Spacing
from lipgraph.io.raster import Raster
from lipgraph.io.stored import StoredImage

WHITE = 255
CACHE_BYTES = 8 << 20
LARGEST_SURVEYED = 1 << 22
"""The pixels of a level that is looked at for parts that were not scanned."""


class SlideRaster(Raster):
    """Red, green and blue over a white ground, and then transparency, so that all four are white where nothing is."""

    grain = (256, 256)

    def __init__(self, slide: Any, *paths: Path) -> None:
        width, height = slide.dimensions
        super().__init__(Axes("YXS", (height, width, 4)), np.dtype("u1"), *paths)

    @cached_property
    def slide(self) -> Any:
        import openslide

        slide = openslide.OpenSlide(self.paths[0])
        slide.set_cache(openslide.OpenSlideCache(CACHE_BYTES))
        return slide

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        samples = np.array(self.slide.read_region((rect.left, rect.top), 0, (rect.width, rect.height)))
        samples[..., 3] = WHITE - samples[..., 3]
        if (is_clear := samples[..., 3] > 0).any():
            clear = samples[is_clear].astype(np.float32)
            samples[is_clear, :3] = np.rint(clear[:, :3] + (WHITE - clear[:, :3]) * clear[:, 3:] / WHITE)
        return samples


def is_installed() -> bool:
    return find_spec("openslide") is not None


def is_slide(path: Path, head: bytes) -> bool:
    """For a file with a slide's suffix. That of MIRAX is only a preview, unless its folder is beside it."""
    return bool(head) and (path.suffix.lower() != ".mrxs" or (path.with_suffix("") / "Slidedat.ini").is_file())


def open_image(file: File) -> StoredImage:
    import openslide

    try:
        slide = openslide.OpenSlide(file.path)
    except openslide.OpenSlideUnsupportedFormatError:
        raise Unreadable("it is not a slide that OpenSlide reads") from None
    except openslide.OpenSlideError as error:
        raise Unreadable(f"OpenSlide cannot read it: {error}") from None
    with slide:
        sizes = {axis: float(slide.properties.get(f"openslide.mpp-{axis.lower()}", 0)) for axis in "XY"}
        names = [f"{name} image" for name in slide.associated_images if name != "thumbnail"]
        metadata = Metadata(
            icc=slide.color_profile.tobytes() if slide.color_profile else None,
            spacing=tuple(Spacing(axis, size, "µm") for axis, size in sizes.items() if size > 0),
            nodata=WHITE if _has_gaps(slide) else None,
            attachments=tuple(map(Attachment, [*names, "slide properties"])),
        )
        raster = SlideRaster(slide, file.path, *_companions(file.path, slide.properties))
    return through_profile(StoredImage(raster, metadata, _colours))


def open_czi(file: File) -> StoredImage:
    try:
        return open_image(file)
    except Unreadable as error:
        raise Unreadable(f"it is Zeiss CZI, but {error}; convert it to OME-TIFF with Bio-Formats") from None


def _colours(samples: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(samples[..., :3])


def _has_gaps(slide: Any) -> bool:
    if prod(size := slide.level_dimensions[-1]) > LARGEST_SURVEYED:
        return True
    alpha = np.asarray(slide.read_region((0, 0), slide.level_count - 1, size))[..., 3]
    return bool((alpha[:-1, :-1] < WHITE).any())  # A level need not end on a whole pixel.


def _companions(path: Path, properties: Any) -> list[Path]:
    if path.suffix.lower() == ".mrxs":
        return sorted(filter(Path.is_file, path.with_suffix("").iterdir()))
    names = (name for key, name in properties.items() if key.startswith(("hamamatsu.ImageFile", "hamamatsu.MapFile")))
    return [path.parent / name for name in names]
