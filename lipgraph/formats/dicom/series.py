"""A folder of DICOM files. Each series in it is one volume on one scale, with its slices in order of position."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lipgraph.formats.dicom import contents, geometry
from lipgraph.formats.dicom.attributes import integer, quietly, text, values
from lipgraph.formats.dicom.codes import Codes, coded_image, codes_of
from lipgraph.formats.dicom.folder import files_in, is_dicom
from lipgraph.formats.dicom.frames import open_frames, tags_after_pixels
from lipgraph.formats.dicom.instance import Frame, Instance, read_instance
from lipgraph.formats.dicom.joining import Joined
from lipgraph.formats.dicom.reader import described, rescale_notes
from lipgraph.formats.dicom.slide import open_slide, slide_size
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, blame
from lipgraph.io.metadata import Attachment
from lipgraph.io.raster import Raster
from lipgraph.io.stored import StoredImage

_ORDER = ("TemporalPositionIdentifier", "EchoNumbers", "InstanceNumber")
"""Of the slices that lie in one place."""


class Slice(NamedTuple):
    """What is remembered of a frame. The data sets of a long series would not fit in memory."""

    raster: Raster
    index: int  # type: ignore[assignment]
    frame: Frame
    codes: Codes
    order: tuple[int, ...]
    identity: str


class _Stack:
    """The files of a series whose frames have one size and one direction."""

    def __init__(self, instance: Instance) -> None:
        self.first, self.slide = instance.path, slide_size(instance)
        self.name = text(instance.dataset, "SeriesDescription") or f"series {text(instance.dataset, 'SeriesNumber')}"
        self.slices: list[Slice] = []
        self.paths: list[Path] = []
        self.carried: dict[Attachment, None] = {}
        self.notes: dict[str, None] = {}

    @property
    def size(self) -> int:
        return self.slide.area if self.slide else len(self.slices)

    def add(self, instance: Instance, raster: Raster) -> None:
        self.paths.append(instance.path)
        if self.slide:
            return
        dataset, codes = instance.dataset, codes_of(instance, raster)
        if self.slices and codes == self.slices[-1].codes:
            codes = self.slices[-1].codes
        order, identity = tuple(integer(dataset, keyword) for keyword in _ORDER), text(dataset, "SOPInstanceUID")
        frames = instance.frames(raster.axes.planes)
        self.slices += [Slice(raster, index, frame, codes, order, identity) for index, frame in enumerate(frames)]
        self.carried.update(dict.fromkeys(contents.attachments(dataset, tags_after_pixels(instance, raster))))
        self.notes.update(dict.fromkeys(rescale_notes(instance)))

    def open(self, notes: tuple[str, ...]) -> StoredImage:
        with quietly():
            image = open_slide([read_instance(path) for path in self.paths]) if self.slide else self._volume()
        return image._replace(notes=(*notes, *image.notes, *self.notes))

    def _volume(self) -> StoredImage:
        slices = _without_copies(self.slices)
        volumes, one = _volumes(slices), slices[0].raster.axes
        planes = [each for volume in volumes for each in volume]
        axes = Axes.of_planes(len(volumes[0]), *one.rect.shape, one.channels, "Z")
        if len(volumes) > 1:
            axes = Axes("T" + axes.letters, (len(volumes), *axes.shape))
        raster = Joined(axes, [(each.raster, each.index) for each in planes])
        image = coded_image(raster, [(each.codes, each.frame.rescale) for each in planes])
        origin = contents.Origin(tuple((each.raster.paths[0], each.index) for each in planes), is_series=True)
        frames, carried = [each.frame for each in volumes[0]], contents.with_origin(self.carried, origin)
        metadata, notes = described(read_instance(self.first).dataset, axes, frames, carried)
        if copies := len(self.slices) - len(slices):
            notes += (f"{copies} of its slices {'are copies' if copies > 1 else 'is a copy'} of others, and left out",)
        return image._replace(metadata=metadata, notes=image.notes + notes)


def open_folder(folder: File) -> StoredImage:
    with quietly():
        stacks, others = _sorted_files(folder.path)
    if not stacks:
        raise Unreadable("the folder holds no DICOM image")
    notes = (f"{others} of its files {'are no DICOM images' if others > 1 else 'is no DICOM image'}",) * bool(others)
    stacks.sort(key=lambda stack: -stack.size)
    counts = Counter(stack.name for stack in stacks)
    names = [each.name.strip() + f" ({each.first.name})" * (counts[each.name] > 1) for each in stacks]
    images = [(name, partial(stack.open, notes)) for name, stack in zip(names, stacks, strict=True)]
    image = images[0][1]()
    return image if len(images) == 1 else image._replace(images=images)


def _sorted_files(folder: Path) -> tuple[list[_Stack], int]:
    """The stacks, and how many files belong to none."""
    kinds: dict[Hashable, list[_Stack]] = defaultdict(list)
    others = 0
    for path in files_in(folder):
        with blame(str(path)):
            if (instance := _image_instance(path)) is None:
                others += 1
                continue
            raster = open_frames(instance)
            stacks, frame = kinds[_kind(instance, raster)], instance.frames(1)[0]
            fitting = (each for each in stacks if each.slide or geometry.are_parallel(each.slices[0].frame, frame))
            if (stack := next(fitting, None)) is None:
                stacks.append(stack := _Stack(instance))
            stack.add(instance, raster)
            raster.close()
    return [stack for stacks in kinds.values() for stack in _turning_joined(stacks)], others


def _image_instance(path: Path) -> Instance | None:
    """None for other files, and for reports, plans and directories. An image that is cut off is no such file."""
    if not is_dicom(path):
        if path.suffix.lower() == ".dcm":
            raise Unreadable("it is not a DICOM file, or it is cut off")
        return None
    instance = read_instance(path)
    kind = getattr(next(iter(values(instance.dataset, "SOPClassUID")), None), "name", "Image Storage")
    return instance if instance.pixels or "Image Storage" in kind else None


def _kind(instance: Instance, raster: Raster) -> Hashable:
    """Alike for the files that may belong together."""
    dataset = instance.dataset
    if slide_size(instance):
        return text(dataset, "ConcatenationUID") or instance.path
    codes, axes = codes_of(instance, raster), raster.axes
    samples = axes.rect, axes.channels, raster.dtype, codes.inverted, codes.entry[1]
    return text(dataset, "SeriesInstanceUID"), "LOCALIZER" in values(dataset, "ImageType"), *samples


def _turning_joined(stacks: list[_Stack]) -> list[_Stack]:
    """Views that each have a direction of their own, such as turning projections, are one stack all the same."""
    if len(stacks) < 2 or any(len(stack.paths) > 1 or stack.size > 1 for stack in stacks):
        return stacks
    for stack in stacks[1:]:
        stacks[0].slices += stack.slices
        stacks[0].carried |= stack.carried
    return stacks[:1]


def _without_copies(slices: Sequence[Slice]) -> list[Slice]:
    def key(each: Slice) -> Any:
        is_known = each.identity and each.frame.position
        return (each.identity, each.index, each.frame, each.order) if is_known else id(each)

    return list({key(each): each for each in slices}.values())


def _volumes(slices: Sequence[Slice]) -> list[list[Slice]]:
    """One volume, or one for each time or echo if every place has as many."""
    slices = sorted(slices, key=lambda each: each.order)
    frames = [each.frame for each in slices]
    if not all(frame.position and geometry.are_parallel(frame, frames[0]) for frame in frames):
        return [slices]
    positions, direction = np.array([frame.position for frame in frames]), geometry.normal(frames[0])
    heights = positions[:, np.ptp(positions, axis=0).argmax()] if direction is None else positions @ direction
    order = np.argsort(heights, kind="stable")
    places = np.split(order, np.flatnonzero(np.diff(heights[order]) > geometry.SAME_PLACE) + 1)
    columns = [[slices[index] for index in sorted(place)] for place in places]
    if len(set(map(len, columns))) > 1:
        return [[each for column in columns for each in column]]
    return list(map(list, zip(*columns, strict=True)))
