"""All that the tags of a TIFF file carry: as Metadata where it has a field for them, and by name otherwise."""

from collections.abc import Iterable, Iterator
from functools import partial

from lipgraph.errors import LackOfMemory
from lipgraph.formats import annotations
from lipgraph.formats.tiff.directories import Directory
from lipgraph.formats.tiff.layout import CODES
from lipgraph.formats.tiff.pages import Page
from lipgraph.formats.tiff.series import Series
from lipgraph.formats.tiff.tags import Tag
from lipgraph.io import exif, ifd
from lipgraph.io.ifd import Field
from lipgraph.io.metadata import Attachment, Metadata

GEOTIFF = frozenset({33550, 33922, 34264, 34735, 34736, 34737, 50844})
PHOTOSHOP = 34377
COPIED = {285: "page name", 286: "page position", 287: "page position", 301: "transfer function"}
COPIED |= {318: "white point", 319: "primaries"}
"""These go from TIFF to TIFF as they are, in attachments with the key `COPY`."""
COPY = "tiff.tag"
STRUCTURAL = frozenset({*Tag, *CODES, *range(263, 266), 280, 281, *range(288, 294), 297, *range(326, 329), 331, 334})
STRUCTURAL |= {336, 340, 341, 346, 517, 518, 531, 32995, 32996, 50674}
"""How the old pixels were stored."""
NAMES = {
    33628: "MetaMorph metadata",
    33629: "MetaMorph metadata",
    33630: "MetaMorph metadata",
    33631: "MetaMorph metadata",
    34412: "LSM metadata",
    37724: "Photoshop layers",
    51123: "Micro-Manager metadata",
    **dict.fromkeys(range(65420, 65500), "NDPI metadata"),
}


def metadata_of(series: Series, directory: Directory) -> Metadata:
    """What the series' description says, and what its tags do, apart from GDAL's and the colour model."""
    file, broken = directory.file, directory.beyond_the_end()
    wanted = exif.DESCRIPTIVE | exif.RESOLUTION | GEOTIFF | set(COPIED)
    tags = ifd.parse(file.peek, wanted, directory.offset)
    descriptive = {code: value for code, value in tags.items() if code in exif.DESCRIPTIVE}
    if series.caption is not None:  # Readers tell the dialect by these two, so an output must not inherit them.
        descriptive = {
            code: value for code, value in descriptive.items() if code not in (Tag.DESCRIPTION, Tag.SOFTWARE)
        }
        descriptive |= {Tag.DESCRIPTION: Field.text(series.caption)} if series.caption else {}
    lost = ["maker notes"] * exif.has_fixed_notes(descriptive)
    lost += _names(code for code in sorted({*directory.entries, *series.codes}) if code not in wanted)
    lost += [f"unreadable tag {code}" for code in sorted((broken | wanted - set(tags)) & set(directory.entries))]
    lost += ["tags of later pages"] * _differ_in(series, wanted | {Tag.ICC_PROFILE, Tag.XMP, Tag.GDAL_METADATA})
    icc = b"" if Tag.ICC_PROFILE in broken else directory.data(Tag.ICC_PROFILE)
    xmp, iptc, photoshop = (
        b"" if code in broken else annotations.if_it_fits(partial(directory.data, code), name, lost)
        for code, name in ((Tag.XMP, "XMP"), (Tag.IPTC, "IPTC"), (PHOTOSHOP, "Photoshop settings"))
    )
    if photoshop:
        from lipgraph.formats.annotations.iptc import unwrapped

        iptc = unwrapped(photoshop, lost) or iptc
    fields = {code: field for code, field in tags.items() if isinstance(field, Field)}
    copied = [Attachment(COPIED[code], COPY, (code, field)) for code, field in fields.items() if code in COPIED]
    resolution = exif.resolution(tags)
    is_calibration = resolution and not resolution.unit and any(step.axis == "X" for step in series.metadata.spacing)
    metadata = series.metadata._replace(
        icc=icc or None,
        exif=exif.block_of(exif.movable(descriptive, file.peek(0, 2))),
        xmp=xmp.rstrip(b"\0") or None,
        iptc=iptc or None,
        resolution=None if resolution == (1, 1, None) or is_calibration else resolution,
        geotiff=tuple((code, field) for code, field in fields.items() if code in GEOTIFF),
        attachments=(*series.metadata.attachments, *copied),
    )
    return annotations.cleaned(metadata, lost)


def _differ_in(series: Series, codes: frozenset[int]) -> bool:
    """Whether later pages differ from the first, whose tags alone are kept. The second and the last will tell."""
    if len(series.pages) < 2:
        return False
    codes -= set() if series.caption is None else {Tag.DESCRIPTION, Tag.SOFTWARE}

    def values(page: Page) -> set[bytes]:
        tags = ifd.parse(page.file.peek, codes, page.position)
        return {ifd.serialise({code: value}, 0, big=False) for code, value in tags.items()}

    try:
        return not values(series.pages[1]) | values(series.pages[-1]) <= values(series.tagged or series.pages[0])
    except LackOfMemory:
        return True


def _names(codes: Iterable[int]) -> Iterator[str]:
    for code in codes:
        if code in NAMES:
            yield NAMES[code]
        elif code not in STRUCTURAL and code != PHOTOSHOP:
            from tifffile import TIFF

            yield f"tag {code}" + (f" ({name})" if (name := TIFF.TAGS.get(code, "")) else "")
