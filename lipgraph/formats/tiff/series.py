"""An image in a TIFF file: its pages, the axes along which they are stacked, and what its description says."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from functools import partial
from math import prod
from pathlib import Path
from typing import NamedTuple

from lipgraph.formats.tiff.pages import Page
from lipgraph.io.axes import Axes
from lipgraph.io.base import Rescale
from lipgraph.io.metadata import Metadata

Stack = list[tuple[str, int]]
"""The letters and the lengths of the axes that number pages, slowest first."""
POSITIONS = "P"


class Series(NamedTuple):
    axes: Axes
    pages: Sequence[Page]
    offset: int | None = None
    """Where the pixels start, if the pages do not describe them: ImageJ describes only the first of a big stack."""
    masks: Sequence[Page] = ()
    metadata: Metadata = Metadata()
    caption: str | None = None
    """None if the description is not a dialect's, and so is the caption."""
    rescale: Rescale = Rescale()
    notes: tuple[str, ...] = ()
    tagged: Page | None = None
    """The page whose tags describe it, if that is not its own first."""
    sidecars: Sequence[Path] = ()
    codes: Collection[int] = ()
    """Of the tags of all the file's pages."""


class Contents(NamedTuple):
    images: Sequence[tuple[str, Callable[[], Series]]]
    whole: Callable[[], Series] | None = None
    """All the images as one, if they are the stage positions of one acquisition."""
    is_for_openslide: bool = False
    """Whether it is from a slide scanner whose tiles overlap or leave gaps."""

    @classmethod
    def of(cls, *images: Series) -> "Contents":
        """Named by their sizes."""
        return cls([(size_of(series.pages[0]), partial(copy, series)) for series in images])

    def series(self, number: int | None) -> Series:
        """The one that is read by default, or the one with this index."""
        return self.whole() if self.whole and number is None else self.images[number or 0][1]()


def size_of(page: Page) -> str:
    return f"{page.layout.width}x{page.layout.height}"


def axes_of(stack: Stack, page: Page) -> Axes:
    layout = page.layout
    lengths = [*stack, ("Z", layout.depth), ("Y", layout.height), ("X", layout.width), ("S", layout.samples)]
    names, shape = zip(*((name, length) for name, length in lengths if length > 1 or name in ("Y", "X")), strict=True)
    axes = Axes.named(names, shape)
    if POSITIONS not in names:
        return axes
    return axes._replace(letters=axes.letters.replace(axes.letters[names.index(POSITIONS)], POSITIONS))


def leading_axes(letters: str, shape: Sequence[int], count: int) -> Stack:
    """Those of an array that number its `count` pages."""
    for end in range(len(shape)):
        if prod(shape[:end]) == count and not set(letters[:end]) & set("YXS"):
            return list(zip(letters[:end], shape[:end], strict=True))
    return [("I", count)]


def fitted(stack: Stack, count: int) -> tuple[Stack, tuple[str, ...]]:
    """The axes for the pages that there are, with a note if a description counts otherwise.

    A stack that was stopped early, cropped or added to differs along its slowest axis.
    """
    if (declared := prod(length for _, length in stack)) == count:
        return stack, ()
    slowest, *faster = [(name, length) for name, length in stack if length > 1] or [("I", 1)]
    length, rest = divmod(count, prod(length for _, length in faster))
    fits = not rest and (slowest[0] != "C" or count < declared)
    note = f"its description counts {declared} pages, but it has {count}, which are read"
    return [(slowest[0], length), *faster] if fits else [("I", count)], (note,)


def is_followed_by_planes(pages: Sequence[Page], count: int, *, is_declared: bool = False) -> bool:
    """Whether `count` uncompressed pages lie one after another from the first, though fewer have a directory.

    Raises EOFError if they begin to, and the file ends among them. If it ends with the pages that it has, the count
    is taken to be wrong, unless it `is_declared` that directories are left out.
    """
    first, size = pages[0], pages[0].layout.nbytes
    if count <= len(pages) or not first.layout.is_plain or first.layout.is_planar or first.layout.is_tiled:
        return False
    start, taken = first.start, [*first.directory().positions(), *(page.position for page in pages)]
    if first.checked().layout.count > 1 or any(start < position < start + count * size for position in taken):
        return False
    if first.file.size - (start + len(pages) * size) in (0, 1) and not is_declared:
        return False
    first.file.require(start + count * size)
    return True
