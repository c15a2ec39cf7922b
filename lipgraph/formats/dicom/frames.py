"""The frames of one file as a raster, however they are stored."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import uid

from lipgraph.formats.dicom.attributes import integer, text
from lipgraph.formats.dicom.encoded import EncodedFrames
from lipgraph.formats.dicom.inflating import opened
from lipgraph.formats.dicom.instance import DOUBLE_PIXELS, FLOAT_PIXELS, UNDEFINED_LENGTH, Instance, tags_from
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.base import Resources
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, require_memory
from lipgraph.io.raster import FlatRaster, Raster
from lipgraph.io.scratch import SequentialRaster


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


def _exactly(stream: Any, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError("its pixels end too soon")
    return data
