"""One DICOM file: its attributes, what it says of each frame, and where its pixels lie. No pixel is read."""

import io
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydicom import filereader, uid

from lipgraph.formats.dicom.attributes import integer, item, number, numbers, text
from lipgraph.formats.dicom.inflating import Inflated, opened
from lipgraph.io.base import Rescale
from lipgraph.io.disk import PIECE
from lipgraph.io.faults import require_to_open

PER_FRAME_GROUPS, FLOAT_PIXELS, DOUBLE_PIXELS, PIXELS = 0x52009230, 0x7FE00008, 0x7FE00009, 0x7FE00010
UNDEFINED_LENGTH = 0xFFFFFFFF
FRAME_BYTES = 800
"""What is held of a frame that has a description of its own, until its image is put together."""
_STOPS = (PER_FRAME_GROUPS, FLOAT_PIXELS, DOUBLE_PIXELS, PIXELS)
_BROKEN = (OSError, EOFError, ValueError, NotImplementedError, struct.error, zlib.error)


class Frame(NamedTuple):
    """Lengths are in millimetres. What the file does not say is empty."""

    position: tuple[float, ...] = ()
    """Of the first pixel's centre, along the patient's left, back and head."""
    orientation: tuple[float, ...] = ()
    """The direction of a row, and that of a column."""
    spacing: tuple[float, ...] = ()
    """Between rows, and between columns."""
    thickness: float | None = None
    slice_step: float | None = None
    rescale: Rescale | None = None
    corner: tuple[float, ...] = ()
    """A tile's row and column in its slide, counted from 1."""
    focus: float | None = None
    optical_path: str = ""
    """Or, in a segmentation, the segment."""


class PixelElement(NamedTuple):
    tag: int
    vr: str
    offset: int
    """Of its value: in the inflated data set, if that is deflated."""
    length: int


class Instance(NamedTuple):
    path: Path
    dataset: Any
    """Without the pixels and the per-frame functional groups."""
    syntax: uid.UID
    deflated_from: int | None
    pixels: PixelElement | None
    common: Frame
    own_frames: list[Frame]
    """Empty unless the frames are described one by one."""

    def frames(self, count: int) -> list[Frame]:
        return self.own_frames[:count] + [self.common] * (count - len(self.own_frames))


def read_instance(path: Path) -> Instance:
    """Call it `quietly`, like all that looks into its data set."""
    with path.open("rb") as file:
        filereader.read_preamble(file, force=True)
        meta = filereader.read_dataset(file, False, True, stop_when=lambda tag, *_: tag.group != 2)
        if text(meta, "TransferSyntaxUID") != uid.DeflatedExplicitVRLittleEndian:
            _skip_command_set(file)
        syntax = uid.UID(text(meta, "TransferSyntaxUID") or _guessed_syntax(file))
        start = file.tell() if syntax == uid.DeflatedExplicitVRLittleEndian else None
        stream = file if start is None else Inflated(file, start)
        parser = _Parser(stream, syntax == uid.ImplicitVRLittleEndian, syntax != uid.ExplicitVRBigEndian)
        dataset = parser.attributes()
        common = _frame(item(dataset, "SharedFunctionalGroupsSequence"), _plain_frame(dataset))
        frames = []
        if parser.next and parser.next.tag == PER_FRAME_GROUPS:
            require_to_open(FRAME_BYTES * integer(dataset, "NumberOfFrames"), "its frames are described one by one")
            frames = [_frame(groups, common) for groups in parser.items()]
            dataset.update(parser.attributes())
        pixels = parser.next
    if "SOPClassUID" not in dataset and (kind := text(meta, "MediaStorageSOPClassUID")):
        dataset.SOPClassUID = kind
    return Instance(path, dataset, syntax, start, pixels, common, frames or _dose_frames(dataset, common))


def tags_from(instance: Instance, offset: int) -> list[int]:
    """Of the elements from here on, up to the first bytes that are none. Their values are passed over."""
    tags: list[int] = []
    little = instance.syntax != uid.ExplicitVRBigEndian

    def stops(tag: int, vr: str | None, length: int) -> bool:
        if not (is_out_of_order := tag <= max(tags, default=PIXELS) or tag >> 16 == 0xFFFF):
            tags.append(int(tag))
        return is_out_of_order

    with opened(instance.path, instance.deflated_from) as stream, suppress(*_BROKEN):
        stream.seek(offset)
        implicit = bool(instance.dataset.original_encoding[0])
        deque(filereader.data_element_generator(stream, implicit, little, stops, defer_size=0), maxlen=0)
    return tags


def _skip_command_set(file: Any) -> None:
    """Some receivers store the network message's own elements, which are implicit whatever the transfer syntax."""
    group = file.read(2)
    file.seek(-len(group), io.SEEK_CUR)
    if group == b"\0\0":
        filereader.read_dataset(file, True, True, stop_when=lambda tag, *_: tag.group != 0)


def _guessed_syntax(file: Any) -> str:
    head = file.read(6)
    file.seek(-len(head), io.SEEK_CUR)
    if not (head[4:].isalpha() and head[4:].isupper()):
        return uid.ImplicitVRLittleEndian
    return uid.ExplicitVRBigEndian if head[0] < head[1] else uid.ExplicitVRLittleEndian


class _Parser:
    """Stops before the two things that grow with the image: the per-frame groups, and the pixels."""

    def __init__(self, stream: Any, implicit: bool, little: bool) -> None:
        self._stream, self._implicit, self._little = stream, implicit, little
        self.next: PixelElement | None = None
        self._held = 0

    def attributes(self) -> Any:
        """Those up to the next stop. Large private values are passed over."""
        dataset = self._stretch()
        while self.next and self.next.tag not in _STOPS:
            dataset.add_new(self.next.tag, "UN", b"")
            self._stream.seek(self.next.offset + self.next.length)
            dataset.update(self._stretch())
        return dataset

    def items(self) -> Iterator[Any]:
        """Those of the sequence that is next, one at a time: a slide has a million."""
        assert self.next
        _, vr, start, length = self.next
        self._stream.seek(start)
        implicit, encoding = self._implicit or vr == "UN", "iso8859"
        if length == UNDEFINED_LENGTH:
            while (found := filereader.read_sequence_item(self._stream, implicit, self._little, encoding)) is not None:
                yield found
            return
        with suppress(OSError, ValueError, struct.error):
            while self._stream.tell() < start + length:
                yield filereader.read_sequence_item(self._stream, implicit, self._little, encoding) or {}
        self._stream.seek(start + length)

    def _stretch(self) -> Any:
        self.next = None
        dataset = filereader.read_dataset(self._stream, self._implicit, self._little, stop_when=self._stops)
        self._implicit = bool(dataset.original_encoding[0])
        return dataset

    def _stops(self, tag: int, vr: str | None, length: int) -> bool:
        if stops := tag in _STOPS or (bool(tag >> 16 & 1) and PIECE < length < UNDEFINED_LENGTH):
            self.next = PixelElement(int(tag), vr or "OW", self._stream.tell(), length)
        elif length < UNDEFINED_LENGTH:
            self._held += length
            require_to_open(2 * self._held, "its attributes are read whole")
        return stops


def _plain_frame(dataset: Any) -> Frame:
    keywords = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing", "ImagePlanePixelSpacing")
    dose = number(dataset, "DoseGridScaling")
    return Frame(
        numbers(dataset, "ImagePositionPatient", 3),
        numbers(dataset, "ImageOrientationPatient", 6),
        next(filter(None, (_spacing(dataset, keyword) for keyword in keywords)), ()),
        number(dataset, "SliceThickness"),
        number(dataset, "SpacingBetweenSlices"),
        _rescale(dataset) or (Rescale(dose) if dose else None),
    )


def _frame(groups: Any, common: Frame) -> Frame:
    """What functional groups say, and else what holds for all frames."""
    measures, tile = item(groups, "PixelMeasuresSequence"), item(groups, "PlanePositionSlideSequence")
    corner = [numbers(tile, f"{side}PositionInTotalImagePixelMatrix", 1) for side in ("Row", "Column")]
    own = Frame(
        numbers(item(groups, "PlanePositionSequence"), "ImagePositionPatient", 3),
        numbers(item(groups, "PlaneOrientationSequence"), "ImageOrientationPatient", 6),
        _spacing(measures, "PixelSpacing")
        or _spacing(item(groups, "FramePixelDataPropertiesSequence"), "ImagerPixelSpacing"),
        number(measures, "SliceThickness"),
        number(measures, "SpacingBetweenSlices"),
        _rescale(item(groups, "PixelValueTransformationSequence")),
        corner[0] + corner[1] if all(corner) else (),
        number(tile, "ZOffsetInSlideCoordinateSystem"),
        text(item(groups, "OpticalPathIdentificationSequence"), "OpticalPathIdentifier")
        or text(item(groups, "SegmentIdentificationSequence"), "ReferencedSegmentNumber"),
    )
    return Frame._make(shared if value in (None, (), "") else value for value, shared in zip(own, common, strict=True))


def _dose_frames(dataset: Any, common: Frame) -> list[Frame]:
    """A dose grid gives each frame's distance from the first."""
    offsets = numbers(dataset, "GridFrameOffsetVector", integer(dataset, "NumberOfFrames"))
    if not (offsets and common.position and common.orientation):
        return []
    normal = np.cross(common.orientation[:3], common.orientation[3:])
    places = common.position + np.outer(np.subtract(offsets, offsets[0]), normal)
    return [common._replace(position=tuple(place)) for place in places.tolist()]


def _spacing(owner: Any, keyword: str) -> tuple[float, ...]:
    return found if min(found := numbers(owner, keyword, 2), default=0) > 0 else ()


def _rescale(owner: Any) -> Rescale | None:
    slope, intercept = number(owner, "RescaleSlope"), number(owner, "RescaleIntercept")
    return None if slope is None and intercept is None else Rescale(slope or 1.0, intercept or 0.0)
