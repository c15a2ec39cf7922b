"""DICOM output: one derived image, or a local folder of slices if the input was a folder."""

import shutil
import struct
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, FileMetaDataset, dcmwrite, uid

from lipgraph.formats.common import affine
from lipgraph.formats.dicom import contents, derived, folder
from lipgraph.formats.dicom.attributes import integer, quietly
from lipgraph.formats.dicom.instance import Frame, read_instance
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.base import Depth, Header, Pixels, Resources, WriteOptions
from lipgraph.io.faults import blame
from lipgraph.io.flat_sink import FlatSink
from lipgraph.io.url import as_url

LONGEST_SIDE, MOST_BYTES = 65535, 2**32 - 2
HEADER_BYTES = 1 << 14


class DicomSink(FlatSink):
    """The pixels go to a plain file first, and from there behind their attributes."""

    format = "DICOM"
    file_name = "pixels"
    depths: tuple[Depth, ...] = ("8", "16")

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        if header.channels == 3:
            self.format, self.depths = "colour DICOM", ("8",)
        super().__init__(path, header, options)
        self.origin: contents.Origin | None = self.metadata.attached(contents.KEY)
        self.is_series = bool(self.origin and self.origin.is_series)
        if self.is_series and as_url(path):
            self.is_series = False
            self.note("it is one file with a frame for each slice, since a folder cannot be uploaded in one step")
        self.frames_per_file = 1 if self.is_series else header.planes
        if self.has_alpha:
            self.has_alpha = False
            self.note("DICOM has no alpha, so fully transparent pixels become black and the others opaque")
        if header.channels == 3:
            self.do_without_nodata(alpha=False)
        self.axes = Axes("ZYXS", (header.planes, header.height, header.width, header.channels))
        self.frame_bytes = header.rect.area * header.channels * self.dtype.itemsize
        self._check()
        self.size = header.planes * (2 * self.frame_bytes + HEADER_BYTES)
        self.keeps = self._kept()
        if not self.is_series and sum(length > 1 for _, length in header.stack) > 1:
            self.note(f"its frames run along one axis, which joins {' and '.join(dict(header.stack))}")

    def write(self, plane: int, rect: Rect, pixels: Pixels) -> None:
        super().write(plane, rect, pixels._replace(alpha=None))

    def finish(self, resources: Resources) -> Path:
        result, size = self.file.path.with_name("result"), self.frames_per_file * self.frame_bytes
        if self.is_series:
            shutil.rmtree(result, ignore_errors=True)
            result.mkdir()
        with quietly():
            for index, dataset in enumerate(self._datasets()):
                with (result / folder.SLICE_NAME.format(index + 1) if self.is_series else result).open("wb") as stream:
                    _write_attributes(stream, dataset, size)
                    for piece in self.file.pieces(index * size, size):
                        resources.poll()
                        stream.write(piece)
                    stream.write(bytes(size % 2))
        return result

    def _check(self) -> None:
        header = self.header
        if header.channels not in (1, 3):
            raise self.refusal(f"DICOM holds grey or RGB, not {header.channels} channels: choose some with --bands")
        if max(header.rect.shape) > LONGEST_SIDE or self.frames_per_file * self.frame_bytes > MOST_BYTES:
            raise self.refusal(f"a DICOM image holds {LONGEST_SIDE} pixels a side and 4 GB: write .tif or .ome.zarr")

    def _kept(self) -> frozenset[str]:
        metadata = self.metadata
        kept = {contents.KEY, "dicom window", "dicom geometry", affine.KEY}
        known = {*affine.pixel_size(metadata), *"T" * bool(self._interval)}
        if all(step.axis in known for step in metadata.spacing):
            kept.add("spacing")
        if "X" in known or (metadata.resolution and not metadata.resolution.unit):
            kept.add("resolution")
        if metadata.attached(affine.KEY):
            kept.add("position")
        if self.header.channels == 3:
            kept.add("icc")
        if self.frames_per_file == 1 and self.origin and not any(frame for _, frame in self.origin.planes):
            kept.add(contents.OVERLAYS)
        return frozenset(kept)

    @property
    def _interval(self) -> float:
        """Between the frames of a film, in milliseconds."""
        is_film = [letter for letter, length in self.header.stack if length > 1] == ["T"] and not self.is_series
        return 1000 * affine.in_units(self.metadata.spacing, affine.SECONDS).get("T", 0) * is_film

    def _datasets(self) -> Iterator[Any]:
        derivation, header = None, self.header
        recipe = None if self.is_series else (self.dtype.str, str(header.channels))
        for index, (source, source_frame, frames) in enumerate(self._sources()):
            derivation = derivation or derived.Derivation.of(source, header.history, recipe=recipe)
            number = index + 1 if self.is_series else integer(source, "InstanceNumber", 1)
            dataset = derived.derived(source, derivation, number)
            derived.add_source(dataset, source, source_frame)
            derived.add_pixel_description(dataset, (len(frames), *self.axes.shape[1:]), self.dtype, self.nodata)
            if len(frames) == 1:
                derived.add_frame(dataset, source, frames[0], derivation)
            else:
                derived.add_frames(dataset, source, frames, derivation, self._interval)
            if contents.OVERLAYS in self.keeps:
                derived.add_overlays(dataset, source)
            if self.metadata.icc and "icc" in self.keeps:
                dataset.ICCProfile = self.metadata.icc
            if (aspect := self.metadata.resolution) and not aspect.unit and aspect.x != aspect.y:
                ratio = Fraction(aspect.x / aspect.y).limit_denominator(10000)
                dataset.PixelAspectRatio = [ratio.numerator, ratio.denominator]
            yield dataset

    def _sources(self) -> Iterator[tuple[Any, int | None, list[Frame]]]:
        """For each file: the attributes of its source, which frame of that it is if only one, and its geometry."""
        if self.origin is None:
            yield Dataset(), None, list(self._frames_from_metadata())
            return
        read = lru_cache(1)(read_instance)

        def slice_of(path: Path, index: int) -> tuple[Any, int, list[Frame]]:
            with blame(str(path)):
                source = read(path)
            return source.dataset, index, source.frames(index + 1)[index:]

        if self.is_series:
            yield from starmap(slice_of, self.origin.planes)
            return
        with blame(str(path := self.origin.planes[0][0])):
            first = read(path)
        if self.origin.is_series:
            yield first.dataset, None, [slice_of(*plane)[2][0] for plane in self.origin.planes]
        else:
            yield first.dataset, None, first.frames(self.header.planes)

    def _frames_from_metadata(self) -> Iterator[Frame]:
        sizes, stack = affine.pixel_size(self.metadata), Axes.of_output(self.header, 1)
        if (placed := self.metadata.attached(affine.KEY)) is None:
            spacing = (sizes["Y"], sizes["X"]) if sizes.keys() >= {"X", "Y"} else ()
            yield from [Frame(spacing=spacing, slice_step=sizes.get("Z"))] * self.header.planes
            return
        matrix = (affine.LPS_TO_RAS @ placed)[:3]
        across, down, step = np.linalg.norm(matrix[:, :3], axis=0).tolist()
        orientation = (*matrix[:, 0] / across, *matrix[:, 1] / down)
        for plane in range(self.header.planes):
            position = matrix @ (0, 0, stack.position(plane).get("Z", 0), 1)
            yield Frame(tuple(position), orientation, (down, across), step, step)


def _write_attributes(stream: Any, dataset: Any, pixel_bytes: int) -> None:
    """All up to the value of Pixel Data."""
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.file_meta.ImplementationClassUID = folder.IMPLEMENTATION
    dataset.file_meta.ImplementationVersionName = derived.MAKER.upper()
    dcmwrite(stream, dataset, enforce_file_format=True)
    vr = b"OB" if dataset.BitsAllocated == 8 else b"OW"
    stream.write(struct.pack("<HH2s2xI", 0x7FE0, 0x0010, vr, pixel_bytes + pixel_bytes % 2))
