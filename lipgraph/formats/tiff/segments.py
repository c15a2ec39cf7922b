"""From the bytes of a strip or a tile to its samples. A segment that yields too few is an error, and surplus is not."""

import zlib
from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, TIFF

from lipgraph.formats.common import jpeg2000, streams
from lipgraph.formats.tiff import libtiff, tags
from lipgraph.formats.tiff.layout import Layout
from lipgraph.formats.tiff.tags import Compression, Photometric
from lipgraph.io import colour
from lipgraph.io.faults import Unreadable

STREAMS: dict[int, Callable[[streams.Pieces], streams.Pieces]] = {
    Compression.DEFLATE: streams.from_deflate,
    Compression.OLD_DEFLATE: streams.from_deflate,
    Compression.LZMA: streams.from_lzma,
    Compression.LZW: streams.from_lzw,
    Compression.PACKBITS: streams.from_packbits,
    Compression.ZSTD: streams.from_zstd,
}
JPEG_END, FAX_END = b"\xff\xd9", "000000000001" * 2

Shape = tuple[int, int]


def check(layout: Layout) -> None:
    code = layout.compression
    if code != Compression.NONE and code not in tags.FAX and code not in TIFF.DECOMPRESSORS:
        name = next((each.name for each in COMPRESSION if each == code), code)
        raise Unreadable(f"its compression, {name}, is not supported")
    if layout.is_subsampled and holds_bytes(layout) and (layout.is_planar or layout.predictor != 1):
        raise Unreadable("subsampled YCbCr in separate planes or with a predictor is not supported")
    if layout.predictor != 1 and holds_bytes(layout) and layout.predictor not in TIFF.UNPREDICTORS:
        raise Unreadable(f"its predictor, {layout.predictor}, is not supported")


def holds_bytes(layout: Layout) -> bool:
    """Whether its codec gives the bytes of uncompressed rows, not a picture."""
    code = layout.compression
    return code not in TIFF.IMAGE_COMPRESSIONS and code not in tags.FAX and code != Compression.LERC


def decoded(layout: Layout, data: bytes, index: int, inside: Shape, z: int) -> NDArray[Any]:
    """A slice of a segment as Y x X x samples, covering at least the part of it that lies `inside` the page."""
    if not holds_bytes(layout):
        return _fitted(layout, _picture(layout, data, index, inside), inside, z)
    if layout.is_subsampled:
        return _upsampled(layout, data, inside)
    found, (rows, columns) = decompressor(layout)(data), inside
    if layout.cell_depth == 1 and columns < layout.cell[1] and len(found) == rows * layout.bytes_across(columns):
        return unpacked(layout, found, columns)  # Some writers crop the tiles at the edge.
    start = z * layout.cell[0] * layout.row_bytes
    return unpacked(layout, exactly(found[start:], rows * layout.row_bytes), layout.cell[1])


def exactly(data: bytes, size: int) -> bytes:
    if len(data) < size:
        raise ValueError(f"a strip or tile gives {len(data)} bytes where {size} are needed")
    return data[:size]


def decompressor(layout: Layout) -> Callable[[bytes], bytes]:
    """It gives no more than a whole segment. Millions of strips may pass through it."""
    if layout.compression == Compression.NONE:
        return partial(in_bit_order, layout) if layout.is_bit_reversed else bytes
    decode, is_reversed = TIFF.DECOMPRESSORS[layout.compression], layout.is_bit_reversed
    size = layout.cell_depth * layout.cell[0] * layout.row_bytes
    if layout.is_subsampled:
        size = 3 * (layout.cell[0] + 4) * (layout.cell[1] + 4) * layout.dtype.itemsize
    is_tiny_deflate = size <= 256 and STREAMS.get(layout.compression) is streams.from_deflate

    def decompressed(data: bytes) -> bytes:
        data = in_bit_order(layout, data) if is_reversed else data
        try:
            # zlib starts much faster, and so short a stream cannot grow to much.
            return (
                zlib.decompress(data)[:size] if is_tiny_deflate and len(data) < 512 else bytes(decode(data, out=size))
            )
        except (RuntimeError, ValueError, zlib.error):
            if layout.compression not in STREAMS:
                raise
            return _without_surplus(layout, data, size)

    return decompressed


def _without_surplus(layout: Layout, data: bytes, size: int) -> bytes:
    """The start of a stream that holds more. Damage may look the same, so the rest must be sound too."""
    stream = STREAMS[layout.compression]
    if stream is not streams.from_deflate:
        return next(streams.regrouped(stream(iter([data])), [size]))
    inflater = zlib.decompressobj()
    kept, surplus = inflater.decompress(data, size), 0
    while not inflater.eof and (more := inflater.decompress(inflater.unconsumed_tail, 1 << 20)):
        surplus += len(more)
    if surplus and not inflater.eof:
        raise ValueError("a strip or tile runs on without an end")
    return kept


def in_bit_order(layout: Layout, data: bytes) -> bytes:
    """Stored bytes with their most significant bit first."""
    return bytes(imagecodecs.bitorder_decode(data)) if layout.is_bit_reversed else data


def unpacked(layout: Layout, data: bytes, width: int) -> NDArray[Any]:
    """The samples in whole rows of this width, given their decompressed bytes."""
    dtype, bits = layout.dtype, layout.bits
    if not isinstance(bits, int):
        words = np.frombuffer(data, "<u2")[:, None]
        flat = np.rint((words >> [11, 5, 0] & [31, 63, 31]) * (255 / np.array([31, 63, 31]))).astype(dtype)
    elif bits == 8 * dtype.itemsize:
        flat = np.frombuffer(data, dtype if layout.predictor == 3 or layout.predictor > 34893 else layout.stored)
        flat = flat.astype(dtype, copy=layout.predictor != 1)
    elif dtype.kind == "f":
        flat = imagecodecs.float24_decode(data, byteorder="<" if layout.order == "<" else ">")
    else:
        flat = imagecodecs.packints_decode(data, dtype, bits, runlen=width * layout.cell_samples)
    rows = flat.reshape(-1, width, layout.cell_samples)
    if layout.predictor == 1:
        return rows
    coded = rows.view(f"u{dtype.itemsize}") if layout.predictor == 2 else rows  # Even floats differ as integers.
    return TIFF.UNPREDICTORS[layout.predictor](coded, axis=-2, out=coded).view(dtype)


def _upsampled(layout: Layout, data: bytes, inside: Shape) -> NDArray[Any]:
    across, down = layout.subsampling
    shape = -(-inside[0] // down), -(-layout.cell[1] // across), down * across + 2
    data = exactly(decompressor(layout)(data), prod(shape) * layout.dtype.itemsize)
    blocks = np.frombuffer(data, layout.stored).reshape(shape)
    luma = blocks[..., :-2].reshape(*shape[:2], down, across).swapaxes(1, 2).reshape(shape[0] * down, -1)
    return np.dstack([luma, blocks[..., -2:].repeat(down, axis=0).repeat(across, axis=1)])


def _fitted(layout: Layout, picture: NDArray[Any], inside: Shape, z: int) -> NDArray[Any]:
    if picture.size == layout.cell_depth * prod(layout.cell) * layout.cell_samples:
        return picture.reshape(layout.cell_depth, *layout.cell, -1)[z]
    picture = np.atleast_3d(picture)
    if picture.shape[0] < inside[0] or picture.shape[1] < inside[1] or picture.shape[2:] != (layout.cell_samples,):
        wanted = (*inside, layout.cell_samples)
        raise ValueError(f"a strip or tile gives samples of shape {picture.shape} where {wanted} are needed")
    return picture


def _picture(layout: Layout, data: bytes, index: int, inside: Shape) -> NDArray[Any]:
    code, shape = layout.compression, layout.cell if layout.is_tiled else inside
    if layout.decode:
        return layout.decode(data, index)[0]
    if code in tags.FAX:
        data, decode = in_bit_order(layout, data), partial(libtiff.fax, layout, shape)
        is_ended = code != Compression.FAX_4 or FAX_END in f"{int.from_bytes(data.rstrip(bytes(1))[-8:]):064b}"
        return decode(data) if is_ended else _unless_short(decode, data, b"\x36\xdb")
    if code in tags.JPEG:
        decode = partial(_jpeg, layout, shape)
        is_ended = bool(layout.jpeg_header) or data.rfind(JPEG_END) > data.rfind(b"\xff\xda")
        return decode(data) if is_ended else _unless_short(lambda more: decode(more + JPEG_END), data, b"\x55")
    if code in tags.JPEG_2000:
        return _jpeg_2000(layout, data)
    if code == Compression.LERC:
        return _lerc(layout, data)
    if code == Compression.WEBP:
        picture = imagecodecs.webp_decode(data, hasalpha=layout.samples == 4)
        # Given one band, libtiff fills the start of a colour picture with its samples.
        return picture.ravel()[: prod(picture.shape[:2])].reshape(picture.shape[:2]) if layout.is_planar else picture
    return TIFF.DECOMPRESSORS[code](data)


def _unless_short(decode: Callable[[bytes], NDArray[Any]], data: bytes, filler: bytes) -> NDArray[Any]:
    """For a stream that lacks its end mark, whose decoder makes up what is missing: then what follows it matters."""
    picture = decode(data)
    if not np.array_equal(picture, decode(data + filler * 64)):
        raise ValueError("the coded pixels of a strip or tile run out")
    return picture


def _jpeg(layout: Layout, shape: Shape, data: bytes) -> NDArray[Any]:
    """The stream's own markers rarely say what it holds, and libjpeg would guess."""
    coded = wanted = None
    if layout.cell_samples == 3:
        is_ycbcr = layout.photometric == Photometric.YCBCR or _looks_like_ycbcr(layout.jpeg_header or data)
        coded, wanted = None if is_ycbcr else "RGB", "RGB"
    elif layout.cell_samples == 4:
        wanted = "CMYK"
    tables, header = layout.jpeg_tables, layout.jpeg_header
    return imagecodecs.jpeg_decode(
        data,
        bitspersample=int(np.max(layout.bits)),
        tables=tables,
        header=header,
        colorspace=coded,
        outcolorspace=wanted,
        shape=shape,
    )


def _looks_like_ycbcr(stream: bytes) -> bool:
    """JFIF is never RGB, nor is a stream whose components are sampled unequally. Scanners call both so."""
    at = 2
    while stream[at : at + 1] == b"\xff" and stream[at + 1 : at + 2] != b"\xda":
        if stream[at + 4 : at + 9] == b"JFIF\0":
            return True
        if stream[at + 1 : at + 2] in (b"\xc0", b"\xc1", b"\xc2"):
            return len(set(stream[at + 11 : at + 18 : 3])) > 1
        at += 2 + int.from_bytes(stream[at + 2 : at + 4])
    return False


def _jpeg_2000(layout: Layout, data: bytes) -> NDArray[Any]:
    picture = imagecodecs.jpeg2k_decode(jpeg2000.with_end_marker(data))
    is_ycbcr = layout.compression == Compression.APERIO_YCBCR or layout.photometric == Photometric.YCBCR
    if not (is_ycbcr and layout.cell_samples == 3 and data.startswith(jpeg2000.START)) or jpeg2000.gives_rgb(data):
        return picture
    return colour.from_ycbcr(2 ** (data[42] + 1) - 1, picture)


def _lerc(layout: Layout, data: bytes) -> NDArray[Any]:
    """Its masks stand for NaN, or for an alpha that is either clear or opaque."""
    values, masks = imagecodecs.lerc_decode(data, masks=True)
    if masks is not None and masks.ndim == 3:  # Bands that have masks of their own are stored one after another.
        values, masks = np.moveaxis(values, 0, -1), np.moveaxis(masks, 0, -1)
    values, valid = np.atleast_3d(values), np.atleast_3d(True if masks is None else masks)
    if masks is not None:
        values = np.where(valid, values, values.dtype.type(np.nan if values.dtype.kind == "f" else 0))
    if values.shape[2] == layout.cell_samples - 1 and values.dtype == np.uint8:
        return np.dstack([values, np.broadcast_to(valid[..., 0], values.shape[:2]) * np.uint8(255)])
    return values if layout.stored.isnative else values.byteswap()  # It is given the samples in the file's byte order.
