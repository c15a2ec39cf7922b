"""ImageJ's TIFF: lines of `key=value` in the description, and colours, labels and ROIs in a tag of its own."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common import ome
from lipgraph.formats.tiff.chain import Chain
from lipgraph.formats.tiff.dialects import plain
from lipgraph.formats.tiff.directories import Directory
from lipgraph.formats.tiff.series import Contents, Series, axes_of, fitted, is_followed_by_planes
from lipgraph.formats.tiff.tags import Tag
from lipgraph.io.base import Rescale
from lipgraph.io.metadata import Attachment, Metadata, Spacing

COUNTS = {"T": "frames", "Z": "slices", "C": "channels"}
EXTRAS = {
    "Info": "ImageJ info",
    "Labels": "slice labels",
    "ROI": "ROIs",
    "Overlays": "ROIs",
    "Plot": "plot data",
    "Properties": "ImageJ properties",
    "LUTs": "lookup tables",
}
"""By tifffile's key, what the user calls it. Each is an attachment with the key "imagej." and that key."""
LARGEST_KEPT = 1 << 22
STRAIGHT_LINE = "0"


def contents(chain: Chain, description: str) -> Contents:
    fields = _fields(description)
    pages, *others = plain.grouped(page for page in chain.pages if not page.layout.is_reduced) or [chain.pages]
    lengths = {letter: max(1, int(_number(fields, key, 1))) for letter, key in COUNTS.items()}
    images, layout = max(1, int(_number(fields, "images", 1))), pages[0].layout
    if lengths["C"] == layout.samples and (layout.is_planar or images == lengths["T"] * lengths["Z"]):
        lengths["C"] = 1
    order = fields.get("order", "czt").upper()[::-1]
    stack = [(letter, lengths[letter]) for letter in (order if sorted(order) == sorted(COUNTS) else COUNTS)]
    if (count := math.prod(lengths.values())) == 1:
        count = max(images, len(pages))
        stack = [("I", count)]
    if is_followed_by_planes(pages, count):
        series = Series(axes_of(stack, pages[0]), pages, pages[0].start)
    else:
        if len(pages) < count:
            chain.require_linked()
        elif "images" not in fields:
            chain.require_whole()
        stack, notes = fitted(stack, len(pages))
        series = Series(axes_of(stack, pages[0]), pages, notes=notes)
    series = series._replace(metadata=_calibration(fields, chain.first), caption="")
    rest = [Series(axes_of([("I", len(group))], group[0]), group) for group in others]
    return Contents.of(series, *rest)


def with_extras(series: Series, directory: Directory) -> Series:
    """With what ImageJ's tags say of the values and their colours. Other dialects have these beside their own."""
    fields = _fields(next((text for text in directory.texts(Tag.DESCRIPTION) if text.startswith("ImageJ=")), ""))
    metadata, channels, layout = series.metadata, series.axes.channels, series.pages[0].layout
    extras, names = _extras(directory)
    tables = _listed(extras.pop("LUTs", []))
    if len(tables) == channels and all(table.shape == (3, 256) for table in tables):
        colours = tuple(map(colour_of, tables))
        metadata = metadata._replace(channel_colours=metadata.channel_colours or colours)
        if any(
            np.abs(table - ramp(colour).astype(int)).max() > 1 for table, colour in zip(tables, colours, strict=True)
        ):
            extras["LUTs"] = tables
    if set(_listed(extras.get("Labels", []))) <= {"", *metadata.channel_names}:
        extras.pop("Labels", None)
    limits = {*np.ravel(extras.pop("Ranges", ())), _number(fields, "min", 0), _number(fields, "max", 0)}
    if limits - {0, 1 if layout.dtype.kind == "f" else 256**layout.dtype.itemsize - 1}:
        names.append("display range")
    if "cf" in fields:
        names.append("value calibration")
    if fields.get("cf") == STRAIGHT_LINE and (slope := _number(fields, "c1", 0)):
        series = series._replace(rescale=Rescale(slope, _number(fields, "c0", 0)))
    can_keep = len(directory.data(Tag.IMAGEJ_METADATA)) <= LARGEST_KEPT if extras else False
    attachments = [
        Attachment(EXTRAS[key], f"imagej.{key}", value)
        if can_keep and key in EXTRAS
        else Attachment(EXTRAS.get(key, "ImageJ metadata"))
        for key, value in extras.items()
    ]
    return series._replace(metadata=metadata.carrying(*attachments, *names))


def colour_of(table: NDArray[Any]) -> str:
    """The colour in which a lookup table of 3 x n bytes shows white."""
    return table[:, -1].astype(np.uint8).tobytes().hex().upper()


def ramp(colour: str) -> NDArray[np.uint8]:
    return np.rint(np.outer(list(bytes.fromhex(colour)), np.arange(256) / 255)).astype(np.uint8)


def _fields(description: str) -> dict[str, str]:
    """As Java's Properties reads them."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), description)
    return {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in text.splitlines())}


def _number(fields: Mapping[str, str], key: str, default: float) -> float:
    try:
        return value if math.isfinite(value := float(fields[key])) else default
    except (KeyError, ValueError):
        return default


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _extras(directory: Directory) -> tuple[dict[str, Any], list[str]]:
    """The contents of ImageJ's tag, or else its name."""
    if Tag.IMAGEJ_METADATA not in directory:
        return {}, []
    from tifffile.tifffile import imagej_metadata

    try:
        data, counts = directory.data(Tag.IMAGEJ_METADATA), directory.integers(Tag.IMAGEJ_BYTE_COUNTS)
        return imagej_metadata(data, counts, ">" if data.startswith(b"IJIJ") else "<"), []
    except Exception:  # It raises whatever its parsing meets.
        return {}, ["unreadable ImageJ metadata"]


def _calibration(fields: Mapping[str, str], directory: Directory) -> Metadata:
    sizes = {
        axis: 1 / value
        for axis, code in zip("XY", (282, 283), strict=True)
        for value in directory.numbers(code)[:1]
        if value
    }
    unit = fields.get("unit", "")
    if unit == "um" and directory.integer(296, 0) == 3:  # ImageJ then takes the resolution to be per centimetre.
        sizes = {axis: size * 1e4 for axis, size in sizes.items()}
    if unit not in ome.SYMBOLS:
        sizes = {}
    sizes |= {"Z": abs(_number(fields, "spacing", 0)), "T": _number(fields, "finterval", 0)}
    units = {"X": unit, "Y": fields.get("yunit", unit), "Z": fields.get("zunit", unit), "T": fields.get("tunit", "s")}
    spacing = tuple(Spacing(axis, size, ome.SYMBOLS.get(units[axis])) for axis, size in sizes.items() if size > 0)
    origins = {axis: _number(fields, f"{axis.lower()}origin", 0) for axis in "XYZT"}
    position = tuple(step._replace(size=-origins[step.axis] * step.size) for step in spacing if origins[step.axis])
    is_odd = unit not in ("", "pixel", "pixels", *ome.SYMBOLS)
    return Metadata(spacing=spacing, position=position, attachments=(Attachment(f"unit {unit!r}"),) * is_odd)
