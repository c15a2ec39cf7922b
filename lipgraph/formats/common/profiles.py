"""Colours that only their profile makes sense of. The methods assume RGB, so these are converted to sRGB."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lipgraph.io import colour, icc
from lipgraph.io.stored import Convert, StoredImage, of_plane

Model = Literal["RGB", "CMYK", "inverted CMYK", "Lab"]
SPACES = {b"RGB ": "rgb", b"CMYK": "cmyk", b"CMY ": "cmy", b"Lab ": "lab", b"YCbr": "ycbcr", b"XYZ ": "xyz"}
MOST_TINT = 0.3
"""By how much of white the channels of a grey may differ under an RGB-like profile, such as a scanner's."""


def through_profile(image: StoredImage, model: Model = "RGB") -> StoredImage:
    """The image with grey or RGB samples that look like what they stand for. Call it last.

    `model` is what the samples are after the image's own `convert`. "RGB" includes grey, and "Lab" is TIFF's CIELAB.
    Grey and RGB keep a profile under which they look about the same. The others go by formula if they have none.
    """
    profile, space = image.metadata.icc or b"", icc.space(image.metadata.icc)
    if model == "RGB" and (space not in SPACES or space == b"CMYK" or _is_plain_rgb(profile)):
        return image
    pixel = np.zeros((1, 1, image.raster.axes.channels), image.raster.dtype)
    first = of_plane(image.convert, 0)
    pixel = first(pixel) if first else pixel
    white = image.largest or colour.full_scale(pixel.dtype)
    is_colour = image.metadata.rgb and pixel.shape[2] - (image.alpha is not None) >= 3 and pixel.dtype.kind != "i"
    fits = is_colour if model == "RGB" else space == model.removeprefix("inverted ").encode().ljust(4)
    shown = _samples_in_srgb(profile) if fits else None
    if shown is not None and (model != "RGB" or space != b"RGB " or not _looks_like_rgb(shown)):
        note = "its colours are converted to sRGB through its profile"
        converted = _followed_by(image, partial(_to_srgb, profile, model, white))
        return converted._replace(metadata=image.metadata._replace(icc=None, png_colour=()), notes=(*image.notes, note))
    if model == "RGB":
        return image
    formula = colour.from_lab if model == "Lab" else partial(colour.from_cmyk, white, inverted=model != "CMYK")
    return _followed_by(image, formula)


def _is_plain_rgb(profile: bytes) -> bool:
    """Whether it is three curves and a red, a green and a blue, as nearly all are. This needs no colour engine."""
    tags = icc.tags(profile)
    colourants = [tags.get(name, b"")[8:20] for name in (b"rXYZ", b"gXYZ", b"bXYZ")]
    if b"A2B0" in tags or len(joined := b"".join(colourants)) != 36:
        return False
    return list(np.frombuffer(joined, ">i4").reshape(3, 3).argmax(axis=1)) == [0, 1, 2]


def _samples_in_srgb(profile: bytes) -> NDArray[Any] | None:
    """What the profile makes of red, green, blue and three greys, in 0..1. None if it is broken."""
    import imagecodecs

    codes = np.array([[*(np.eye(3, 4) * 160 + 40), *np.outer((64, 128, 192), np.ones(4))]], np.uint8)
    with suppress(imagecodecs.CmsError, ValueError):
        return _transformed(profile, codes[..., : _channels(profile)], imagecodecs.CMS.FLAGS.NOOPTIMIZE)[0] / 255
    return None


def _looks_like_rgb(shown: NDArray[Any]) -> bool:
    primaries, greys = shown[:3], shown[3:]
    is_neutral = np.ptp(greys, axis=1).max() < MOST_TINT and greys[0].sum() < greys[-1].sum()
    return bool(is_neutral) and list(primaries.argmax(axis=1)) == [0, 1, 2]


def _to_srgb(profile: bytes, model: Model, white: int, samples: NDArray[Any]) -> NDArray[Any]:
    if model == "Lab":
        samples = samples.view(f"u{samples.itemsize}")
        white = colour.full_scale(samples.dtype)
    count, dtype = _channels(profile), samples.dtype
    codes = colour.rescaled(samples[..., :count], np.dtype("u1" if white == 255 else "u2"), white)
    if model == "Lab":  # In a profile, a and b count from the middle of the type.
        codes = codes ^ (np.array([0, 1, 1], codes.dtype) << (8 * codes.itemsize - 1))
    shown = _transformed(profile, ~codes if model == "inverted CMYK" else codes)
    if shown.dtype != dtype or white != colour.full_scale(dtype):
        shown = colour.as_codes(shown * (white / colour.full_scale(shown.dtype)), dtype, white)
    return colour.with_extras(shown, samples[..., count:])


def _transformed(profile: bytes, codes: NDArray[Any], flags: int = 0) -> NDArray[Any]:
    from imagecodecs import CMS, cms_profile, cms_transform

    spaces: dict[str, Any] = {"colorspace": SPACES[icc.space(profile)], "outcolorspace": "rgb", "planar": False}
    pixels, srgb = np.ascontiguousarray(codes), cms_profile("srgb")
    return np.asarray(cms_transform(pixels, profile, srgb, intent=CMS.INTENT.PERCEPTUAL, flags=flags, **spaces))


def _channels(profile: bytes) -> int:
    return 4 if icc.space(profile) == b"CMYK" else 3


def _followed_by(image: StoredImage, then: Convert) -> StoredImage:
    if isinstance(image.convert, Sequence):
        return image._replace(convert=[partial(_in_turn, first, then) for first in image.convert])
    return image._replace(convert=partial(_in_turn, image.convert, then) if image.convert else then)


def _in_turn(first: Convert, then: Convert, samples: NDArray[Any]) -> NDArray[Any]:
    return then(first(samples))
