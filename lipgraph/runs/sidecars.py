"""The files beside an image that GDAL and its kin read with it, and which would misdescribe a new one of that name."""

import os
from collections.abc import Collection
from itertools import count
from pathlib import Path

from lipgraph.formats.geo.sidecars import BY_STEM, world_files
from lipgraph.io.url import Url

OVERVIEWS = (".ovr", ".ovr.aux.xml", ".ovr.ovr")
"""Small copies of the old pixels, which can be made again."""
_DESCRIPTIONS = (".aux.xml", ".msk", ".msk.ovr", ".aux", ".vat.dbf")
_BY_STEM = (*BY_STEM, ".prj", ".aux", ".rrd")
"""These take the place of the suffix, so they may belong to an image in another format."""
_OF_VALUES = ("Histograms", "NoDataValue", "Offset", "Scale", "UnitType", "ColorTable", "CategoryNames")


def is_sidecar(path: Path) -> bool:
    """Overviews and masks are TIFF files, but no images of their own."""
    return path.name.lower().endswith((*OVERVIEWS, *_DESCRIPTIONS, ".rrd"))


def sidecars_of(image: Path) -> list[Path]:
    return [*_own(image), *_found(image.parent / image.stem, _BY_STEM)]


def sidecars_at(image: Url) -> list[Url]:
    """All their names are tried at once."""
    endings = (*OVERVIEWS, *_DESCRIPTIONS), (*_BY_STEM, *world_files(image.suffix))
    starts = zip((image.name, image.stem), endings, strict=True)
    names = [start + cased for start, ends in starts for end in ends for cased in (end, end.upper())]
    image.ask(urls := [image.with_name(name) for name in dict.fromkeys(names)])
    return [url for url in urls if url.is_file()]


def _own(image: Path) -> list[Path]:
    """Those whose names tell that they are this image's."""
    return [*_found(image, (*OVERVIEWS, *_DESCRIPTIONS)), *_found(image.parent / image.stem, world_files(image.suffix))]


def _found(start: Path, endings: Collection[str]) -> list[Path]:
    """The files that exist with these endings, in either case."""
    # Strings, since making all these paths would be a tenth of the work on a small photo.
    found, stem = [], str(start)
    for ending in endings:
        for name in (stem + ending, stem + ending.upper()):
            if os.access(name, os.F_OK):
                found += [Path(name)] * os.path.isfile(name)  # noqa: PTH113
                break
    return found


def remove_overviews(image: Path) -> list[str]:
    """Before `image` is replaced. Returns what to tell the user."""
    found = _found(image, OVERVIEWS)
    for path in found:
        path.unlink()
    return [f"removed {path.name}, which showed the old image" for path in found]


def retire(image: Path, inputs: Collection[Path], *, replaced: bool) -> list[str]:
    """After `image` is written: see to the sidecars that were there before it. Returns what to tell the user.

    No pixel moves, so those that place or mask an input hold for the output too.
    """
    if not (found := sidecars_of(image)):
        return []
    read, own, notes = {os.path.realpath(path) for path in inputs}, _own(image), []
    for path in found:
        name = path.name.lower()
        if os.path.realpath(image) in read and name.endswith(".aux.xml"):
            notes += _forget_values(path)
        elif os.path.realpath(path) in read and not (replaced and name.endswith((".aux", ".rrd", ".dbf"))):
            continue
        elif replaced and path in own:
            notes.append(f"{path.name} described the old image, and is kept as {_set_aside(path).name}")
        else:
            notes.append(f"{path.name} is older than this image, but programs may read it with it")
    return notes


def _set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.old{number or ''}") for number in count())
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _forget_values(path: Path) -> list[str]:
    """Take from GDAL's .aux.xml what it says of the old values, and leave where the image lies."""
    from shutil import copymode
    from xml.etree import ElementTree

    try:
        tree = ElementTree.parse(path)
    except (ElementTree.ParseError, LookupError, ValueError):
        return [f"{path.name} cannot be read, and may describe the old values"]
    stale = [
        (parent, child)
        for band in tree.iter("PAMRasterBand")
        for parent in (band, *band.findall("Metadata"))
        for child in parent
        if child.tag in (*_OF_VALUES, "GDALRasterAttributeTable") or child.get("key", "").startswith("STATISTICS_")
    ]
    if not stale:
        return []
    for parent, child in stale:
        parent.remove(child)
    kept = _set_aside(path)
    tree.write(path, "utf-8")
    copymode(kept, path)
    return [f"took the old values' statistics and meanings out of {path.name}; the original is kept as {kept.name}"]
