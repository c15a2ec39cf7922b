"""The chain of a TIFF file's directories, followed by its own offsets."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from lipgraph.formats.tiff.directories import Directory, first_directory, is_other_data
from lipgraph.formats.tiff.layout import CODES, Layout
from lipgraph.formats.tiff.pages import PAGE_BYTES, Page
from lipgraph.formats.tiff.tags import Compression, Tag
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, within_memory


class BrokenLink(NamedTuple):
    """One that stays inside the file but leads to no further page. Unlike a cut, it does not show one is missing."""

    position: int
    description: str


class Chain:
    """All the pages that the header leads to, as far as the file goes."""

    def __init__(self, file: File) -> None:
        self.file, self.first = file, first_directory(file)
        self.pages: list[Page] = []
        self.codes: set[int] = set()
        """Of the tags of all pages."""
        self.fault: Exception | None = None
        """Why there may have been more pages."""
        self.broken_link: BrokenLink | None = None
        self.notes: tuple[str, ...] = ()
        self._layouts: dict[object, Layout] = {}
        try:
            for directory in within_memory(self._directories(), lambda _: PAGE_BYTES, "its pages are listed"):
                self.pages.append(self.page(directory, len(self.pages)))
                self.codes.update(directory.entries)
        except (EOFError, ValueError) as error:
            self.fault = error
        if not self.pages:
            raise self.fault or Unreadable("the TIFF file holds no image")
        if self.broken_link:
            self.notes += (self.broken_link.description,)
            with suppress(EOFError):
                if max(self.first.integers(Tag.PAGE_NUMBER)[1:], default=0) > len(self.pages):
                    self.require_linked()

    def require_whole(self) -> None:
        """For when nothing else tells how many pages there should be."""
        if self.fault:
            raise self.fault

    def require_linked(self) -> None:
        """For when metadata counts more pages than were found, which is forgiven only if the chain ends properly."""
        self.require_whole()
        if self.broken_link:
            raise Unreadable(f"pixels are missing: it counts more pages, but {self.broken_link.description}")

    def page(self, directory: Directory, number: int | None) -> Page:
        key = tuple(map(directory.entries.get, CODES))
        if (layout := self._layouts.get(key)) is None:
            layout = Layout.of(directory)
            layout = self._layouts.setdefault(layout, layout)
            if len(self._layouts) < 256:
                self._layouts[key] = layout
        pairs = (Tag.TILE_OFFSETS, Tag.TILE_BYTE_COUNTS), (Tag.STRIP_OFFSETS, Tag.STRIP_BYTE_COUNTS)
        offsets, sizes = next(
            (pair for pair in pairs if pair[0] in directory), (Tag.JPEG_STREAM, Tag.JPEG_STREAM_LENGTH)
        )
        if layout.compression == Compression.OLD_JPEG and offsets == Tag.JPEG_STREAM:
            layout = layout.in_one_strip
        return Page(self.file, directory.offset, number, layout, directory.table(offsets), directory.table(sizes))

    def _directories(self) -> Iterator[Directory]:
        directory, seen = self.first, set[int]()
        while True:
            if directory.integer(Tag.WIDTH, 0) and directory.integer(Tag.HEIGHT, 0):
                yield directory
            elif seen and not directory.following:
                self.notes = (f"page {len(seen) + 1} is declared, but holds no image",)
            seen.add(directory.offset)
            if directory.following is None and (len(seen) > 1 or directory.beyond_the_end()):
                raise EOFError(f"it ends inside the directory of page {len(seen)}")
            if not directory.following:
                return
            is_circle = directory.following in seen
            if is_circle or is_other_data(self.file, directory.following, directory.encoding):
                target = "round in a circle" if is_circle else "to data that is no page"
                self.broken_link = BrokenLink(directory.link, f"the link after page {len(seen)} leads {target}")
                return
            if directory.following >= self.file.size:
                raise EOFError(f"it has {self.file.size} bytes, and page {len(seen) + 1} is at {directory.following}")
            directory = Directory(self.file, directory.following, directory.encoding)

    def sub_pages(self, parent: Page) -> Iterator[Page]:
        """Those under a page. One that makes no sense is passed over, and one beyond the file's end raises EOFError."""
        for offset in parent.directory().integers(Tag.SUB_DIRECTORIES):
            if is_other_data(self.file, offset, self.first.encoding):
                continue
            with suppress(ValueError):
                page = self.page(Directory(self.file, offset), None)
                if page.layout.width and page.layout.height:
                    yield page
