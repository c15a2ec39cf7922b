"""OME-XML and Metadata, each from the other."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from lipgraph.formats.common.ome import STEPS, in_unit
from lipgraph.formats.tiff.series import POSITIONS, Stack
from lipgraph.io.axes import Axes
from lipgraph.io.metadata import Attachment, Metadata, Spacing

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

CREATOR = "lipgraph"
NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
NAME, DATE, STAGE = "ome.name", "ome.date", "ome.stage"
"""The keys of the attachments that are written."""
DOMAIN = "OME"
"""Of the band tags that are attributes of a channel."""
NO_UNIT = "reference frame"
SECTIONS = {
    "Instrument": "instrument description",
    "ROI": "ROIs",
    "Plate": "plate layout",
    "Screen": "plate layout",
    "Experiment": "experiment description",
    "Experimenter": "experimenter",
    "Project": "project",
    "Dataset": "project",
}


def is_one(text: str) -> bool:
    return re.match(r"(<\?.*?\?>|<!--.*?-->|\s)*+<(\w+:)?OME\b", text, re.DOTALL) is not None


def planes_in(start: str, samples: int) -> int:
    """How many pages the first image takes, as far as a document that is cut off tells."""
    pixels = re.search(r"<(?:\w+:)?Pixels\b[^<>]*", start)
    sizes = re.findall(r'\bSize[ZCT]="(\d{1,9})"', pixels[0]) if pixels else []
    return prod(map(int, sizes)) // samples


def up_to_last_plane(start: str) -> str:
    """A whole document that ends with the last whole TiffData of one that is cut off. Empty if there is none."""
    from xml.etree.ElementTree import ParseError, XMLPullParser, tostring

    found = is_one(start) and re.match(r".*(</(\w+:)?TiffData>|<(\w+:)?TiffData\b[^<>]*/>)", start, re.DOTALL)
    parser: Any = XMLPullParser(["start"])
    try:
        parser.feed(NOT_XML.sub("", found[0]) if found else "")
        elements = [element for _, element in parser.read_events()]
    except ParseError:
        return ""
    return tostring(elements[0], "unicode") if elements else ""


def root_uuid(text: str) -> str | None:
    found = re.search(r"""<(?:\w+:)?OME\b[^>]*\sUUID=["']([^"']*)""", text)
    return found[1] if found else None


def image_name(image: Element) -> str:
    """Micro-Manager gives every stage position the name of the file, and a label of its own."""
    label = image.find("{*}StageLabel")
    name = (label.get("Name") if label is not None else "") or image.get("Name", "")
    return "" if re.fullmatch(r"Image:?\d+", name) else name


def metadata(image: Element, root: Element) -> Metadata:
    pixels = image.findall("{*}Pixels")[0]
    channels, planes = pixels.findall("{*}Channel"), pixels.findall("{*}Plane")
    steps = (_distance(pixels, axis, key, "s" if axis == "T" else "µm") for axis, key in STEPS.items())
    spacing = tuple(step for step in steps if step and step.size > 0)
    first = [plane for plane in planes if all(plane.get(f"The{letter}", "0") == "0" for letter in "ZCT")]
    places = [(plane, "Position") for plane in first] + [(label, "") for label in image.iterfind("{*}StageLabel")]
    found = (_distance(element, axis, key + axis, None) for element, key in reversed(places) for axis in "XYZ")
    colours = tuple(map(_colour, channels))
    kept = [
        Attachment("image name", NAME, image_name(image)),
        Attachment("acquisition date", DATE, image.findtext("{*}AcquisitionDate")),
    ]
    return Metadata(
        spacing=spacing,
        position=tuple({each.axis: each for each in found if each}.values()),
        channel_names=tuple(channel.get("Name", "") for channel in channels),
        channel_colours=tuple(colour or "FFFFFF" for colour in colours) if any(colours) else (),
        band_tags=tuple(map(_channel_tags, channels)),
        attachments=(*(each for each in kept if each.content), *map(Attachment, _others(root, planes, spacing))),
    )


def with_inner_axes(stack: Stack, image: Element, root: Element) -> Stack:
    """Further axes, such as a lifetime, are folded into Z, C or T, and an annotation gives their lengths."""
    linked = {link.get("ID") for link in image.iterfind(".//{*}AnnotationRef")}
    notes = [note for note in root.iterfind("{*}StructuredAnnotations/{*}XMLAnnotation") if note.get("ID") in linked]
    unfolded = []
    for letter, length in stack:
        inner = next((_length(each) for note in notes for each in note.iterfind(f".//{{*}}ModuloAlong{letter}")), 1)
        unfolded += [(letter, length)] if length % inner else [(letter, length // inner), ("?", inner)]
    return unfolded


def _length(modulo: Element) -> int:
    try:
        start, end, step = (float(modulo.get(key, "1" if key == "Step" else "")) for key in ("Start", "End", "Step"))
        return max(1, round((end - start) / step) + 1)
    except (ValueError, ArithmeticError):
        return max(1, len(modulo))


def _distance(element: Element, axis: str, key: str, default_unit: str | None) -> Spacing | None:
    try:
        size, unit = float(element.get(key, "")), element.get(f"{key}Unit", default_unit)
    except ValueError:
        return None
    return Spacing(axis, size, None if unit == NO_UNIT else unit) if math.isfinite(size) else None


def _colour(channel: Element) -> str:
    """It is RGBA as a signed integer."""
    text = channel.get("Color", "")
    return f"{int(text) % 2**32 >> 8:06X}" if re.fullmatch(r"-?\d+", text) else ""


def _channel_tags(channel: Element) -> tuple[tuple[str, str, str], ...]:
    known = ("ID", "Name", "Color", "SamplesPerPixel")
    return tuple((DOMAIN, name, text) for name, text in channel.attrib.items() if name not in known)


def _others(root: Element, planes: list[Element], spacing: tuple[Spacing, ...]) -> Iterator[str]:
    yield from (name for tag, name in SECTIONS.items() if root.find(f"{{*}}{tag}") is not None)
    if any(not note.get("Namespace", "").endswith("/modulo") for note in root.iterfind("{*}StructuredAnnotations/*")):
        yield "annotations"
    if any(key in plane.attrib for plane in planes for key in ("DeltaT", "ExposureTime")):
        yield "plane times"
    axes = "XY" if any(step.axis == "Z" for step in spacing) else "XYZ"
    if len({tuple(plane.get(f"Position{axis}") for axis in axes) for plane in planes}) > 1:
        yield "plane positions"


def written(axes: Axes, dtype: np.dtype[Any], metadata: Metadata, caption: str) -> str:
    """For axes among T, Z, C, Y, X and S, after any stage positions, each of which becomes an Image."""
    from tifffile import OmeXml

    count = axes.length(POSITIONS)
    own = Axes.sized({letter: axes.length(letter) for letter in axes.letters if letter != POSITIONS})
    pages = math.prod(map(own.length, "TZC"))
    stored = pages, 1, 1, own.length("Y"), own.length("X"), own.length("S")
    if own.length("S") == 1:
        own = Axes.sized({letter: own.length(letter) for letter in own.letters if letter != "S"})
    shared: dict[str, Any] = {"Channel": _channels(metadata, own.length("C"))}
    shared |= {
        key: text for key, text in (("Description", caption), ("AcquisitionDate", metadata.attached(DATE))) if text
    }
    for axis, size, unit in metadata.spacing:
        if axis in STEPS and size > 0 and (unit or axis != "T"):
            shared |= {STEPS[axis]: float(size), f"{STEPS[axis]}Unit": unit or NO_UNIT}
    document = OmeXml(Creator=CREATOR, UUID="none")
    for name, position in metadata.attached(STAGE) or [(metadata.attached(NAME), metadata.position)] * count:
        planes = _planes(own, position, metadata.spacing)
        document.addimage(dtype, own.shape, stored, axes=own.letters, Name=name, Plane=planes, **shared)
    # A random UUID would make equal outputs differ, and one file needs none. TIFF asks for ASCII.
    text = NOT_XML.sub("", document.tostring(declaration=True)).replace(' UUID="urn:uuid:none"', "", 1)
    return text.encode("ascii", "xmlcharrefreplace").decode()


def _channels(metadata: Metadata, count: int) -> list[dict[str, Any]]:
    channels: list[dict[str, Any]] = [{} for _ in range(count)]
    for index, channel in enumerate(channels):
        if len(metadata.band_tags) == count:
            channel |= {name: text for domain, name, text in metadata.band_tags[index] if domain == DOMAIN}
        if len(metadata.channel_names) == count and metadata.channel_names[index]:
            channel["Name"] = metadata.channel_names[index]
        if len(metadata.channel_colours) == count and metadata.channel_colours[index]:
            channel["Color"] = int.from_bytes(bytes.fromhex(metadata.channel_colours[index] + "FF"), signed=True)
    return channels


def _planes(axes: Axes, position: tuple[Spacing, ...], spacing: tuple[Spacing, ...]) -> dict[str, list[Any]]:
    """Each attribute for each page."""
    paged = [letter for letter in axes.letters if letter in "TZC"]
    shape = [axes.length(letter) for letter in paged]
    depths = np.indices(shape)[paged.index("Z")].ravel() if "Z" in paged else np.zeros(math.prod(shape))
    attributes = {}
    for axis, start, unit in position:
        if axis in "XYZ":
            steps = (in_unit(step, unit) for step in spacing if step.axis == axis == "Z")
            attributes[f"Position{axis}"] = (start + depths * (next(steps, 0) or 0)).tolist()
            attributes[f"Position{axis}Unit"] = [unit or NO_UNIT] * len(depths)
    return attributes
