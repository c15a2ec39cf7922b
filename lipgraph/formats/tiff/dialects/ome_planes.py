"""OME-TIFF: which page of which file holds each plane of each image."""

from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cached_property, partial
from itertools import product
from math import prod
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from lipgraph.formats.tiff.chain import Chain
from lipgraph.formats.tiff.dialects import ome_xml
from lipgraph.formats.tiff.directories import first_directory
from lipgraph.formats.tiff.pages import Page
from lipgraph.formats.tiff.series import POSITIONS, Contents, Series, Stack, axes_of, fitted
from lipgraph.formats.tiff.tags import MICRO_MANAGER, Tag
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_to_open
from lipgraph.io.metadata import Attachment

TREE_COPIES = 10
"""How much larger XML is once it is parsed."""


class OddDescription(ValueError):
    """The XML does not say how the pages make an image."""


def contents(chain: Chain, description: str) -> Contents:
    dataset = Dataset(chain, description)
    images = [image for image in dataset.root.iterfind("{*}Image") if image.find("{*}Pixels") is not None]
    described = [image for image in images if image.find("{*}Pixels/{*}TiffData") is not None] or images[:1]
    # Every file of a dataset describes all its images, and the user has named the one with these.
    images = [image for image in described if dataset.has_planes_here(image)] or described
    images = [image for image in images if not dataset.is_thumbnail(image)] or images
    if not images:
        raise OddDescription("it describes no image")
    names = [ome_xml.image_name(image) or str(number) for number, image in enumerate(images, 1)]
    is_acquisition = MICRO_MANAGER in chain.codes or dataset.root.get("Creator") == ome_xml.CREATOR
    are_alike = len({tuple(_stack(image, 1)) + _plane_size(image) for image in images}) == 1
    whole = partial(dataset.positions, images, names) if len(images) > 1 and is_acquisition and are_alike else None
    return Contents([(name, partial(dataset.series, image)) for name, image in zip(names, images, strict=True)], whole)


def remaining_contents(chain: Chain, start: str) -> Contents | None:
    """From the start of a description that is cut off, if that still gives every plane and every page its place."""
    with suppress(OddDescription, Unreadable):
        found = contents(chain, ome_xml.up_to_last_plane(start))
        each = [series() for _, series in found.images]
        listed = {page.position for series in each for page in series.pages if page.file is chain.file}
        is_complete = all(page.position in listed or page.layout.is_reduced for page in chain.pages)
        if is_complete and not (chain.fault or any(series.notes for series in each)):
            return found
    return None


class Dataset:
    """The files that one description ties together."""

    def __init__(self, chain: Chain, description: str) -> None:
        self._own, self._folder = chain, chain.file.path.parent
        self._chains: dict[tuple[str, str], Chain] = {}
        self._describing: list[Path] = []
        self.root = _parsed(description)
        self._uuid = self.root.get("UUID")
        if (link := self.root.find("{*}BinaryOnly")) is not None:
            self._describing = [self._folder / link.get("MetadataFile", "")]
            self.root = _parsed(_description_in(self._describing[0]))
        places = self.root.findall("{*}Image/{*}Pixels/{*}TiffData")
        for place, name in product(places, ("IFD", "PlaneCount", "NumPlanes", "FirstZ", "FirstC", "FirstT")):
            _integer(place, name, 0)
        files = set(map(_file_of, places))
        self._uuids = {uuid for _, uuid in files}
        self._is_alone = len(files) == 1 and not self._uuid
        self._is_known_by_uuid = sum(uuid == self._uuid for _, uuid in files) == 1

    def has_planes_here(self, image: Element) -> bool:
        return any(self._is_own(*_file_of(place)) for place in image.iterfind("{*}Pixels/{*}TiffData"))

    def is_thumbnail(self, image: Element) -> bool:
        place = image.find("{*}Pixels/{*}TiffData")
        if place is None or not self._is_own(*_file_of(place)):
            return False
        first = _integer(place, "IFD", 0)
        return any(page.layout.is_reduced for page in self._own.pages[first : first + 1])

    def series(self, image: Element) -> Series:
        places = image.findall("{*}Pixels/{*}TiffData") or [Element("TiffData")]
        candidates = self._chain(places[0]).pages
        stack = _stack(image, candidates[min(_integer(places[0], "IFD", 0), len(candidates) - 1)].layout.samples)
        count, placed = prod(length for _, length in stack), dict(self._placed(places, stack))
        if not placed or max(placed) >= len(placed):
            missing = next(number for number in range(count) if number not in placed)
            raise Unreadable(f"pixels are missing: no page holds plane {missing + 1} of its {count}")
        pages = [placed[number] for number in range(len(placed))]
        if len({page.layout.look for page in pages}) > 1:
            raise Unreadable("the planes of its image differ in size or type")
        stack, notes = fitted(ome_xml.with_inner_axes(stack, image, self.root), len(pages))
        metadata = ome_xml.metadata(image, self.root)
        if len(self.root.findall("{*}Image")) == 1 and (unlisted := self._unlisted(pages)):
            notes += (f"{unlisted} of its pages are not in its OME description, and are left out",)
        caption = image.findtext("{*}Description") or ""
        axes, tagged = axes_of(stack, pages[0]), self._own.pages[0]
        return Series(axes, pages, None, (), metadata, caption, notes=notes, tagged=tagged, sidecars=self._describing)

    def positions(self, images: list[Element], names: list[str]) -> Series:
        """The images as one stack."""
        first, *_ = each = [self.series(image) for image in images]
        if len({(series.axes, series.pages[0].layout.look) for series in each}) > 1:
            raise Unreadable(f"its {len(each)} stage positions differ in size: choose one with --image")
        places = tuple((name, series.metadata.position) for name, series in zip(names, each, strict=True))
        others = (each for each in first.metadata.attachments if each.key != ome_xml.NAME)
        attachments = (Attachment("stage positions", ome_xml.STAGE, places), *others)
        return first._replace(
            axes=Axes(POSITIONS + first.axes.letters, (len(each), *first.axes.shape)),
            pages=[page for series in each for page in series.pages],
            metadata=first.metadata._replace(position=(), attachments=attachments),
        )

    def _placed(self, places: list[Element], stack: Stack) -> Iterator[tuple[int, Page]]:
        """The number of each plane that is stored, and its page."""
        starts = {letter: [_integer(place, f"First{letter}", 0) for place in places] for letter, _ in stack}
        # Some writers count from 1.
        bases = {letter: int((min(starts[letter]), max(starts[letter])) == (1, length)) for letter, length in stack}
        count = prod(length for _, length in stack)
        for index, place in enumerate(places):
            chain, number = self._chain(place), 0
            steps = [(starts[letter][index] - bases[letter], length) for letter, length in stack]
            if not all(0 <= step < length for step, length in steps):
                continue
            for step, length in steps:
                number = number * length + step
            first = _integer(place, "IFD", 0)
            declared = _integer(place, "PlaneCount", _integer(place, "NumPlanes", int("IFD" in place.attrib)))
            wanted = min(declared or count, count - number)
            if first + wanted > len(chain.pages):
                chain.require_linked()
            yield from enumerate(chain.pages[first : first + wanted], number)

    def _unlisted(self, pages: list[Page]) -> int:
        listed = {page.position for page in pages if page.file is self._own.file}
        others = (page.layout for page in self._own.pages if page.position not in listed)
        return sum(layout.look == pages[0].layout.look for layout in others) if listed else 0

    def _is_own(self, name: str, uuid: str) -> bool:
        """A file knows itself by its UUID, as it may have been renamed."""
        if self._is_alone or not (name or uuid):
            return True
        return uuid == self._uuid if self._is_known_by_uuid else name == self._own.file.path.name

    def _chain(self, place: Element) -> Chain:
        name, uuid = key = _file_of(place)
        if self._is_own(name, uuid):
            return self._own
        if key not in self._chains:
            path = self._folder / name
            found = _uuid_of(path) if path.is_file() else None
            if uuid and found != uuid and (found or not path.is_file()) and uuid in self._by_uuid:
                path, found = self._by_uuid[uuid], uuid
            if not path.is_file() or (found != uuid and found in self._uuids):
                raise Unreadable(f"pixels are missing: some of its planes are in {name or uuid}, which is not there")
            try:
                with closing(File(path)) as file:
                    self._chains[key] = Chain(file)
            except (EOFError, ValueError, KeyError) as error:
                raise Unreadable(f"some of its planes are in {path.name}, which is damaged or cut off") from error
        return self._chains[key]

    @cached_property
    def _by_uuid(self) -> dict[str | None, Path]:
        paths = (path for path in sorted(self._folder.iterdir()) if ".tif" in path.name.lower() and path.is_file())
        return {_uuid_of(path): path for path in paths}


def _parsed(text: str) -> Element:
    require_to_open(TREE_COPIES * len(text), "its OME description is parsed whole")
    try:
        return ElementTree.fromstring(ome_xml.NOT_XML.sub("", text))
    except ElementTree.ParseError as error:
        raise OddDescription(str(error)) from None


def _description_in(path: Path) -> str:
    if not path.is_file():
        raise OddDescription(f"it refers to {path.name}, which is not there")
    with closing(File(path)) as file:
        if file.peek(0, 2) in (b"II", b"MM"):
            return first_directory(file).text(Tag.DESCRIPTION)
        return file.peek(0, file.size).decode("utf-8-sig", "replace")


def _uuid_of(path: Path) -> str | None:
    with suppress(EOFError, ValueError, KeyError, OSError), closing(File(path)) as file:
        return ome_xml.root_uuid(first_directory(file).text(Tag.DESCRIPTION))
    return None


def _file_of(place: Element) -> tuple[str, str]:
    link = place.find("{*}UUID")
    return ("", "") if link is None else (link.get("FileName", ""), (link.text or "").strip())


def _integer(element: Element, name: str, default: int) -> int:
    text = element.get(name, str(default)).strip()
    if not text.isdecimal():
        raise OddDescription(f"its {name} is {text!r}")
    return int(text)


def _plane_size(image: Element) -> tuple[str | None, ...]:
    return tuple(map(image.findall("{*}Pixels")[0].get, ("SizeX", "SizeY", "Type")))


def _stack(image: Element, samples: int) -> Stack:
    """SizeC counts the samples of each page too."""
    pixels = image.findall("{*}Pixels")[0]
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    if sorted(order) != list("CTZ"):
        raise OddDescription(f"its DimensionOrder is {pixels.get('DimensionOrder')!r}")
    lengths = {letter: _integer(pixels, f"Size{letter}", 1) or 1 for letter in order}
    lengths["C"] //= 1 if lengths["C"] % samples else samples
    return list(lengths.items())
