"""A rasterio dataset: its regions, and what it says of itself in the terms of a GeoTIFF."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from lipgraph.formats.geo import sidecars
from lipgraph.formats.tiff import gdal
from lipgraph.formats.tiff.gdal import Item
from lipgraph.formats.tiff.inventory import GEOTIFF
from lipgraph.geometry import Rect
from lipgraph.io import ifd, samples
from lipgraph.io.axes import Axes
from lipgraph.io.ifd import Field
from lipgraph.io.metadata import Metadata
from lipgraph.io.raster import Raster
from lipgraph.io.stored import StoredImage

SETTINGS = {
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_NUM_THREADS": "1",
    "VRT_NUM_THREADS": "1",
    "GTIFF_IGNORE_READ_ERRORS": "NO",
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
}
OWN_DOMAINS = ("DERIVED_SUBDATASETS", "SUBDATASETS", "RPC", "EXIF", "IMAGE_STRUCTURE", "COLOR_PROFILE", "OVERVIEWS")
"""These describe the old file, or have tags of their own."""
ROLES = {"other_ir": "OtherIR", "Y": "YCbCr_Y", "Cb": "YCbCr_Cb", "Cr": "YCbCr_Cr"}
"""Where rasterio's names are not GDAL's."""

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module=r"lipgraph\.formats\.geo\.")


@contextmanager
def opened(path: Path, drivers: Sequence[str], end: int | None = None) -> Iterator[Any]:
    """Closing it frees the blocks that GDAL has cached, which would otherwise grow to a share of the machine.

    `end` is that of a JPEG 2000 codestream which is known to be whole, though it lacks its end marker.
    """
    prefix, options = ("", {}) if end is None else (f"/vsisubfile/0_{end},", {"STRICT": "NO"})
    try:
        with (
            rasterio.Env(**SETTINGS),
            _in_utf8(path.absolute()) as name,
            rasterio.io.DatasetReader(
                f"{prefix}{name}" if prefix else name, driver=list(drivers), **options
            ) as dataset,
        ):
            yield dataset
    except RasterioError as error:
        raise ValueError(str(error.__cause__ or error)) from error


@contextmanager
def _in_utf8(path: Path) -> Iterator[Path]:
    """rasterio takes no other names, so a file with one is reached through links to it and to its sidecars."""
    if str(path).encode(errors="ignore").decode() == str(path):
        yield path
        return
    with TemporaryDirectory() as folder:
        for each in (path, *sidecars.descriptions(path)):
            Path(folder, "image" + each.name.removeprefix(path.stem)).symlink_to(each)
        yield Path(folder, "image" + path.suffix)


class GdalRaster(Raster):
    """The bands of a dataset, or its mask."""

    def __init__(
        self,
        dataset: Any,
        paths: Sequence[Path],
        grain: tuple[int, int],
        *,
        is_mask: bool = False,
        end: int | None = None,
    ) -> None:
        self.driver, self.is_mask, self.grain, self.end = dataset.driver, is_mask, grain, end
        self.bands = [1] if is_mask else list(dataset.indexes)
        dtypes = ["complex64" if "complex" in name else name for name in dataset.dtypes]
        axes = Axes.of_planes(1, dataset.height, dataset.width, len(self.bands))
        super().__init__(axes, np.dtype("u1") if is_mask else np.result_type(*dtypes), *paths)

    def of_channels(self, channels: Sequence[int]) -> "GdalRaster":
        narrowed = copy(self)
        narrowed.bands = [self.bands[channel] for channel in channels]
        narrowed.axes = Axes.of_planes(1, *self.axes.rect.shape, len(channels))
        return narrowed

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        window = (rect.top, rect.bottom), (rect.left, rect.right)
        with opened(self.paths[0], [self.driver], self.end) as dataset:
            if self.is_mask:
                return dataset.read_masks(1, window=window)[..., None]
            if len(set(dataset.dtypes)) > 1:
                return np.dstack([dataset.read(band, window=window) for band in self.bands]).astype(self.dtype)
            return np.ascontiguousarray(np.moveaxis(dataset.read(self.bands, window=window), 0, 2))


def described(image: StoredImage, dataset: Any, *, crs: Any = None) -> StoredImage:
    """The image with the dataset's place, nodata and items instead of its own. `crs` serves if it has none."""
    image = image._replace(metadata=_placed(image.metadata, dataset, crs))
    values = [samples.as_nodata(image.raster.dtype, value) for value in dataset.nodatavals]
    declared = next((float(value) for value in values if value is not None), None)
    image = gdal.with_items(image, declared, list(_items(dataset)))
    if image.convert or len(values) != image.raster.axes.channels:
        return image
    if image.alpha is not None:
        del values[image.alpha]
    if len(set(map(repr, values))) == 1:
        return image
    return image._replace(band_nodata=tuple(math.nan if value is None else value for value in values))


def _placed(metadata: Metadata, dataset: Any, crs: Any) -> Metadata:
    """GeoTIFF's own keys lack some projections, such as Equal Earth. Esri's text holds most of those."""
    points, points_crs = dataset.gcps
    place = {"crs": dataset.crs or points_crs or crs, "rpcs": dataset.rpcs}
    place |= {"gcps": points or None} if dataset.transform.is_identity else {"transform": dataset.transform}
    if not any(place.values()):
        return metadata._replace(geotiff=())
    for flavour in ("STANDARD", "ESRI_PE"):
        tags, has_crs = _tags(place | {"geotiff_keys_flavor": flavour}, dataset.tags().get("AREA_OR_POINT", "Area"))
        if has_crs or not place["crs"]:
            return metadata._replace(geotiff=tags)
    return metadata._replace(geotiff=tags).carrying("coordinate system")


def _tags(place: dict[str, Any], anchor: str) -> tuple[tuple[tuple[int, Field], ...], bool]:
    """GDAL knows how to put a place into tags, so it writes a single pixel there. Also whether they hold a CRS."""
    size = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        with rasterio.io.DatasetWriter(Path(memory.name), "w", driver="GTiff", **size, **place) as pixel:
            pixel.update_tags(AREA_OR_POINT=anchor)
        with rasterio.io.DatasetReader(Path(memory.name), driver="GTiff") as pixel:
            has_crs = bool(pixel.crs or pixel.gcps[1])
        data = memory.read()
    tags = ifd.parse(ifd.reader_of(data), GEOTIFF)
    return tuple((code, field) for code, field in tags.items() if isinstance(field, Field)), has_crs


def _items(dataset: Any) -> Iterator[Item]:
    for band in (0, *dataset.indexes):
        domains = [name for name in dataset.tag_namespaces(band) if name not in OWN_DOMAINS and ":" not in name]
        for domain in dict.fromkeys(("", *domains)):
            for name, text in dataset.tags(band, ns=domain or None).items():
                if name != "AREA_OR_POINT" and not name.startswith(("TIFFTAG_", "EXIF_")):
                    yield Item(name, text, band - 1 if band else None, "", domain)
    roles = [ROLES.get(role.name, role.name) for role in dataset.colorinterp]
    facts = {"description": dataset.descriptions, "scale": dataset.scales, "offset": dataset.offsets}
    facts |= {"unittype": dataset.units, "colorinterp": roles if set(roles) != {"undefined"} else ()}
    for role, values in facts.items():
        yield from (Item(role.upper(), str(value), band, role) for band, value in enumerate(values) if value)
