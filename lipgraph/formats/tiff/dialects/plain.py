"""Pages that are alike make a stack. tifffile, and lipgraph after it, give its shape as JSON in the description."""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from math import prod
from typing import Any

from lipgraph.formats.tiff.chain import Chain
from lipgraph.formats.tiff.pages import Page
from lipgraph.formats.tiff.series import (
    POSITIONS,
    Contents,
    Series,
    axes_of,
    fitted,
    is_followed_by_planes,
    leading_axes,
)
from lipgraph.formats.tiff.tags import Tag
from lipgraph.io.axes import Axes
from lipgraph.io.faults import Unreadable, dispensable
from lipgraph.io.metadata import Attachment, Metadata

SHAPE_KEYS = {"shape", "axes", "truncated", "description"}
LONGEST_DIRECTORY = 1 << 16


def contents(chain: Chain) -> Contents:
    pages = _with_sub_pages(chain)
    images = [page for page in pages if not page.layout.is_mask] or pages
    # A page as large as a full one is no smaller level, however it is marked.
    full = [stack for stack in grouped(images) if not all(page.layout.is_reduced for page in stack)]
    stacks = full or [max(grouped(images), key=lambda stack: stack[0].layout.nbytes)]
    found = [_series(array) for stack in stacks for array in _arrays(stack)]
    if chain.broken_link and any(series.notes for series in found):  # Its description counts more pages.
        chain.require_linked()
    if found[0].offset is None:
        chain.require_whole()
    masks = [page for page in pages if page.layout.is_mask and not page.layout.is_reduced and images is not pages]
    read = {page.position for stack in stacks for page in stack}
    others = [page for page in images if page.position not in read and not _is_level(page, found)]
    lost = ["thumbnail or label image"] * bool(others)
    return Contents.of(*(_masked(each._replace(metadata=each.metadata.carrying(*lost)), masks) for each in found))


def grouped(pages: Iterable[Page]) -> list[list[Page]]:
    groups: dict[object, list[Page]] = {}
    for page in pages:
        groups.setdefault(page.layout.look, []).append(page)
    return list(groups.values())


def shape_description(axes: Axes, caption: str = "") -> str:
    return json.dumps({"shape": axes.shape, "axes": axes.letters} | ({"description": caption} if caption else {}))


def shape_fields(text: str) -> dict[str, Any]:
    """Those of a description that gives a shape, or else none."""
    with dispensable():
        old = re.fullmatch(r"shape=\(([\d, ]+?),?\)", text)
        fields = json.loads(f'{{"shape": [{old[1]}]}}' if old else text if text.startswith("{") else "{}")
        if fields.get("shape") and all(isinstance(length, int) and length > 0 for length in fields["shape"]):
            return fields
    return {}


def _with_sub_pages(chain: Chain) -> list[Page]:
    """The first page tells whether more than smaller levels hang under the pages. Those may be cut off."""
    first = chain.pages[0]
    under = chain.sub_pages(first)
    seen = [] if _points_nowhere(first) else list(islice(under, 1))
    with suppress(EOFError):
        for page in under if seen else ():
            seen.append(page)
    matters = first.layout.is_reduced or not all(page.layout.is_reduced for page in seen)
    if not (matters and Tag.SUB_DIRECTORIES in chain.codes):
        return chain.pages
    return [each for page in chain.pages for each in (page, *chain.sub_pages(page))]


def _points_nowhere(page: Page) -> bool:
    """Whether its list of further pages was copied from another file: a cut would lie within a page of the first."""
    directory = page.directory()
    offsets = () if Tag.SUB_DIRECTORIES in directory.beyond_the_end() else directory.integers(Tag.SUB_DIRECTORIES)
    return not offsets or offsets[0] > page.file.size + 2 * page.layout.nbytes + LONGEST_DIRECTORY


def _fields_of(page: Page) -> dict[str, Any]:
    return next(filter(None, map(shape_fields, page.directory().texts(Tag.DESCRIPTION))), {})


def _arrays(pages: list[Page]) -> list[list[Page]]:
    """A page that stands for a whole array, whose other directories are left out, is an image of its own."""
    fields = _fields_of(pages[0])
    samples = len(pages) * prod(axes_of([], pages[0]).shape)
    if not fields or (prod(fields["shape"]) == samples and not fields.get("truncated")):
        return [pages]
    arrays: dict[int | None, list[Page]] = {}
    for page in pages:
        arrays.setdefault(page.position if _fields_of(page).get("truncated") else None, []).append(page)
    return list(arrays.values())


def _is_level(page: Page, images: Sequence[Series]) -> bool:
    """Whether it has the proportions of one of the images, give or take the rounding of its sides."""
    height, width = page.layout.height, page.layout.width
    shapes = (series.axes.rect.shape for series in images)
    return any(abs(height * across - width * down) <= 2 * (across + down) for down, across in shapes)


def _masked(series: Series, masks: Sequence[Page]) -> Series:
    own = [mask for mask in masks if mask.layout.look[:3] == series.pages[0].layout.look[:3]]
    if len(own) == len(series.pages):
        return series._replace(masks=own)
    return series._replace(metadata=series.metadata.carrying(*["masks of some pages"] * bool(own)))


def _series(pages: list[Page]) -> Series:
    first, texts = pages[0], pages[0].directory().texts(Tag.DESCRIPTION)
    fields = _fields_of(first)
    plain = Series(axes_of([("I", len(pages))], first), pages)
    shape, letters = fields.get("shape", []), fields.get("axes")
    letters = letters if isinstance(letters, str) and len(letters) == len(shape) else "?" * len(shape)
    letters = letters.replace(POSITIONS, "?")  # To tifffile it is a phase.
    count, rest = divmod(prod(shape), prod(axes_of([], first).shape))
    if not fields:
        return plain
    others = (Attachment("description fields"),) * bool(set(fields) - SHAPE_KEYS)
    caption = fields.get("description") or next(
        (text for text in texts if text[:1] != "{" and text[:6] not in ("shape=", "ImageJ")), ""
    )
    plain = plain._replace(caption=str(caption), metadata=Metadata(attachments=others))
    if rest or count < len(pages):
        return plain  # It was cropped, or holds several arrays.
    if letters.endswith("YXC") and count > 1 and first.layout.samples == 1:
        # tifffile stores such an array as one page for each row.
        if not (first.layout.is_plain and pages[-1].start == first.start + (len(pages) - 1) * first.layout.nbytes):
            raise Unreadable("it stores each row as a compressed page: write it with planarconfig='contig'")
        return plain._replace(axes=Axes.named(letters, shape), offset=first.start)
    stack = leading_axes(letters, shape, count)
    if is_followed_by_planes(pages, count, is_declared=bool(fields.get("truncated"))):
        return plain._replace(axes=axes_of(stack, first), offset=first.start)
    stack, notes = fitted(stack, len(pages))
    axes = axes_of(stack, first)
    order = axes.letters.replace("YXS", "CYX") if letters.endswith("CYX") and "C" not in axes.letters else ""
    return plain._replace(axes=axes, notes=notes, metadata=plain.metadata._replace(axes=order))
