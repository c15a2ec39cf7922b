"""JPEG XL input. libjxl turns the picture upright, so the orientation in EXIF does not count."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from ctypes import byref, c_size_t, c_uint32
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from lipgraph.formats import annotations
from lipgraph.formats.common.animation import timing
from lipgraph.formats.common.boxes import boxes, exif_of
from lipgraph.formats.common.profiles import through_profile
from lipgraph.formats.jxl.library import BasicInfo, Coder, ColourEncoding, buffer, coder, libjxl, pixel_format
from lipgraph.io import colour, exif, icc
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_memory
from lipgraph.io.metadata import Metadata
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

DONE, FAILED, NEEDS_INPUT, NEEDS_BUFFER = 0, 1, 2, 5
BASIC_INFO, COLOUR, FRAME, FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000
OF_FILE, OF_PIXELS = 0, 1
RELATIVE = 1
"""The colorimetric rendering intent."""
ALPHA, SPOT_COLOUR, BLACK = 0, 2, 4
CHANNEL_NAMES = {1: "depth map", 3: "selection mask", 6: "thermal image"}
BOX_NAMES = {
    **dict.fromkeys((b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"free"), ""),
    b"jbrd": "JPEG reconstruction data",
    b"jhgm": "gain map",
    b"jumb": "content credentials or other JUMBF boxes",
}
LARGEST_BOX = 16 << 20
DECODER_BYTES_PER_SAMPLE = 8


class Recolouring(NamedTuple):
    """A lossy file with a profile is decoded to linear sRGB, as unclipped floats, and brought back to that profile.

    libjxl can do that itself, but some builds fail on ordinary profiles.
    """

    decoded: bytes
    wanted: bytes

    def applied(self, samples: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
        count, space = (3, "rgb") if samples.shape[2] > 2 else (1, "gray")
        options: dict[str, Any] = {"colorspace": space, "outcolorspace": space, "planar": False, "intent": RELATIVE}
        colours = samples[..., :3] if count == 3 else samples[..., 0]
        shown = imagecodecs.cms_transform(np.ascontiguousarray(colours), self.decoded, self.wanted, **options)
        white = colour.full_scale(dtype)
        return colour.as_codes(np.dstack([shown, samples[..., count:]]) * white, dtype, white)


class JxlRaster(SequentialRaster):
    def __init__(self, file: File, axes: Axes, dtype: np.dtype[Any], recolouring: Recolouring | None) -> None:
        super().__init__(axes, dtype, file.path)
        self.recolouring = recolouring

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        shape, dtype = (*self.axes.rect.shape, self.axes.channels), np.dtype("f4") if self.recolouring else self.dtype
        needed = (DECODER_BYTES_PER_SAMPLE + dtype.itemsize) * self.axes.rect.area * self.axes.channels
        require_memory(resources, needed + self.paths[0].stat().st_size, name, "JPEG XL must be decoded whole")
        with _decoding(FULL_IMAGE) as decoder:
            for event in _events(decoder, [self.paths[0].read_bytes()]):
                if event == NEEDS_BUFFER:
                    frame = np.empty(shape, dtype)
                    decoder.call("SetImageOutBuffer", pixel_format(shape[2], dtype), *buffer(frame))
                elif self.recolouring:
                    yield from (self.recolouring.applied(frame[rect.slices], self.dtype) for rect in self.bands())
                else:
                    yield frame


def open_image(file: File) -> StoredImage:
    info, lost, ticks = BasicInfo(), list[str](), []
    with _decoding(BASIC_INFO | COLOUR | FRAME) as decoder:
        for event in _events(decoder, file.pieces(0, file.size)):
            if event == BASIC_INFO:
                decoder.call("GetBasicInfo", byref(info))
                lost += _other_channels(decoder, info) + ["thumbnail"] * info.have_preview
            elif event == COLOUR:
                profile, recolouring = _colours(decoder, info.num_color_channels)
            else:
                ticks.append(_first_field(decoder, "GetFrameHeader"))
    tick = 1000 * info.tps_denominator / (info.tps_numerator or 1)
    contents = _boxes(file, lost) if info.have_container else {}
    block = exif_of(contents.get(b"Exif", b""))
    metadata = Metadata(
        profile,
        block,
        exif.resolution_in(block),
        xmp=contents.get(b"xml "),
        attachments=timing([count * tick for count in ticks], info.num_loops),
    )
    bits, has_alpha = max(info.bits_per_sample, info.alpha_bits), bool(info.alpha_bits)
    dtype = np.dtype("f4" if info.exponent_bits_per_sample or bits > 16 else "u2" if bits > 8 else "u1")
    axes = Axes.of_planes(len(ticks), info.ysize, info.xsize, info.num_color_channels + has_alpha)
    levels = None if dtype.kind == "f" else 2**info.bits_per_sample
    raster = JxlRaster(file, axes, dtype, recolouring)
    image = StoredImage(raster, annotations.cleaned(metadata, lost), levels=levels)
    return through_profile(image._replace(alpha=-1 if has_alpha else None))


@contextmanager
def _decoding(events: int) -> Iterator[Coder]:
    with coder("Decoder") as decoder:
        decoder.call("SubscribeEvents", events)
        decoder.call("SetUnpremultiplyAlpha", True)
        yield decoder


def _events(decoder: Coder, pieces: Iterable[bytes]) -> Iterator[int]:
    unused = b""
    for piece in pieces:
        decoder.call("SetInput", *buffer(data := unused + piece))
        while (event := decoder.status("ProcessInput")) != NEEDS_INPUT:
            if event == DONE:
                return
            if event == FAILED:
                raise ValueError("libjxl cannot decode it")
            yield event
        unused = data[len(data) - decoder.status("ReleaseInput") :]
    raise EOFError("it ends before its last pixels")


def _first_field(decoder: Coder, function: str, *arguments: Any) -> int:
    """Of the structure that the function fills in."""
    fields = (c_uint32 * 64)()
    decoder.call(function, *arguments, fields)
    return int(fields[0])


def _other_channels(decoder: Coder, info: BasicInfo) -> list[str]:
    kinds = [_first_field(decoder, "GetExtraChannelInfo", c_size_t(i)) for i in range(info.num_extra_channels)]
    if BLACK in kinds:
        raise Unreadable("JPEG XL in CMYK cannot be read")
    if ALPHA in kinds:
        kinds.remove(ALPHA)
    return [CHANNEL_NAMES.get(kind, "extra channels") for kind in kinds if kind != SPOT_COLOUR]


def _colours(decoder: Coder, channels: int) -> tuple[bytes | None, Recolouring | None]:
    """The profile of the pixels that are handed on, and the way to them from the decoder's."""
    own, decoded = _profile(decoder, OF_FILE), _profile(decoder, OF_PIXELS)
    if not own or not decoded or own == decoded:
        return None if _is_srgb(decoder) else decoded, None
    try:
        Recolouring(decoded, own).applied(np.zeros((1, 1, channels), "f4"), np.dtype("f4"))
    except imagecodecs.CmsError:  # A profile need not say how to get to its colours.
        own = icc.of_code_points(icc.CodePoints(), grey=channels == 1)
    return own, Recolouring(decoded, own)


def _is_srgb(decoder: Coder) -> bool:
    found, srgb = ColourEncoding(), ColourEncoding()
    if decoder.status("GetColorAsEncodedProfile", OF_PIXELS, byref(found)):
        return False
    libjxl().JxlColorEncodingSetToSRGB(byref(srgb), is_grey := found.color_space == 1)
    names = ["color_space", "white_point", "transfer_function", *["primaries"] * (not is_grey)]
    return all(getattr(found, name) == getattr(srgb, name) for name in names)


def _profile(decoder: Coder, target: int) -> bytes | None:
    if decoder.status("GetICCProfileSize", target, byref(size := c_size_t())):
        return None
    decoder.call("GetColorAsICCProfile", target, *buffer(profile := bytearray(size.value)))
    return bytes(profile)


def _boxes(file: File, lost: list[str]) -> dict[bytes, bytes]:
    """The content of those with EXIF and XMP. The names of the others are added to `lost`."""
    contents = {}
    for box in boxes(file.peek, 0, file.size):
        kind = file.peek(box.start, 4) if box.kind == b"brob" else box.kind
        if kind in (b"Exif", b"xml ") and box.end - box.start <= LARGEST_BOX:
            with suppress(imagecodecs.BrotliError):
                data = box.content(file.peek)
                contents[kind] = (
                    data if kind == box.kind else bytes(imagecodecs.brotli_decode(data[4:], out=LARGEST_BOX))
                )
                continue
        lost += filter(None, [BOX_NAMES.get(kind, f"{kind.decode().strip()} box" if kind.isascii() else "unknown box")])
    return contents
