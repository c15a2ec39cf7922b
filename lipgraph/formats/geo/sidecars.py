"""The files beside an image that say where it lies and which of its pixels are valid."""

import os
from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable
from lipgraph.io.raster import Raster
from lipgraph.io.stored import StoredImage
from lipgraph.io.url import as_url

BY_STEM = (".wld", ".tab", ".rpb", "_rpc.txt", ".imd")
PLACING_TAGS = (33922, 34264, 50844)
OF_CLASSES = {"CategoryNames": "class names", "GDALRasterAttributeTable": "class table", "ColorTable": "colour table"}


def with_sidecars(image: StoredImage, path: Path, driver: str) -> StoredImage:
    """The image as GDAL would have it, given the name of the driver for its file."""
    if image.raster.axes.planes > 1:
        unused = [*descriptions(path), *_present(path.parent, path.name, (".msk",))]
        return image.carrying(*(f"sidecar {each.name}" for each in unused))
    image = with_mask(image, path)
    if found := descriptions(path):
        image = _with_descriptions(image, path, driver, found)
    is_placed = any(code in PLACING_TAGS for code, _ in image.metadata.geotiff)
    # A map's coordinates count its stored rows and columns, and GDAL turns no image.
    return image._replace(orientation=1) if is_placed else image


def world_files(suffix: str) -> tuple[str, ...]:
    """The suffixes of those for an image with this one."""
    return (f"{suffix[:2]}{suffix[-1]}w".lower(), f"{suffix}w".lower()) if suffix else ()


def descriptions(path: Path) -> list[Path]:
    by_stem = list(_present(path.parent, path.stem, (*world_files(path.suffix), *BY_STEM)))
    projection = _present(path.parent, path.stem, (".prj",)) if by_stem else ()
    return [*_present(path.parent, path.name, (".aux.xml",)), *by_stem, *projection]


def _present(folder: Path, start: str, endings: tuple[str, ...]) -> Iterator[Path]:
    # Strings, since making all these paths would be a tenth of the work on a small photo.
    stem = None if as_url(folder) else os.path.join(folder, start)  # noqa: PTH118
    for ending in endings:
        spellings = (each for each in (ending, ending.upper()) if stem is None or os.access(stem + each, os.F_OK))
        yield from [path for each in spellings if (path := folder / (start + each)).is_file()][:1]


def _with_descriptions(image: StoredImage, path: Path, driver: str, found: list[Path]) -> StoredImage:
    image = image._replace(sidecars=(*image.sidecars, *found))
    if as_url(path):
        return image.carrying(*(f"sidecar {each.name} (it is read only beside a local TIFF)" for each in found))
    if find_spec("rasterio") is None:
        return image.carrying(*(f"sidecar {each.name} (it needs the 'geo' extra)" for each in found))
    from rasterio.crs import CRS

    from lipgraph.formats.geo import datasets

    try:
        crs = CRS.from_wkt(found[-1].read_text(errors="replace")) if found[-1].suffix.lower() == ".prj" else None
    except ValueError:
        crs, image = None, image.carrying(f"unreadable sidecar {found[-1].name}")
    try:
        with datasets.opened(path, [driver]) as dataset:
            image = datasets.described(image, dataset, crs=crs)
    except ValueError:
        return image.carrying(*(f"unreadable sidecar {each.name}" for each in found))
    is_placed = any(code in PLACING_TAGS for code, _ in image.metadata.geotiff)
    unused = [each for each in found if not is_placed and each.suffix.lower() not in (".xml", ".imd", ".prj")]
    return image.carrying(*(f"unreadable sidecar {each.name}" for each in unused), *_beyond_gdal_items(found[0]))


def _beyond_gdal_items(sidecar: Path) -> list[str]:
    from xml.etree import ElementTree

    try:
        elements = ElementTree.parse(sidecar).iter() if sidecar.name.lower().endswith(".aux.xml") else ()
    except (ElementTree.ParseError, LookupError, ValueError):
        return [f"unreadable sidecar {sidecar.name}"]
    return [OF_CLASSES[element.tag] for element in elements if element.tag in OF_CLASSES]


def with_mask(image: StoredImage, path: Path) -> StoredImage:
    """A .msk file is a TIFF, so it needs no GDAL."""
    if image.mask or not (found := next(_present(path.parent, path.name, (".msk",)), None)):
        return image
    from lipgraph.formats.tiff.reader import first_raster

    image = image._replace(sidecars=(*image.sidecars, found))
    try:
        with closing(File(found)) as file:
            mask = first_raster(file)
    except (Unreadable, EOFError, ValueError, KeyError):
        return image.carrying(f"unreadable sidecar {found.name}")
    if mask.axes.rect != image.raster.axes.rect:
        return image.carrying(f"sidecar {found.name}, which has another size")
    image = image._replace(mask=mask if mask.axes.channels == 1 else AnyBand(mask))
    return image if mask.axes.channels == 1 else image.carrying("masks of single bands")


class AnyBand(Raster):
    """One mask from those of the bands."""

    def __init__(self, masks: Raster) -> None:
        super().__init__(Axes("YX", masks.axes.rect.shape), masks.dtype, *masks.paths)
        self.masks, self.grain = masks, masks.grain

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        return self.masks.read(plane, rect).max(axis=2, keepdims=True)

    def close(self) -> None:
        self.masks.close()
