"""GDAL's tags: the nodata value, and XML items about the image and each of its bands."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.tiff.dialects.ome_xml import NOT_XML
from lipgraph.formats.tiff.directories import Directory
from lipgraph.formats.tiff.pages import Page
from lipgraph.formats.tiff.tags import Tag
from lipgraph.io import samples
from lipgraph.io.base import Rescale
from lipgraph.io.ifd import Field
from lipgraph.io.metadata import Metadata
from lipgraph.io.stored import StoredImage

RGB = ("red", "green", "blue")


class Item(NamedTuple):
    name: str
    text: str
    sample: int | None = None
    role: str = ""
    domain: str = ""

    @property
    def is_stale(self) -> bool:
        """Whether it speaks of the old values, or of how they were stored."""
        is_about_values = self.name.startswith("STATISTICS_") or self.name == "NODATA_VALUES"
        return is_about_values or self.domain in ("IMAGE_STRUCTURE", "COLOR_PROFILE")


def with_tags(image: StoredImage, directory: Directory, *, has_bands: bool) -> StoredImage:
    """An image that has its colour model and its alpha, with what GDAL's tags say of it. Inks are no bands."""
    nodata = _nodata(directory)
    items = _parsed(directory.text(Tag.GDAL_METADATA))
    unreadable = ["unreadable nodata value"] * (_declares_nodata(directory) and not nodata)
    unreadable += ["unreadable GDAL metadata"] * (items is None)
    items = [item for item in items or () if has_bands or item.sample is None]
    return with_items(image.carrying(*unreadable), nodata[0] if nodata else None, items)


def with_nodata_of_each(image: StoredImage, pages: Sequence[Page]) -> StoredImage:
    """GDAL adds each dataset as a page with a nodata value of its own. A page without any shares the first one's."""
    if len(pages) != image.raster.axes.planes or len(pages) < 2 or image.padding:
        return image
    first, *others = (_nodata(page.directory())[:1] for page in pages)
    if all(not each or repr(each) == repr(first) for each in others):
        return image
    count = image.raster.axes.channels
    padding = [partial(is_nodata_colour, tuple(each or first or [math.nan]) * count) for each in (first, *others)]
    return image._replace(padding=padding, metadata=image.metadata._replace(nodata=None))


def _declares_nodata(directory: Directory) -> bool:
    return bool(directory.text(Tag.GDAL_NODATA) or directory.cut_texts(Tag.GDAL_NODATA))


def _nodata(directory: Directory) -> list[float]:
    return _numbers(directory.text(Tag.GDAL_NODATA).replace(",", "."))


def with_items(image: StoredImage, nodata: float | None, items: list[Item]) -> StoredImage:
    image = image._replace(metadata=image.metadata._replace(nodata=samples.as_nodata(image.raster.dtype, nodata)))
    image = _with_dataset(image, items)
    return image if image.convert or all(item.sample is None for item in items) else _with_bands(image, items)


def _parsed(text: str) -> list[Item] | None:
    """GDAL escapes each text twice."""
    if not text:
        return []
    from html import unescape
    from xml.etree import ElementTree

    with suppress(ElementTree.ParseError, ValueError):
        return [
            Item(
                each.get("name", ""),
                unescape(each.text or ""),
                int(each.attrib["sample"]) if "sample" in each.attrib else None,
                each.get("role", ""),
                each.get("domain", ""),
            )
            for each in ElementTree.fromstring(text).iter("Item")
        ]
    return None


def _numbers(text: str) -> list[float]:
    """Visual C++ spells NaN and infinity in its own way."""
    words = text.lower().replace("1.#qnan", "nan").replace("1.#ind", "nan").replace("1.#inf", "inf").split()
    with suppress(ValueError):
        return [float(word) for word in words]
    return []


def _with_dataset(image: StoredImage, items: list[Item]) -> StoredImage:
    own = [item for item in items if item.sample is None]
    values = _numbers(next((item.text for item in own if item.name == "NODATA_VALUES"), ""))
    if values and len(values) == image.raster.axes.channels:
        image = image._replace(padding=partial(is_nodata_colour, tuple(values)))
    if kept := [item for item in own if not item.is_stale]:
        geotiff = (*image.metadata.geotiff, (int(Tag.GDAL_METADATA), _field(kept)))
        image = image._replace(metadata=image.metadata._replace(geotiff=geotiff))
    return image


def is_nodata_colour(values: tuple[float, ...], stored: NDArray[Any]) -> NDArray[np.bool_]:
    """Where each band holds its own nodata value."""
    bands = ((stored[..., band], value) for band, value in enumerate(values))
    flags = [np.isnan(band) if math.isnan(value) else samples.is_nodata(band, value) for band, value in bands]
    return np.logical_and.reduce(flags)


def _with_bands(image: StoredImage, items: list[Item]) -> StoredImage:
    metadata, count = image.metadata, image.raster.axes.length("S")
    texts = {(item.sample, item.role): item.text for item in items if item.role}
    usual = RGB if metadata.rgb else ("gray",)
    defaults = [usual[band] if band < len(usual) else "undefined" for band in range(count)]
    roles = [texts.get((band, "colorinterp"), defaults[band]).lower() for band in range(count)]
    if image.alpha is None and "alpha" in roles and count > 1:
        image = image._replace(alpha=roles.index("alpha") - count)
    bands = [band for band in range(count) if image.alpha not in (band, band - count)]
    roles, defaults = [roles[band] for band in bands], [defaults[band] for band in bands]
    if roles != defaults:
        metadata = metadata._replace(rgb=tuple(roles[:3]) == RGB, band_roles=tuple(roles))
    if tuple(roles) == RGB:
        metadata = metadata._replace(band_roles=())
    names = tuple(texts.get((band, "description"), "") for band in bands)
    free = [item for item in items if not (item.role or item.is_stale)]
    tags = tuple(tuple((item.domain, item.name, item.text) for item in free if item.sample == band) for band in bands)
    rescale = tuple(_rescale(texts.get((band, "scale"), ""), texts.get((band, "offset"), "")) for band in bands)
    has_units = any(role == "unittype" and text for (_, role), text in texts.items())
    lost = ["scale and offset"] * (set(rescale) != {Rescale()}) + ["units"] * has_units
    metadata = metadata._replace(
        channel_names=names if any(names) else metadata.channel_names,
        band_tags=tags if any(tags) else metadata.band_tags,
    ).carrying(*lost)
    return image._replace(metadata=metadata, rescale=rescale if set(rescale) != {Rescale()} else image.rescale)


def _rescale(scale: str, offset: str) -> Rescale:
    slope, intercept = (next(filter(math.isfinite, _numbers(text)), 0.0) for text in (scale, offset))
    return Rescale(slope or 1.0, intercept)


def written(metadata: Metadata, count: int) -> Field | None:
    """The items of the image, and those of its `count` interleaved bands."""
    field = dict(metadata.geotiff).get(Tag.GDAL_METADATA)
    items = (field and _parsed(field.data.rstrip(b"\0").decode())) or []

    def each(values: Sequence[Any]) -> Iterable[tuple[int, Any]]:
        return enumerate(values[:count]) if len(values) >= count else ()

    items += [Item("DESCRIPTION", name, band, "description") for band, name in each(metadata.channel_names) if name]
    items += [Item("COLORINTERP", role, band, "colorinterp") for band, role in each(metadata.band_roles)]
    items += [
        Item(name, text, band, "", domain) for band, tags in each(metadata.band_tags) for domain, name, text in tags
    ]
    return _field(items) if items else None


def _field(items: Sequence[Item]) -> Field:
    from html import escape
    from xml.etree import ElementTree

    root = ElementTree.Element("GDALMetadata")
    for name, text, sample, role, domain in items:
        attributes = {"name": name, "sample": "" if sample is None else str(sample), "role": role, "domain": domain}
        element = ElementTree.SubElement(root, "Item", {key: value for key, value in attributes.items() if value})
        element.text = escape(text, quote=False)
    return Field.text(NOT_XML.sub("", ElementTree.tostring(root, "unicode")))
