"""The frames of one file as a raster, however they are stored. imagecodecs has the decoders that pydicom lacks."""

import struct
from array import array
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels.decoders.base import get_decoder

from lipgraph.formats.common import jpeg2000
from lipgraph.formats.dicom.attributes import integer, quietly, text
from lipgraph.formats.dicom.inflating import opened
from lipgraph.formats.dicom.instance import DOUBLE_PIXELS, FLOAT_PIXELS, UNDEFINED_LENGTH, Instance, tags_from
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_memory
from lipgraph.io.raster import FlatRaster, Raster
from lipgraph.io.scratch import SequentialRaster

JPEG_XL = ("1.2.840.10008.1.2.4.110", "1.2.840.10008.1.2.4.111", "1.2.840.10008.1.2.4.112")
ITEM, FRAME_STARTS = b"\xfe\xff\x00\xe0", (b"\xff\xd8\xff", b"\xff\x4f\xff\x51", b"\0\0\0\x0c", b"\xff\x0a")


class PackedFrames(Raster):
    """Uncompressed frames that are no plain array: single bits, halved chroma, swapped bytes, or deflated."""

    def __init__(self, instance: Instance, axes: Axes, dtype: np.dtype[Any]) -> None:
        super().__init__(axes, dtype, instance.path)
        assert instance.pixels
        dataset = instance.dataset
        self.grain, self.stored = axes.rect.shape, dtype
        self.offset, self.deflated_from = instance.pixels.offset, instance.deflated_from
        self.bits = 1 if integer(dataset, "BitsAllocated") == 1 else 8 * dtype.itemsize
        self.is_planar = axes.channels > 1 and integer(dataset, "PlanarConfiguration") == 1
        self.is_swapped = instance.syntax == uid.ExplicitVRBigEndian and instance.pixels.vr == "OW" and self.bits == 8
        says_halved = axes.channels == 3 and "422" in text(dataset, "PhotometricInterpretation")
        # A file that was decompressed often keeps the name of the colour model that its JPEG had.
        self.is_halved = says_halved and instance.pixels.length < self.nbytes
        self.frame_bits = axes.rect.area * (2 if self.is_halved else axes.channels) * self.bits

    @property
    def is_array(self) -> bool:
        return self.bits > 1 and not (self.is_halved or self.is_swapped)

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        with opened(self.paths[0], self.deflated_from) as stream:
            return self.frame(stream, plane)[rect.slices]

    def frame(self, stream: Any, plane: int) -> NDArray[Any]:
        word, skipped = divmod(plane * self.frame_bits, 16)
        stream.seek(self.offset + 2 * word)
        size = -(-(skipped + self.frame_bits) // 8)
        data = np.frombuffer(_exactly(stream, size + size % 2 * self.is_swapped), np.uint8)
        if self.is_swapped:
            data = data.view("u2").byteswap().view(np.uint8)
        if self.bits == 1:
            samples = np.unpackbits(data, bitorder="little")[skipped : skipped + self.frame_bits]
        else:
            samples = data[skipped // 8 : size].view(self.stored)
        samples, shape = samples.astype(self.dtype, copy=False), self.axes.rect.shape
        if self.is_halved:
            return samples.reshape(-1, 4)[:, [0, 2, 3, 1, 2, 3]].reshape(*shape, 3)
        return np.moveaxis(samples.reshape(-1, *shape), 0, 2) if self.is_planar else samples.reshape(*shape, -1)


class DeflatedFrames(SequentialRaster):
    def __init__(self, packed: PackedFrames) -> None:
        super().__init__(packed.axes, packed.dtype, *packed.paths)
        self.packed, self.grain = packed, packed.grain

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        """For a series, whose files have few frames each."""
        return self.packed.read(plane, rect)

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        packed, planes = self.packed, range(self.axes.planes)
        with opened(self.paths[0], packed.deflated_from) as stream:
            if packed.is_planar or not packed.is_array:
                require_memory(resources, 4 * self.nbytes // len(planes), name, "each frame must be decoded whole")
                yield from (packed.frame(stream, plane) for plane in planes)
                return
            stream.seek(packed.offset)
            for band in self.bands() * len(planes):
                data = _exactly(stream, band.area * self.pixel_bytes)
                yield np.frombuffer(data, packed.stored).reshape(*band.shape, -1)


class EncodedFrames(Raster):
    """Each frame is compressed on its own, in one fragment or several."""

    def __init__(self, instance: Instance, axes: Axes, dtype: np.dtype[Any]) -> None:
        super().__init__(axes, dtype, instance.path)
        assert instance.pixels
        dataset = instance.dataset
        self.file, self.offset, self.grain = File(instance.path), instance.pixels.offset, axes.rect.shape
        self.syntax, bits = str(instance.syntax), stored_bits(dataset, dtype)
        self.codec, self.model = _codec(instance.syntax, bits), colour_model(dataset)
        self.options = {
            "rows": axes.length("Y"),
            "columns": axes.length("X"),
            "samples_per_pixel": axes.channels,
            "number_of_frames": 1,
            "bits_allocated": 8 * dtype.itemsize,
            "bits_stored": bits,
            "pixel_representation": int(dtype.kind == "i"),
            "photometric_interpretation": self.model,
            "planar_configuration": 0,
        }

    @property
    def gives_rgb(self) -> bool:
        """Whether YCbCr frames come out as RGB. Files that were transcoded often keep their old colour model."""
        if self.codec == "jpeg2k_decode":
            return jpeg2000.gives_rgb(self.file.peek(int(self.fragments[0][0]) + 8, 4096))
        return self.codec == "jpegxl_decode" or not (self.codec or "PARTIAL" in self.model)

    @cached_property
    def fragments(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where each fragment's item starts and the last one ends, and the first fragment of each frame."""
        places, position = array("q"), self.offset
        while len(head := self.file.peek(position, 8)) == 8 and head[:4] == ITEM:
            places.append(position)
            self.file.require(position := position + 8 + struct.unpack("<I", head[4:])[0])
        edges, frames = np.array([*places[1:], position]), self.axes.planes
        firsts = np.arange(len(edges) - 1)
        if len(firsts) > frames and self.syntax != uid.RLELossless:
            firsts = self._frame_starts(edges)
        if len(firsts) < frames:
            raise EOFError(f"it has {len(firsts)} frames, and its header promises {frames}")
        return edges, np.append(firsts, len(edges) - 1)

    def _frame_starts(self, edges: NDArray[np.int64]) -> NDArray[np.int64]:
        """From the offset table if that is sound, or else by how a compressed frame begins."""
        table = self.file.peek(self.offset + 8, (edges[0] - self.offset - 8) // 4 * 4)
        listed = np.flatnonzero(np.isin(edges[:-1] - edges[0], np.frombuffer(table, "<u4")))
        if len(listed) >= self.axes.planes or self.axes.planes == 1:
            return np.union1d([0], listed)
        return np.flatnonzero([self.file.peek(edge + 8, 4).startswith(FRAME_STARTS) for edge in edges[:-1].tolist()])

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        edges, firsts = self.fragments
        own = edges[firsts[plane] : firsts[plane + 1] + 1].tolist()
        data = b"".join(self.file.peek(start + 8, end - start - 8) for start, end in pairwise(own))
        frame, expected = np.atleast_3d(self._decoded(data)), (*self.grain, self.axes.channels)
        if frame.shape != expected == (*frame.shape[1:], frame.shape[0]):
            frame = np.moveaxis(frame, 0, 2)
        if frame.shape != expected:
            raise ValueError(f"frame {plane + 1} decodes to the shape {frame.shape}, and its header says {expected}")
        return frame[rect.slices].astype(self.dtype, copy=False)

    def _decoded(self, data: bytes) -> NDArray[Any]:
        if self.codec:
            return getattr(imagecodecs, self.codec)(data)
        with quietly():
            decoder: Any = get_decoder(self.syntax)
            return decoder.as_array(encapsulate([data]), **self.options)[0]

    def close(self) -> None:
        self.file.close()


class LargeFrames(SequentialRaster):
    """Compressed frames that are too large to be decoded by several workers at once."""

    def __init__(self, encoded: EncodedFrames) -> None:
        super().__init__(encoded.axes, encoded.dtype, *encoded.paths)
        self.encoded = encoded

    def decode(self, resources: Resources, name: str) -> Iterator[NDArray[Any]]:
        # The decoders of JPEG 2000 and JPEG XL, and the conversion of colours, work in 32 bits.
        is_wide = self.encoded.codec in ("jpeg2k_decode", "jpegxl_decode") or self.axes.channels > 1
        per_pixel = 2 * self.pixel_bytes + 4 * self.axes.channels if is_wide else 4 * self.pixel_bytes
        require_memory(resources, per_pixel * self.axes.rect.area, name, "each of its frames must be decoded whole")
        yield from (self.encoded.read(plane, self.axes.rect) for plane in range(self.axes.planes))

    def close(self) -> None:
        self.encoded.close()


def open_frames(instance: Instance, letter: str = "Z") -> Raster:
    dataset, pixels = instance.dataset, instance.pixels
    if pixels is None or "Rows" not in dataset:
        raise Unreadable("the DICOM file has no pixel data: it is not an image, or it is cut off")
    dtype, samples = _dtype(instance), integer(dataset, "SamplesPerPixel") or 1
    shape = integer(dataset, "Rows"), integer(dataset, "Columns")
    if min(shape) < 1:
        raise Unreadable(f"the image is empty: its size is {shape[0]} x {shape[1]}")
    count = max(0, integer(dataset, "NumberOfFrames"))
    if pixels.length == UNDEFINED_LENGTH or instance.syntax not in uid.UncompressedTransferSyntaxes:
        encoded = EncodedFrames(instance, Axes.of_planes(count or 1, *shape, samples, letter), dtype)
        _ = encoded.fragments  # Listing them shows whether the file is cut off.
        return encoded
    if not count and "NumberOfFrames" in dataset:
        count = 8 * pixels.length // (shape[0] * shape[1] * samples * integer(dataset, "BitsAllocated"))
    return _native(instance, Axes.of_planes(count or 1, *shape, samples, letter), dtype)


def surplus_frames(instance: Instance, raster: Raster) -> int:
    """How many more whole frames the pixel data hold than the header counts."""
    assert instance.pixels
    if isinstance(raster, EncodedFrames):
        return len(raster.fragments[1]) - 1 - raster.axes.planes
    return max(0, (instance.pixels.length - raster.nbytes - raster.nbytes % 2) * raster.axes.planes // raster.nbytes)


def tags_after_pixels(instance: Instance, raster: Raster) -> list[int]:
    assert instance.pixels
    if isinstance(raster, EncodedFrames):
        return tags_from(instance, int(raster.fragments[0][-1]) + 8)
    return tags_from(instance, instance.pixels.offset + instance.pixels.length)


def colour_model(dataset: Any) -> str:
    model = text(dataset, "PhotometricInterpretation").upper()
    if integer(dataset, "SamplesPerPixel") < 3:
        return model if model in ("MONOCHROME1", "PALETTE COLOR") else "MONOCHROME2"
    return "RGB" if not model or model.startswith("MONOCHROME") else model


def stored_bits(dataset: Any, dtype: np.dtype[Any]) -> int:
    allocated = integer(dataset, "BitsAllocated") or 8 * dtype.itemsize
    return bits if dtype.kind != "f" and 0 < (bits := integer(dataset, "BitsStored")) < allocated else allocated


def _native(instance: Instance, axes: Axes, dtype: np.dtype[Any]) -> Raster:
    assert instance.pixels
    packed, file = PackedFrames(instance, axes, dtype), File(instance.path)
    size = -(-axes.planes * packed.frame_bits // 8)
    if size > instance.pixels.length:
        raise EOFError(f"it has {instance.pixels.length} bytes of pixels, and its header promises {size}")
    if instance.deflated_from is not None:
        return DeflatedFrames(packed)
    file.require(packed.offset + size)
    if not packed.is_array:
        return packed
    if packed.is_planar:
        axes = Axes.sized({letter: axes.length(letter) for letter in axes.letters.replace("YXS", "SYX")})
    return FlatRaster(file, packed.offset, axes, dtype)


def _dtype(instance: Instance) -> np.dtype[Any]:
    assert instance.pixels
    order = ">" if instance.syntax == uid.ExplicitVRBigEndian else "<"
    if size := {FLOAT_PIXELS: 4, DOUBLE_PIXELS: 8}.get(instance.pixels.tag):
        return np.dtype(f"{order}f{size}")
    bits = integer(instance.dataset, "BitsAllocated")
    is_encoded = instance.pixels.length == UNDEFINED_LENGTH
    if bits not in (1, 8, 16, 32, 64) and not (is_encoded and 1 < bits < 16):
        raise Unreadable(f"it allocates {bits} bits to a sample: expected 1, 8, 16, 32 or 64")
    is_signed = bits > 1 and integer(instance.dataset, "PixelRepresentation") == 1
    return np.dtype(f"{order}{'i' if is_signed else 'u'}{-(-bits // 8)}")


def _codec(syntax: uid.UID, bits: int) -> str:
    """The function of imagecodecs, or nothing where pydicom can do it alone."""
    if syntax in uid.JPEG2000TransferSyntaxes:
        return "jpeg2k_decode"
    if syntax in uid.JPEGLSTransferSyntaxes:
        return "jpegls_decode"
    if syntax in JPEG_XL:
        return "jpegxl_decode"
    if syntax not in (*uid.JPEGTransferSyntaxes, uid.RLELossless):
        raise Unreadable(f"its transfer syntax, {syntax.name}, is not supported")
    is_deep = syntax == uid.JPEGExtended12Bit and bits > 8
    return "jpeg_decode" if is_deep or syntax in (uid.JPEGLossless, uid.JPEGLosslessSV1) else ""


def _exactly(stream: Any, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError("its pixels end too soon")
    return data
