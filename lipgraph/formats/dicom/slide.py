"""Whole-slide images, whose frames are the tiles of one picture (PS3.3, C.7.6.17.3 and C.8.12.4)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common import affine
from lipgraph.formats.dicom import contents, geometry
from lipgraph.formats.dicom.attributes import first, integer, item, number, numbers, text, values
from lipgraph.formats.dicom.codes import coded_image, codes_of
from lipgraph.formats.dicom.frames import open_frames, tags_after_pixels
from lipgraph.formats.dicom.instance import Frame, Instance
from lipgraph.formats.dicom.joining import Joined
from lipgraph.geometry import Rect
from lipgraph.io import colour
from lipgraph.io.axes import Axes
from lipgraph.io.faults import Unreadable
from lipgraph.io.metadata import Metadata, Spacing
from lipgraph.io.raster import Raster, cells
from lipgraph.io.stored import StoredImage
from lipgraph.record import Record


class Tiling(Record):
    """Tiles that cover the picture in order: along a row, then down, then by focal plane, then by optical path."""

    tile: tuple[int, int]
    whole: Rect
    depth: int

    @property
    def grid(self) -> tuple[int, int]:
        return -(-self.whole.height // self.tile[0]), -(-self.whole.width // self.tile[1])

    @property
    def nbytes(self) -> int:
        return 0

    def touching(self, path: int, plane: int, rect: Rect) -> Iterator[tuple[int, int, int]]:
        """The frame, the top and the left of each tile that may show in a region."""
        down, across = self.grid
        for row, column, _ in cells(rect, *self.tile):
            frame = ((path * self.depth + plane) * down + row) * across + column
            yield frame, row * self.tile[0], column * self.tile[1]

    def is_complete(self, paths: Sequence[int]) -> bool:
        return True


class SparseTiling(Tiling):
    """Tiles in any order and at any place, which may overlap or leave gaps."""

    places: NDArray[np.int32]
    """For each frame: its optical path, its focal plane, its top and its left."""

    @property
    def nbytes(self) -> int:
        """With the index that reading makes."""
        return 2 * self.places.nbytes

    @cached_property
    def _by_top(self) -> tuple[NDArray[Any], NDArray[Any]]:
        order = np.argsort(self.places[:, 2], kind="stable")
        return order, self.places[order, 2]

    def touching(self, path: int, plane: int, rect: Rect) -> Iterator[tuple[int, int, int]]:
        order, tops = self._by_top
        frames = order[slice(*np.searchsorted(tops, np.array([rect.top - self.tile[0] + 1, rect.bottom], tops.dtype)))]
        paths, planes, _, lefts = self.places[frames].T
        wanted = (paths == path) & (planes == plane) & (lefts > rect.left - self.tile[1]) & (lefts < rect.right)
        for frame in np.sort(frames[wanted]).tolist():
            yield frame, *self.places[frame, 2:].tolist()

    def is_complete(self, paths: Sequence[int]) -> bool:
        corners, (down, across) = self.places[:, 2:], self.grid
        on_grid = ((corners % self.tile == 0) & (corners >= 0) & (corners < self.whole.shape)).all(axis=1)
        found = np.unique(self.places[on_grid & np.isin(self.places[:, 0], paths)], axis=0)
        return len(found) == len(paths) * self.depth * down * across


class SlideRaster(Raster):
    """Each optical path gives a channel, or three. Without `frames` it is the mask: 1 wherever there is a tile."""

    def __init__(self, axes: Axes, tiling: Tiling, optical_paths: Sequence[int], frames: Raster | None = None) -> None:
        super().__init__(axes, frames.dtype if frames else np.dtype("u1"), *(frames.paths if frames else ()))
        self.tiling, self.optical_paths, self.frames = tiling, optical_paths, frames
        self.resident = tiling.nbytes
        if frames and frames.grain != (1, 1):
            self.grain = tiling.tile

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        out = np.zeros((*rect.shape, self.axes.channels), self.dtype)
        count, (height, width) = len(self.optical_paths), self.tiling.tile
        layers = np.split(out, count, axis=2) if self.frames else [out] * count
        for path, layer in zip(self.optical_paths, layers, strict=True):
            for frame, top, left in self.tiling.touching(path, plane, rect):
                part = rect.overlap(Rect(top, left, top + height, left + width))
                inner = Rect(part.top - top, part.left - left, part.bottom - top, part.right - left)
                layer[part.within(rect)] = self.frames.read(frame, inner) if self.frames else 1
        return out

    def close(self) -> None:
        if self.frames:
            self.frames.close()


def slide_size(instance: Instance) -> Rect | None:
    """None unless the frames are tiles."""
    rows, columns = (integer(instance.dataset, f"TotalPixelMatrix{side}") for side in ("Rows", "Columns"))
    return Rect.of_size(rows, columns) if min(rows, columns) > 0 else None


def open_slide(parts: Sequence[Instance]) -> StoredImage:
    """From one file, or from those over which a concatenation spreads the frames."""
    parts = sorted(parts, key=lambda part: integer(part.dataset, "ConcatenationFrameOffsetNumber"))
    dataset, whole, rasters = parts[0].dataset, slide_size(parts[0]), [open_frames(part) for part in parts]
    assert whole
    if (total := integer(dataset, "InConcatenationTotalNumber")) > len(parts):
        raise Unreadable(f"its tiles are spread over {total} files, not {len(parts)}: name a folder that has them all")
    frames, tile, samples = rasters[0], rasters[0].axes.rect.shape, rasters[0].axes.channels
    if len(parts) > 1:
        joined = [(raster, frame) for raster in rasters for frame in range(raster.axes.planes)]
        frames = Joined(Axes.of_planes(len(joined), *tile, samples), joined)
    described = [each for part, raster in zip(parts, rasters, strict=True) for each in part.frames(raster.axes.planes)]
    optics = {text(each, "OpticalPathIdentifier"): each for each in values(dataset, "OpticalPathSequence")}
    tiling, names, focuses = _tiling(dataset, described, Tiling(tile, whole, 1), list(optics))
    image = coded_image(frames, [(codes_of(parts[0], rasters[0]), described[0].rescale)])
    later = [tag for part, raster in zip(parts, rasters, strict=True) for tag in tags_after_pixels(part, raster)]
    origin = contents.Origin(((parts[0].path, 0),) * tiling.depth)
    carried = contents.with_origin(contents.attachments(dataset, later), origin)
    metadata = _placed(dataset, described[0], focuses, tiling.depth)._replace(attachments=carried)
    paths = [optics.get(name, {}) for name in names]
    if samples == 1 and len(names) > 1:
        channels = tuple(text(path, "OpticalPathDescription") or name for path, name in zip(paths, names, strict=True))
        metadata = metadata._replace(channel_names=channels, channel_colours=_colours(paths), rgb=False)
        return _of_paths(image, tiling, range(len(names)), metadata)
    openers = [
        (name, partial(_of_paths, image, tiling, [index], metadata._replace(icc=_profile(dataset, paths[index]))))
        for index, name in enumerate(names)
    ]
    return openers[0][1]()._replace(images=openers)


def _of_paths(image: StoredImage, tiling: Tiling, paths: Sequence[int], metadata: Metadata) -> StoredImage:
    axes = grey = Axes.of_planes(tiling.depth, *tiling.whole.shape, 1, "Z")
    if len(paths) > 1:
        axes = Axes("C" + grey.letters, (len(paths), *grey.shape))
    elif image.raster.axes.channels > 1:
        axes = grey.with_lengths(S=image.raster.axes.channels)
    mask = None if tiling.is_complete(paths) else SlideRaster(grey, tiling, paths)
    raster, padding = SlideRaster(axes, tiling, paths, image.raster), image.padding if len(paths) == 1 else None
    return image._replace(raster=raster, mask=mask, padding=padding, metadata=metadata)


def _tiling(dataset: Any, frames: list[Frame], full: Tiling, names: list[str]) -> tuple[Tiling, list[str], list[float]]:
    """With the names of the optical paths, and the heights of the focal planes if they are given."""
    if text(dataset, "DimensionOrganizationType") != "TILED_FULL" and all(frame.corner for frame in frames):
        used = dict.fromkeys(frame.optical_path for frame in frames)
        names = list(dict.fromkeys([*(name for name in names if name in used), *used]))
        planes, focuses = _focal_planes(frames)
        places = [
            (names.index(frame.optical_path), plane, frame.corner[0] - 1, frame.corner[1] - 1)
            for frame, plane in zip(frames, planes, strict=True)
        ]
        return SparseTiling(full.tile, full.whole, max(planes) + 1, np.array(places, np.int32)), names, focuses
    depth, (down, across) = max(1, integer(dataset, "TotalPixelMatrixFocalPlanes")), full.grid
    count = len(values(dataset, "SegmentSequence")) or integer(dataset, "NumberOfOpticalPaths") or len(names) or 1
    if len(frames) < (needed := count * depth * down * across):
        raise EOFError(f"it has {len(frames)} tiles, and its header promises {needed}")
    count = len(frames) // (depth * down * across)
    return full.replaced(depth=depth), [*names, *map(str, range(len(names) + 1, count + 1))][:count], []


def _focal_planes(frames: list[Frame]) -> tuple[list[int], list[float]]:
    """Each frame's plane, and the planes' heights. A scanner that follows the tissue gives each tile its own height."""
    stacks = defaultdict(set)
    for frame in frames:
        stacks[frame.optical_path, frame.corner].add(frame.focus or 0.0)
    heights = sorted(set().union(*stacks.values()))
    if len(heights) == max(map(len, stacks.values())):
        return [heights.index(frame.focus or 0.0) for frame in frames], heights
    return [sorted(stacks[frame.optical_path, frame.corner]).index(frame.focus or 0.0) for frame in frames], []


def _placed(dataset: Any, frame: Frame, focuses: list[float], depth: int) -> Metadata:
    metadata, gaps = geometry.pixel_metadata(frame.spacing, "µm"), np.diff(focuses)
    step = gaps.mean() if len(gaps) and np.allclose(gaps, gaps.mean(), 0.01) else 1000 * (frame.slice_step or 0)
    if depth > 1 and step > 0:
        metadata = metadata._replace(spacing=(*metadata.spacing, Spacing("Z", round(float(step), 9), "µm")))
    origin, cosines = item(dataset, "TotalPixelMatrixOriginSequence"), numbers(dataset, "ImageOrientationSlide", 6)
    offsets = [number(origin, f"{axis}OffsetInSlideCoordinateSystem") or 0 for axis in "XY"]
    if not (any(offsets) and any(cosines[:3]) and any(cosines[3:])):
        return metadata
    matrix = np.eye(4)
    matrix[:3, :2], matrix[:2, 3] = np.reshape(cosines, (2, 3)).T, np.multiply(offsets, 1000)
    return metadata._replace(position=affine.position(matrix, "XY", "µm"))


def _profile(dataset: Any, path: Any) -> bytes | None:
    found = first(path, "ICCProfile") or first(dataset, "ICCProfile")
    return found if isinstance(found, bytes) else None


def _colours(paths: Sequence[Any]) -> tuple[str, ...]:
    """Those in which the channels should be shown, which DICOM gives as CIELAB."""
    labs = [numbers(path, "RecommendedDisplayCIELabValue", 3) for path in paths]
    if not all(labs):
        return ()
    signed = np.array([labs]).astype(np.uint16) ^ np.array([0, 0x8000, 0x8000], np.uint16)
    return tuple(bytes(rgb).hex().upper() for rgb in (colour.from_lab(signed)[0] >> 8).astype(np.uint8))
