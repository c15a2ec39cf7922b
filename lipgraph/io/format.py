"""The public way to declare a file format."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lipgraph.record import Record

if TYPE_CHECKING:
    from lipgraph.io.base import Header, Sink, WriteOptions

HEAD_BYTES = 4096
DTYPE_NAMES = ("uint8", "uint16", "float32")
KEEPABLE = ("stack", "alpha", "nodata", "spacing", "channel_names", "icc")


class ImageData(Record):
    """An image on its way from a format's `read`, or to its `write`. Give all but `pixels` by name."""

    pixels: Any
    """A NumPy array, or anything with its `shape`, `dtype` and slicing, which is then read a region at a time."""
    axes: str | None = None
    """A letter for each axis: Y, X, C for channels, and T, Z or any other for a stack."""
    white: int | None = None
    """The largest code of unsigned pixels, if it is less than their type's."""
    has_alpha: bool = False
    """Whether the last channel is alpha."""
    nodata: float | None = None
    spacing: Mapping[str, tuple[float, str | None]] = {}
    """By axis letter, the step and its unit, such as (0.5, "µm")."""
    channel_names: Sequence[str] = ()
    icc: bytes | None = None
    unread: Sequence[str] = ()
    """What else the file carries, in words, for the note that tells the user what an output lacks."""

    def __init__(self, pixels: Any, **fields: Any) -> None:
        # By name only, so that the order of the fields is no promise.
        super().__init__(pixels, **fields)


class Format:
    """A file format. A subclass has a `name`, and a method `read` or `write` or both."""

    name: str
    signature: bytes | None = None
    """A regular expression for how its files start. Without one, inputs are recognised by their suffix."""
    suffixes: Sequence[str] = ()
    """Such as ".mrc". An output's format follows from its suffix."""
    dtypes: Sequence[str] = DTYPE_NAMES
    """Those of uint8, uint16 and float32 that `write` takes."""
    keeps: Sequence[str] = ()
    """Which of "stack", "alpha", "nodata", "spacing", "channel_names" and "icc" `write` has a place for."""

    def recognises(self, path: Path, head: bytes) -> bool:
        """Whether the file is of this format. `head` is its first 4096 bytes, and empty for a folder."""
        if self.signature is not None:
            return re.match(self.signature, head, re.DOTALL) is not None
        return suffix_of(path, self.suffixes) is not None

    def read(self, path: Path) -> Any:
        """The file's image: an `ImageData`, or just its pixels."""
        raise NotImplementedError

    def write(self, path: Path, image: ImageData) -> None:
        """Store the image. Its pixels are read as they are sliced, and `numpy.asarray` gives them all."""
        raise NotImplementedError

    def _can(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Format, method)

    def _open_sink(self, path: Path, header: "Header", options: "WriteOptions") -> "Sink":
        from lipgraph.io.plugin_sink import PluginSink

        return PluginSink(self, path, header, options)


def declaration_fault(format: Format) -> str | None:
    """What is wrong with a format's attributes, if anything."""
    name, suffixes = getattr(format, "name", None), format.suffixes
    if not (isinstance(name, str) and name.replace("-", "_").isidentifier()):
        return f"has the name {name!r}, expected letters, digits and underscores"
    if not (format._can("read") or format._can("write")):
        return "has neither a read nor a write method"
    if isinstance(suffixes, str) or not all(isinstance(each, str) and each[:1] == "." != each for each in suffixes):
        return f"has the suffixes {suffixes!r}, expected a list such as ['.mrc']"
    if not isinstance(format.signature, bytes | None):
        return f"has the signature {format.signature!r}, expected bytes"
    if format._can("write") and not (suffixes and format.dtypes):
        return "writes, so it needs suffixes and dtypes"
    if not (suffixes or format.signature or format._can("recognises")):
        return "has neither a signature nor suffixes, so no file would be recognised"
    for attribute, known in (("dtypes", DTYPE_NAMES), ("keeps", KEEPABLE)):
        if not set(given := getattr(format, attribute)) <= set(known):
            return f"has the {attribute} {given!r}, expected a list of any of {', '.join(known)}"
    return None


def suffix_of(path: Path, suffixes: Sequence[str]) -> str | None:
    """The longest of these that the name ends with, in the name's own case."""
    name = path.name
    lowered = name.lower()
    return max([name[-len(each) :] for each in suffixes if lowered.endswith(each.lower())], key=len, default=None)
