"""Several OME-Zarr images under one root: a plate's wells and fields, or the series that bioformats2raw found."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import zarr

from lipgraph.formats.zarr import companions, ngff, nodes
from lipgraph.io.metadata import Attachment
from lipgraph.io.url import as_url

LAYOUT, XML = "bioformats2raw.layout", "METADATA.ome.xml"


class Collection(NamedTuple):
    root: Path
    images: list[str]
    """Their paths from the root."""
    is_plate: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, root: Path, group: Any) -> "Collection | None":
        """A well counts as a plate. None for any other group, or an array."""
        attributes = nodes.ome_attributes(group) if isinstance(group, zarr.Group) else {}
        if wells := _listed(root, attributes, "plate", "wells"):
            present = [well for well in wells if nodes.is_node(well)]
            found = [field for well in present for field in _listed(well, _described(well), "well", "images")]
            absent = ", ".join(well.relative_to(root).as_posix() for well in wells if well not in present)
            notes = (f"these wells are listed, but not there: {absent}",) * bool(absent)
            return cls(root, _relative(root, found), True, notes) if found else None
        if fields := _listed(root, attributes, "well", "images"):
            return cls(root, _relative(root, fields), True)
        if LAYOUT not in attributes:
            return None
        series = _described(root / "OME").get("series")
        numbered = takewhile(nodes.is_node, (root / str(number) for number in count()))
        found = [nodes.member(root, name) for name in series] if isinstance(series, list) else list(numbered)
        return cls(root, _relative(root, found), False) if found else None

    def names(self) -> list[str]:
        """By which `--image` knows them."""
        if self.is_plate:
            return self.images
        described = (ngff.multiscales(_described(self.root / image)) for image in self.images)
        return distinct([each[0].get("name") if each else None for each in described], "series")

    def attachments(self) -> tuple[Attachment, ...]:
        """What one image that is taken out of it lacks."""
        names = {"plate layout": self.is_plate, "OME-XML": (self.root / "OME" / XML).exists()}
        names["collection's tables"] = (self.root / "tables").exists()
        return tuple(Attachment(name) for name, is_there in names.items() if is_there)

    def left_out(self, target: Path) -> list[str]:
        """What `assemble` does not copy to an output there."""
        lost = [entry for entry in self._others() if not self._is_copied(entry, target)]
        if as_url(target) and (self.root / "OME").is_dir():
            lost += [entry for entry in nodes.entries(self.root / "OME") if entry.name != XML]
        return _relative(self.root, lost)

    def assemble(self, target: Path, images: Mapping[str, Path]) -> None:
        """The same hierarchy in version 0.5, into which the finished `images` are moved. In a bucket they are there."""
        has_ome = (self.root / "OME").is_dir()
        if has_ome and not as_url(target):
            companions.copy_tree(self.root / "OME", target / "OME")
        for name in self._groups() + [Path("OME")] * has_ome:
            group = nodes.open_node(self.root / name) if nodes.is_node(self.root / name) else None
            nodes.create_group(target / name, {} if group is None else _upgraded(self.root / name, group))
        if not as_url(target):
            for image, finished in images.items():
                finished.rename(target / image)
            for entry in (entry for entry in self._others() if entry.name == "tables"):
                companions.copy_tree(entry, target / entry.relative_to(self.root))
        if (self.root / "OME" / XML).is_file():
            text = (self.root / "OME" / XML).read_bytes()
            with suppress(ElementTree.ParseError):
                text = self._with_pixels_restated(text, target)
            nodes.write_xml(target / "OME" / XML, text)

    def _groups(self) -> list[Path]:
        return sorted({parent for image in self.images for parent in Path(image).parents})

    def _others(self) -> Iterator[Path]:
        known = {self.root / name for name in (*self._groups(), *map(Path, self.images))}
        return (entry for name in self._groups() for entry in nodes.entries(self.root / name) if entry not in known)

    def _is_copied(self, entry: Path, target: Path) -> bool:
        """In a bucket, the files of tables would replace the old ones before the rest is whole."""
        return entry == self.root / "OME" or (entry.name == "tables" and not as_url(target))

    def _with_pixels_restated(self, text: bytes, target: Path) -> bytes:
        """Bio-Formats takes the type and the channels of the pixels from the XML."""
        tree = ElementTree.fromstring(text)
        series = _described(self.root / "OME").get("series") or self.images
        for name, pixels in zip(series, tree.iterfind("{*}Image/{*}Pixels"), strict=False):
            if name not in self.images:
                continue
            array = nodes.open_to_write(nodes.member(target, name) / "0")
            channels = dict(zip(array.metadata.dimension_names, array.shape, strict=True)).get("c", 1)
            pixels.set("Type", "float" if array.dtype.kind == "f" else array.dtype.name)
            pixels.set("BigEndian", "false")
            pixels.attrib.pop("SignificantBits", None)
            if pixels.get("SizeC") != str(channels):
                pixels.set("SizeC", str(channels))
                pixels[:] = [each for each in pixels if not each.tag.endswith(("Channel", "Plane"))]
        _without_prefix(tree)
        return bytes(ElementTree.tostring(tree, "utf-8", xml_declaration=True))


def distinct(names: Sequence[Any], kind: str) -> list[str]:
    """The names, unless they repeat or could be taken for the numbers by which images are chosen too."""
    texts = [str(name or "") for name in names]
    are_usable = len(set(texts)) == len(texts) and not any(not text or text.isdecimal() for text in texts)
    return texts if are_usable else [f"{kind} {number}" for number in range(len(texts))]


def _described(path: Path) -> dict[str, Any]:
    return nodes.ome_attributes(nodes.open_node(path)) if nodes.is_node(path) else {}


def _listed(root: Path, attributes: dict[str, Any], owner: str, key: str) -> list[Path]:
    listed = attributes[owner].get(key) if isinstance(attributes.get(owner), dict) else None
    return [nodes.member(root, each["path"]) for each in listed or ()]


def _relative(root: Path, paths: Sequence[Path]) -> list[str]:
    return list(dict.fromkeys(path.relative_to(root).as_posix() for path in paths))


def _upgraded(path: Path, group: Any) -> dict[str, Any]:
    given = nodes.ome_attributes(group)
    described = {key: given[key] for key in ("plate", "well", "series", LAYOUT) if key in given}
    for key in {"plate", "well"} & described.keys():
        described[key] = described[key] | {"version": ngff.VERSION}
    if plate := described.get("plate"):
        plate["wells"] = [_indexed(well, plate) for well in plate["wells"] if nodes.is_node(path / well["path"])]
    return ngff.group_attributes(described, ngff.own_attributes(group)) if described else ngff.own_attributes(group)


def _indexed(well: dict[str, Any], plate: dict[str, Any]) -> dict[str, Any]:
    """With the indices that its path implies. Before version 0.4 there were none."""
    with suppress(ValueError, LookupError, TypeError):
        row, column = well["path"].split("/")
        rows, columns = ([each["name"] for each in plate[key]] for key in ("rows", "columns"))
        return well | {"rowIndex": rows.index(row), "columnIndex": columns.index(column)}
    return well


def _without_prefix(root: ElementTree.Element) -> None:
    """Bio-Formats wants the root's namespace as the default one, where ElementTree would give it a prefix."""
    if root.tag.startswith("{"):
        namespace = root.tag[: root.tag.index("}") + 1]
        for element in root.iter():
            element.tag = element.tag.removeprefix(namespace)
        root.set("xmlns", namespace[1:-1])
