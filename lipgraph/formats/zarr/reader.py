"""Finding the images in a Zarr folder, and reading them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from numpy.typing import NDArray

from lipgraph.formats.zarr import collections, companions, ngff, nodes, values
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable
from lipgraph.io.metadata import Attachment, Metadata
from lipgraph.io.raster import Raster
from lipgraph.io.stored import StoredImage
from lipgraph.io.url import Url

if TYPE_CHECKING:
    from lipgraph.formats.zarr.shards import Shards

LETTERS = {
    **dict.fromkeys(("y", "row", "lat", "latitude"), "Y"),
    **dict.fromkeys(("x", "col", "column", "lon", "longitude"), "X"),
    **dict.fromkeys(("c", "channel", "band"), "C"),
    **dict.fromkeys(("s", "sample", "rgb"), "S"),
    **dict.fromkeys(("t", "time"), "T"),
    "z": "Z",
}
ATTRIBUTES = "zarr attributes"
_STRUCTURE = {"alpha", "_ARRAY_DIMENSIONS", "coordinates", "grid_mapping", *values.ATTRIBUTES}
_OF_OLD_VALUES = ("units", "standard_name", "actual_range", "flag_values", "flag_masks", "flag_meanings")

Images = list[tuple[str, Callable[[], StoredImage]]]


class ZarrRaster(Raster):
    def __init__(self, path: Path, array: Any, axes: Axes, missing: values.Missing | None) -> None:
        super().__init__(axes, values.stored_dtype(array), path)
        self.array, self.missing = array, missing
        self.chunk = Axes(axes.letters, array.chunks)
        self.grain = self.chunk.rect.shape

    @cached_property
    def array(self) -> Any:
        return nodes.open_node(self.paths[0])

    @cached_property
    def _shards(self) -> "Shards | None":
        if not (isinstance(url := self.paths[0], Url) and self.array.shards):
            return None
        from lipgraph.formats.zarr.shards import Shards

        return Shards(url, self.array)

    def slabs(self) -> list[tuple[int, ...]]:
        groups = defaultdict(list)
        for plane in range(self.axes.planes):
            position = self.axes.position(plane).items()
            groups[tuple(index // self.chunk.length(letter) for letter, index in position)].append(plane)
        return list(map(tuple, groups.values()))

    def read(self, plane: int, rect: Rect) -> NDArray[Any]:
        return self.read_slab([plane], rect)[0]

    def read_slab(self, planes: Sequence[int], rect: Rect) -> list[NDArray[Any]]:
        boxes = [self.axes.box(plane, rect) for plane in planes]
        hull = tuple(slice(first.start, last.stop) for first, last in zip(boxes[0], boxes[-1], strict=True))
        array = self._shards.holding(hull) if self._shards else self.array
        slab = np.asarray(array[hull]).astype(self.dtype, copy=False)
        slab = self.missing.merged(slab) if self.missing else slab
        inner = (
            tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, hull, strict=True)) for box in boxes
        )
        return [self.axes.to_region(slab[box]) for box in inner]


def open_image(file: File) -> StoredImage:
    return _first(file.path, nodes.open_node(file.path))


def _first(path: Path, node: Any) -> StoredImage:
    if isinstance(node, zarr.Array):
        return _array_image(path, node, _dimension_names(node))
    if not (images := _images(path, node)):
        raise Unreadable("the Zarr group holds no image")
    first = images[0][1]()
    return first._replace(images=images) if len(images) > 1 else first


def _images(path: Path, group: Any) -> Images:
    attributes = nodes.ome_attributes(group)
    if found := ngff.multiscales(attributes):
        names = collections.distinct([each.get("name") for each in found], "multiscale")
        return [(name, partial(_ome_image, path, group, each)) for name, each in zip(names, found, strict=True)]
    if collection := collections.Collection.of(path, group):
        carried = collection.attachments()
        return [
            (name, partial(_inner_image, path / inner, carried, collection.notes))
            for name, inner in zip(collection.names(), collection.images, strict=True)
        ]
    return list(_members(path, group))


def _members(path: Path, group: Any) -> Iterator[tuple[str, Callable[[], StoredImage]]]:
    """The images of a group that follows no convention, or xarray's."""
    opened = nodes.members(path)
    referring = ("coordinates", "bounds", "grid_mapping")
    helpers = {
        name for node in (group, *opened.values()) for key in referring for name in str(node.attrs.get(key, "")).split()
    }
    found: Images = []
    for entry, node in opened.items():
        if not isinstance(node, zarr.Array):
            found += [(f"{entry.name}/{name}", opener) for name, opener in _images(entry, node)]
        elif node.ndim >= 2 and node.dtype.kind in "buif" and entry.name not in helpers:
            found.append((entry.name, partial(_array_image, entry, node, _dimension_names(node))))
    holders = Counter(name.partition("/")[0] for name, _ in found)
    carried = [companions.left_out(entry) for entry in nodes.entries(path) if entry.name not in holders]
    carried += [Attachment("group's attributes")] * bool(ngff.own_attributes(group))
    for name, opener in found:
        holder = name.partition("/")[0]
        yield name if holders[holder] > 1 else holder, partial(_carrying, opener, tuple(carried), ())


def _inner_image(path: Path, carried: tuple[Attachment, ...], notes: tuple[str, ...]) -> StoredImage:
    if not nodes.is_node(path):
        raise Unreadable(f"its image {path} is missing")
    return _carrying(partial(open_image, File(path)), carried, notes)._replace(images=())


def _carrying(
    opener: Callable[[], StoredImage], carried: tuple[Attachment, ...], notes: tuple[str, ...]
) -> StoredImage:
    image = opener()
    return image.carrying(*carried)._replace(notes=notes + image.notes)


def _dimension_names(array: Any) -> Sequence[str | None]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return names if isinstance(names, list | tuple) else ()


def _array_image(path: Path, array: Any, names: Sequence[str | None], group: Any = None) -> StoredImage:
    """`group` is that of an OME-Zarr image."""
    letters = [LETTERS.get(str(name).lower(), "?") for name in names]
    named = len(letters) == array.ndim and {"X", "Y"} <= set(letters)
    axes = Axes.named(letters, array.shape) if named else Axes.guessed(array.shape)
    has_alpha = array.attrs.get("alpha") is True and axes.channels > 1
    missing, notes = values.missing(array, is_ome=group is not None)
    own = ngff.own_attributes(array) | ({} if group is None else ngff.own_attributes(group))
    carried = [Attachment(f"attribute {key}") for key in _OF_OLD_VALUES if key in own]
    if own := {key: value for key, value in own.items() if key not in _STRUCTURE and key not in _OF_OLD_VALUES}:
        carried.append(Attachment("attributes", ATTRIBUTES, own))
    notes += ("its attributes cannot be read, and are ignored",) * nodes.has_broken_attributes(path)
    metadata = Metadata(
        nodata=missing.nodata if missing else None,
        rgb=axes.channel == "S" and axes.channels - has_alpha == 3,
        attachments=tuple(carried),
    )
    raster, alpha = ZarrRaster(path, array, axes, missing), -1 if has_alpha else None
    return StoredImage(raster, metadata, alpha=alpha, rescale=(values.rescale(array),), notes=notes)


def _ome_image(path: Path, group: Any, multiscale: dict[str, Any]) -> StoredImage:
    attributes, largest = nodes.ome_attributes(group), nodes.member(path, multiscale["datasets"][0]["path"])
    if not nodes.is_node(largest):
        raise Unreadable(f"its largest level, {largest.name}, is missing")
    array = nodes.open_node(largest)
    by_type = {"channel": "c", "time": "t"}
    names = [by_type.get(str(axis["type"]), axis.get("name")) for axis in ngff.axes_of(multiscale, array.ndim)]
    if not isinstance(multiscale.get("axes"), list) and array.ndim < 5 and Axes.guessed(array.shape).channels > 1:
        names = list(_dimension_names(array))  # Pyramids of colour slides often list no axes, and end in channels.
    image = _array_image(largest, array, names, group)
    metadata = ngff.described(image.metadata, attributes, multiscale, image.raster.axes.letters)
    return image._replace(metadata=metadata.carrying(*companions.attachments(path, attributes)), sidecars=(path,))
