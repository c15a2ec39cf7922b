"""Which dialect a TIFF file is in, and so which images it holds."""

import re
from collections.abc import Callable
from contextlib import suppress

from lipgraph.errors import LackOfMemory
from lipgraph.formats.tiff.chain import Chain
from lipgraph.formats.tiff.dialects import aperio, imagej, ome_xml, plain
from lipgraph.formats.tiff.directories import Directory, first_directory
from lipgraph.formats.tiff.series import Contents, Series, is_followed_by_planes
from lipgraph.formats.tiff.tags import MICRO_MANAGER, Tag
from lipgraph.io.disk import File
from lipgraph.io.ifd import CLASSIC_LIMIT

JETRAW = 48124
LSM = 34412
VENDOR_TAGS = frozenset({LSM, MICRO_MANAGER, 65420, 33445, 33471, 33560, 33628, 34362, 43314, 65000, 65001})
"""Also of Hamamatsu, MD Gel, Olympus, MetaMorph, FluoView, NIH Image, Argos and EER."""
VENDOR_SOFTWARE = re.compile(r"IndicaLabs|Philips DP|PerkinElmer-QPI|SI\.|ISS Vista|ScanOutputManager|.*Ventana")
VENDOR_DESCRIPTION = re.compile(r"^state\.|scanimage\.SI|</scn>$|^(Label[ _]|Probability_)Image$")


def contents_of(file: File) -> Contents:
    if _has_wrapped_offsets(file) and (found := _vendor_contents(file)):
        return found
    chain = Chain(file)

    def completed(series: Series) -> Series:
        return imagej.with_extras(series._replace(codes=chain.codes, notes=series.notes + chain.notes), chain.first)

    found = _changed(_by_dialect(chain), completed)
    software, description = map(chain.first.text, (Tag.SOFTWARE, Tag.DESCRIPTION))
    is_ventana = _is_ventanas(chain.first)
    if is_ventana or (software.startswith("MedScan") and "OverlapsXY" in description):
        note = "its tiles may overlap, and are read side by side: the 'slides' extra places those that OpenSlide knows"
        found = _changed(found, lambda series: series._replace(notes=(*series.notes, note)))
    has_gaps = software.startswith(("MedScan", "Philips")) or description.endswith("</scn>")
    return found._replace(is_for_openslide=is_ventana or has_gaps)


def _has_wrapped_offsets(file: File) -> bool:
    """Hamamatsu, Zeiss and ScanImage let a classic file outgrow its offsets, so its chain cannot be followed."""
    if file.size < CLASSIC_LIMIT // 2 or b"+" in file.peek(2, 2):
        return False
    return file.path.suffix.lower() == ".ndpi" or (
        _is_vendors(first := first_directory(file)) and MICRO_MANAGER not in first
    )


def _by_dialect(chain: Chain) -> Contents:
    first = chain.first
    notes: tuple[str, ...] = ()
    texts = first.texts(Tag.DESCRIPTION)
    if cut := first.cut_texts(Tag.DESCRIPTION):
        from lipgraph.formats.tiff.dialects import ome_planes

        if found := ome_planes.remaining_contents(chain, cut[0]):
            return found
        if _lacks_planes(chain, cut[0]):
            raise EOFError("it lacks the description that tells what its planes are")
        notes = ("its description lies beyond its end, so its pages are read without it",)
    if any(map(plain.shape_fields, texts)):
        return plain.contents(chain)
    if LSM not in first and (text := next(filter(ome_xml.is_one, texts), None)):
        from lipgraph.formats.tiff.dialects import ome_planes

        try:
            return ome_planes.contents(chain, text)
        except ome_planes.OddDescription as error:
            notes = (f"its OME description cannot be used ({error}), so its pages are read without it",)
    if _is_vendors(first) and (MICRO_MANAGER in first or not any(text.startswith("ImageJ=") for text in texts)):
        chain.require_whole()
        if vendors := _vendor_contents(chain.file, chain):
            return vendors
    if text := next((text for text in texts if text.startswith(("ImageJ=", "SCIFIO="))), None):
        found = imagej.contents(chain, text)
    elif texts and texts[0].startswith("Aperio "):
        found = aperio.contents(chain, texts[0])
    else:
        found = plain.contents(chain)
    return _changed(found, lambda series: series._replace(caption="", notes=series.notes + notes)) if notes else found


def _lacks_planes(chain: Chain, start: str) -> bool:
    """Whether what is left of a description, or the room after the only page, tells of planes that no page holds.

    OME-XML is written last, so a cut takes that first.
    """
    pages, size, has_levels = chain.pages, chain.file.size, Tag.SUB_DIRECTORIES in chain.codes
    if start and not start.startswith(("<", "{", "ImageJ=")):
        return False
    if set(re.findall(r'FileName="([^"]*)"', start)) - {chain.file.path.name}:
        return True
    if ome_xml.planes_in(start, pages[0].layout.samples) > len(pages):
        return True
    has_room = len(pages) == 1 and bool(pages[0].offsets) and size >= pages[0].start + 2 * pages[0].layout.nbytes
    return has_room and not has_levels and is_followed_by_planes(pages, 2)


def _is_ventanas(first: Directory) -> bool:
    with suppress(LackOfMemory):
        return "<iScan" in first.text(Tag.XMP)
    return False


def _is_vendors(first: Directory) -> bool:
    if first.integer(Tag.COMPRESSION, 0) == JETRAW:
        return True
    if not VENDOR_TAGS.isdisjoint(first.entries) or VENDOR_SOFTWARE.match(first.text(Tag.SOFTWARE)):
        return True
    return VENDOR_DESCRIPTION.search(first.text(Tag.DESCRIPTION)) is not None


def _vendor_contents(file: File, chain: Chain | None = None) -> Contents | None:
    from lipgraph.formats.tiff.dialects import vendors

    return vendors.contents(file, chain)


def _changed(contents: Contents, change: Callable[[Series], Series]) -> Contents:
    def changed(series: Callable[[], Series]) -> Callable[[], Series]:
        return lambda: change(series())

    return Contents(
        [(name, changed(each)) for name, each in contents.images], contents.whole and changed(contents.whole)
    )
