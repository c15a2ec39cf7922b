"""What the samples of a TIFF page stand for: its colour model, its white and its alpha."""

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common.profiles import Model
from lipgraph.formats.tiff.dialects.imagej import colour_of
from lipgraph.formats.tiff.layout import Layout
from lipgraph.formats.tiff.pages import Page
from lipgraph.formats.tiff.series import Series
from lipgraph.formats.tiff.tags import Extra, Photometric, Tag
from lipgraph.geometry import Rect
from lipgraph.io import colour
from lipgraph.io.faults import Unreadable
from lipgraph.io.raster import BLOCK_BYTES, Raster
from lipgraph.io.stored import StoredImage

GREYS = (Photometric.MIN_IS_BLACK, Photometric.MIN_IS_WHITE, Photometric.MASK)


def with_colour(image: StoredImage, series: Series) -> tuple[StoredImage, Model]:
    """And the model of the samples that its `convert` gives."""
    first, dtype = series.pages[0], image.raster.dtype
    layout, model = first.layout, first.layout.photometric
    declared = 2**layout.bits - 1 if dtype.kind == "u" and isinstance(layout.bits, int) and layout.bits < 32 else None
    image = _with_alpha(image._replace(largest=declared), layout)
    if declared and layout.bits == 24 and _bytes_look_reversed(image.raster):
        image = image._replace(convert=_reversed_triples)
    # The palette of one channel among several is only the colour in which it is shown.
    is_tinted = model == Photometric.PALETTE and (series.axes.channel == "C" and series.axes.channels > 1)
    has_palette = model == Photometric.PALETTE and not is_tinted and _palette(first) is not None
    if has_palette:
        return _with_palettes(image, series.pages), "RGB"
    if model in (*GREYS, Photometric.PALETTE) or (
        model in (Photometric.YCBCR, Photometric.CIELAB) and layout.samples < 3
    ):
        metadata = image.metadata._replace(rgb=False, channel_colours=image.metadata.channel_colours or _tints(series))
        return image._replace(metadata=metadata, inverted=model == Photometric.MIN_IS_WHITE), "RGB"
    if model == Photometric.RGB or layout.decodes_to_rgb:
        return image, "RGB"
    if model == Photometric.YCBCR:
        luma, limits = map(first.directory().numbers, (Tag.YCBCR_COEFFICIENTS, Tag.REFERENCE_BLACK_WHITE))
        luma = luma if len(luma) == 3 and luma[1] else ()
        limits = limits if len(limits) == 6 and np.all(np.greater(limits[1::2], limits[::2])) else ()
        white = declared or colour.full_scale(dtype)
        return image._replace(convert=partial(colour.from_ycbcr, white, luma=luma, limits=limits)), "RGB"
    if model == Photometric.SEPARATED and layout.samples >= 4 and first.directory().integer(Tag.INK_SET, 1) == 1:
        return image, "CMYK"
    if model in (Photometric.CIELAB, Photometric.ICC_LAB) and layout.samples >= 3 and layout.bits in (8, 16):
        return image._replace(convert=_signed_lab) if model == Photometric.ICC_LAB else image, "Lab"
    name = next((each.name for each in Photometric if each == model), model)
    raise Unreadable(f"its colour model, {name}, is not supported")


def _with_alpha(image: StoredImage, layout: Layout) -> StoredImage:
    """Extra samples come last. The first that is declared as alpha is alpha, and the others are bands."""
    for index, kind in enumerate(layout.extras, -len(layout.extras)):
        if kind in (Extra.ALPHA, Extra.PREMULTIPLIED_ALPHA):
            metadata = image.metadata._replace(premultiplied=kind == Extra.PREMULTIPLIED_ALPHA)
            return image._replace(alpha=index, metadata=metadata)
    return image


def _palette(page: Page) -> NDArray[np.uint16] | None:
    """Its colours as rows. Indices mean nothing without them, so a palette page that has lost them is cut off."""
    directory = page.directory()
    is_dispensable = page.layout.photometric != Photometric.PALETTE and Tag.COLOUR_MAP in directory.beyond_the_end()
    words = () if is_dispensable else directory.integers(Tag.COLOUR_MAP)
    return np.array(words).astype(np.uint16).reshape(3, -1).T if words and not len(words) % 3 else None


def _in_bytes(palettes: NDArray[Any]) -> NDArray[np.uint8]:
    """Some writers store 8-bit colours unscaled."""
    return (palettes >> 8 if palettes.max() > 255 else palettes).astype(np.uint8)


def _with_palettes(image: StoredImage, pages: Sequence[Page]) -> StoredImage:
    """Each page has its own colours, or greys if that is all there is."""
    distinct: dict[bytes, NDArray[Any]] = {}
    keys: list[bytes] = []
    for page in pages:
        if (palette := _palette(page)) is not None:
            distinct.setdefault(key := palette.tobytes(), palette)
        keys.append(key)
    palettes: NDArray[Any] = np.array(list(distinct.values()))
    if pages[0].layout.dtype.itemsize == 1:
        palettes = _in_bytes(palettes)
    palettes = np.ascontiguousarray(palettes[..., :1] if (palettes == palettes[..., :1]).all() else palettes)
    converts = {key: partial(colour.through_palette, each) for key, each in zip(distinct, palettes, strict=True)}
    is_shared = len(converts) == 1 or len(pages) != image.raster.axes.planes
    metadata = image.metadata._replace(channel_colours=())
    convert = converts[keys[0]] if is_shared else [converts[key] for key in keys]
    return image._replace(convert=convert, largest=None, metadata=metadata)


def _tints(series: Series) -> tuple[str, ...]:
    """The colours of grey channels whose pages have colour maps."""
    numbers = series.axes.pages(0)
    if series.axes.length("S") > 1 or max(numbers) >= len(series.pages) or _palette(series.pages[0]) is None:
        return ()
    palettes = [_palette(series.pages[number]) for number in numbers]
    colours = tuple("FFFFFF" if palette is None else colour_of(_in_bytes(palette).T) for palette in palettes)
    return () if len(set(colours)) == 1 and (len(colours) > 1 or colours == ("FFFFFF",)) else colours


def _signed_lab(samples: NDArray[Any]) -> NDArray[Any]:
    """In ICCLab, a and b count from the middle of the type, and 16-bit L ends at 65280."""
    signed = samples.copy()
    signed[..., 1:3] ^= 1 << (8 * samples.itemsize - 1)
    if samples.itemsize == 2:
        signed[..., 0] = np.rint(samples[..., 0].clip(0, 65280) * (65535 / 65280))
    return signed


def _bytes_look_reversed(raster: Raster) -> bool:
    """GDAL and libtiff store 24-bit integers in opposite byte orders, and nothing in a file says which wrote it.

    In the wrong order a picture turns to noise, so the clearly smoother reading is the right one.
    """
    height, width = raster.axes.rect.shape
    if prod(raster.grain) * raster.pixel_bytes > 16 * BLOCK_BYTES:
        return False
    middle = Rect(height // 2, width // 2, height // 2, width // 2).grown(64).overlap(raster.axes.rect)
    samples = raster.read(0, middle)
    as_read, turned = (np.abs(np.diff(a.astype(float), axis=1)).sum() for a in (samples, _reversed_triples(samples)))
    return bool(2 * turned < as_read)


def _reversed_triples(samples: NDArray[Any]) -> NDArray[Any]:
    return samples.byteswap() >> 8
