"""The Netpbm family: PBM, PGM and PPM, as text or binary, and their cousins PAM and PFM."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common.photo import PhotoSink
from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.metadata import Metadata
from lipgraph.io.orientation import BOTTOM_UP
from lipgraph.io.raster import FlatRaster
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

LONGEST_HEADER = 1 << 16
COMMENT = re.compile(rb"#[^\r\n]*")
NUMBER = rb"(?:\s|#[^\r\n]*+)++([-+.\deE]++)"
ONLY_FIRST = "only the first of its images is read"
UNENDED = "nothing follows its last number, which may be cut short"


class PackedBits(SequentialRaster):
    def __init__(self, file: File, offset: int, axes: Axes) -> None:
        super().__init__(axes, np.dtype("u1"), file.path)
        self.file, self.offset, self.stride = file, offset, -(-axes.length("X") // 8)
        file.require(offset + self.stride * axes.length("Y"))

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        for rect in self.bands():
            rows = self.file.read_rows(self.offset + rect.top * self.stride, rect.height, self.stride, self.stride)
            yield np.unpackbits(rows, axis=1, count=rect.width)


class Text(SequentialRaster):
    def __init__(self, file: File, offset: int, axes: Axes, dtype: np.dtype[Any], *, bits: bool) -> None:
        super().__init__(axes, dtype, file.path)
        self.file, self.offset, self.bits = file, offset, bits
        file.require(offset + self.nbytes // dtype.itemsize)

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        (rows_left, width), channels = self.axes.rect.shape, self.axes.channels
        waiting = np.empty(0, self.dtype)
        for text in self._texts():
            words, wanted = text.split(), rows_left * width * channels - len(waiting)
            if self.bits:
                numbers: Any = np.frombuffer(b"".join(words)[:wanted], np.uint8) - ord("0")
            else:
                numbers = list(map(int, words[:wanted]))
            waiting = np.concatenate([waiting, np.array(numbers, self.dtype)])
            if rows := min(rows_left, len(waiting) // (width * channels)):
                band, waiting = np.split(waiting, [rows * width * channels])
                rows_left -= rows
                yield band.reshape(rows, width, channels)

    def has_second_image(self) -> bool:
        return any(re.search(rb"P[1-7]\s", text) for text in self._texts())

    def may_be_cut(self, largest: int) -> bool:
        """Whether the file ends in a number that could go on. Many writers leave out the space that should follow."""
        last = re.search(rb"\s([1-9]\d*)\Z", self.file.peek(max(0, self.file.size - 8), 8))
        return last is not None and 10 * int(last[1]) <= largest

    def _texts(self) -> Iterator[bytes]:
        """The text without comments, in pieces that cut through no number."""
        rest = b""
        for piece in self.file.pieces(self.offset, self.file.size - self.offset):
            text = rest + piece
            line = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
            cut = line if b"#" in text[line:] else len(text if self.bits else text.rstrip(b"0123456789"))
            rest = text[cut:]
            yield COMMENT.sub(b"", text[:cut])
        yield COMMENT.sub(b"", rest)


def open_image(file: File) -> StoredImage:
    head = file.peek(0, LONGEST_HEADER)
    image = _image(file, head)
    if isinstance(image.raster, Text) and image.raster.has_second_image():
        image = image._replace(notes=(ONLY_FIRST,))
    if re.match(rb"P.(\s+\d+){0,2}\s*#|P7.*?\n#.*?ENDHDR", head, re.DOTALL):
        return image.carrying("comment")
    return image


def _image(file: File, head: bytes) -> StoredImage:
    kind = chr(head[1])
    if kind == "7":
        return _pam(file, head)
    header = re.match(rb"P." + NUMBER * (2 if kind in "14" else 3) + rb"(?:#[^\r\n]*)?\s", head)
    if not header:
        raise ValueError("its header does not give a width, a height and a greatest value")
    axes, offset = Axes.of_planes(1, int(header[2]), int(header[1]), 3 if kind in "36F" else 1), header.end()
    if kind in "14":
        bits = Text(file, offset, axes, np.dtype("u1"), bits=True) if kind == "1" else PackedBits(file, offset, axes)
        return StoredImage(bits, largest=1, inverted=True)
    if kind in "Ff":
        return _binary(file, offset, axes, np.dtype("<f4" if float(header[3]) < 0 else ">f4"))._replace(
            orientation=BOTTOM_UP
        )
    largest = int(header[3])
    if kind in "23":
        text = Text(file, offset, axes, _dtype(largest), bits=False)
        return StoredImage(text, largest=largest, notes=(UNENDED,) * text.may_be_cut(largest))
    return _binary(file, offset, axes, _dtype(largest))._replace(largest=largest)


def _pam(file: File, head: bytes) -> StoredImage:
    header, end, _ = head.partition(b"ENDHDR\n")
    fields = dict(re.findall(rb"^[ \t]*([A-Z]+)[ \t]+(\S+)", header, re.MULTILINE))
    height, width, channels, largest = (int(fields[key]) for key in (b"HEIGHT", b"WIDTH", b"DEPTH", b"MAXVAL"))
    kind = fields.get(b"TUPLTYPE", b"")
    return _binary(file, len(header + end), Axes.of_planes(1, height, width, channels), _dtype(largest))._replace(
        metadata=Metadata(rgb=kind.startswith(b"RGB")), largest=largest, alpha=-1 if kind.endswith(b"_ALPHA") else None
    )


def _binary(file: File, offset: int, axes: Axes, dtype: np.dtype[Any]) -> StoredImage:
    raster = FlatRaster(file, offset, axes, dtype)
    file.require(offset + raster.nbytes)
    more = re.match(rb"\s*P[1-7]\s", file.peek(offset + raster.nbytes, 8))
    return StoredImage(raster, notes=(ONLY_FIRST,) if more else ())


def _dtype(largest: int) -> np.dtype[Any]:
    if not 0 < largest < 65536:
        raise ValueError(f"its greatest value is {largest}: expected 1 to 65535")
    return np.dtype("u1" if largest < 256 else ">u2")


class NetpbmSink(PhotoSink):
    """Binary, at full depth. The suffix decides the kind, and .pnm is PGM or PPM as the image needs."""

    longest_side = 2**31 - 1

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        self.format = path.suffix[1:].upper()
        self.depths = ("float",) if self.format == "PFM" else ("8", "16")
        self.holds_alpha = self.format == "PAM"
        super().__init__(path, header, options)
        if self.format in ("PGM", "PBM") and header.channels != 1:
            raise self.refusal(f"{self.format} holds 1 channel, not {header.channels}: write .ppm instead")
        if self.format == "PBM":
            self.note("PBM holds only black and white, so the pixels are cut at mid-grey")

    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        stream.write(self._heading().encode())
        bands = list(self.header.rect.tiles(self.tiles.band_rows, self.header.width))
        step = -1 if self.format == "PFM" else 1
        for rect in bands[::step]:
            resources.poll()
            band = self.tiles.read(0, rect)[::step]
            if self.format == "PBM":
                band = np.packbits(band <= np.iinfo(self.dtype).max // 2, axis=1)
            elif self.format == "PPM":
                band = np.broadcast_to(band, (*rect.shape, 3))
            stream.write(band.astype(band.dtype.newbyteorder(">")).tobytes())

    def _heading(self) -> str:
        (height, width), is_grey = self.header.rect.shape, self.header.channels == 1
        if self.format == "PBM":
            return f"P4\n{width} {height}\n"
        if self.format == "PFM":
            return f"P{'f' if is_grey else 'F'}\n{width} {height}\n1.0\n"
        white = np.iinfo(self.dtype).max
        if self.format == "PAM":
            kind = ("GRAYSCALE" if is_grey else "RGB") + "_ALPHA" * self.has_alpha
            return (
                f"P7\nWIDTH {width}\nHEIGHT {height}\nDEPTH {self.samples}\nMAXVAL {white}\nTUPLTYPE {kind}\nENDHDR\n"
            )
        return f"P{5 if is_grey and self.format != 'PPM' else 6}\n{width} {height}\n{white}\n"
