"""What the engine knows of files: a Source gives regions of pixels, and a Sink takes them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import prod
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from lipgraph.geometry import Rect
from lipgraph.io.metadata import Metadata

Depth = Literal["8", "16", "float"]
DTYPES: dict[Depth, np.dtype[Any]] = {"8": np.dtype("u1"), "16": np.dtype("u2"), "float": np.dtype("f4")}
T = TypeVar("T")


class Rescale(NamedTuple):
    """physical = slope * stored + intercept"""

    slope: float = 1.0
    intercept: float = 0.0


class WriteOptions(NamedTuple):
    """The user's choices about an output. None is the default of the input or the format."""

    depth: Depth | None = None
    compress: str | None = None
    quality: int | None = None
    pyramid: bool = False
    layout: Literal["tiles", "strips"] | None = None


class Header(NamedTuple):
    """An image as a viewer shows it: upright, in grey, RGB or bands, with alpha set apart."""

    height: int
    width: int
    channels: int
    dtype: np.dtype[Any]
    """Of `Pixels.values`: uint8 or uint16 (which the engine maps through tables), float32 or float64."""
    black: float
    white: float
    """u = (value - black) / (white - black). White may lie below black; a range from the data comes with `prepare`."""
    levels: int
    depth: Depth
    """The depth that an output gets by default."""
    stack: tuple[tuple[str, int], ...] = ()
    """Letter and length of each axis along which planes are stacked, slowest first."""
    has_alpha: bool = False
    has_invalid: bool = False
    """Whether any pixel may be invalid: transparent, nodata or NaN."""
    metadata: Metadata = Metadata()
    units: tuple[Rescale, ...] = ()
    """For each channel, the way from its values to the file's physical units. Empty if they are the same."""
    unbounded: bool = False
    """Whether an output's values are any numbers, not fractions of white. Only floats can hold them."""
    history: str = ""
    """For an output: the graph that made it, with its parameters."""

    @property
    def planes(self) -> int:
        return prod(length for _, length in self.stack)

    @property
    def rect(self) -> Rect:
        return Rect.of_size(self.height, self.width)


class Pixels(NamedTuple):
    """One region of one plane. The arrays may be read-only views."""

    values: NDArray[Any]
    """Y x X x channels, in native byte order, and finite even where invalid."""
    alpha: NDArray[Any] | None = None
    """Y x X, spanning its type: uint8, uint16 or float32 0..1."""
    valid: NDArray[np.bool_] | None = None
    """Y x X, or None if every pixel of the region is valid."""
    missing: NDArray[np.bool_] | None = None
    """Y x X x channels: the samples that hold nodata, if any valid pixel has some."""


class Resources(Protocol):
    """What the engine lends to a source or a sink for work on a whole file."""

    @property
    def memory(self) -> int:
        """Bytes that are free for decoding or encoding a picture in one piece. Jobs take a few megabytes each."""

    @property
    def shared(self) -> bool:
        """Whether jobs run in other processes, which cannot see this one's memory."""

    def folder(self, size: int) -> Path:
        """A new scratch folder with room for `size` bytes. Every worker sees it, and the engine removes it."""

    def map(self, label: str, jobs: Sequence[Callable[[], T]]) -> list[T]:
        """Run jobs on the workers. They must pickle, be safe to run twice, and return no pixels."""

    def poll(self) -> None:
        """Raise if the run was interrupted. Long serial work calls this several times a second."""


class Source(ABC):
    """An opened input. It pickles small, opens its file lazily, and `read` is safe on many threads."""

    name: str
    header: Header
    grain: tuple[int, int] = (1, 1)
    """Height and width of the pieces that are decoded whole; (1, 1) where any region is cheap to read."""
    prefers_rows: bool = False
    """Whether the file is laid out in whole rows, so that wide regions are read faster than square ones."""
    resident: int = 0
    """Bytes of decoded pixels that a prepared source keeps in memory."""
    notes: tuple[str, ...] = ()
    """What the user should hear before the work starts, such as pages that are left out."""
    range_note: str = ""
    """The one among them that states a range taken from the data."""
    is_one_of: str = ""
    """The names of its file's images, if there are others."""

    def prepare(self, resources: Resources, *, unpack: bool = False) -> "Source":
        """The source to read from, once the work that needs the whole file is done.

        That is finding the range of the data, and decoding to scratch whatever can only be decoded in order or in
        pieces too big for one job. With `unpack`, any compressed file is decoded once, so that its grain is (1, 1).
        """
        return self

    def in_range(self, value_range: tuple[float, float]) -> "Source":
        """The same image with this black and white, in physical units. It is prepared if this one is."""
        raise NotImplementedError

    @abstractmethod
    def read(self, plane: int, rect: Rect) -> Pixels:
        """A region that lies inside the image. Only a prepared source is read."""

    def files(self) -> list[Path]:
        """The files and folders that pixels or metadata come from. Workers must see them, and they must not change."""
        return []

    def close(self) -> None:  # noqa: B027
        """Let go of open files."""


class Sink(ABC):
    """An output under construction. It pickles small, and many threads and processes may `write` at once."""

    dtype: np.dtype[Any]
    """Of the values that `write` takes: uint8 or uint16 spanning the type, or float32 0..1."""
    tile: tuple[int, int]
    """Every written region starts at a multiple of this, and ends at one or at the image's edge."""
    size: int = 0
    """An upper estimate of the bytes needed in the private folder."""
    memory: int = 0
    """Bytes that `finish` needs from `Resources.memory`, where the format cannot be encoded in parts."""
    resumable: bool = True
    """Whether a later run can build on the regions that a killed one wrote."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should hear before the work starts, such as a depth that the format cannot hold."""
        return ()

    def keep_in_memory(self, room: int) -> int:
        """Before `begin`, an offer of bytes for what would wait on the disk. Returns how many it takes.

        It is made only if no other process writes regions, and no later run will build on them.
        """
        return 0

    @abstractmethod
    def begin(self, folder: Path) -> None:
        """Set up in a private folder beside the output, keeping whatever an interrupted run wrote there.

        A file called "result" in it is sent on to the disk while it is written, so use that name for the output.
        """

    @abstractmethod
    def write(self, plane: int, rect: Rect, pixels: Pixels) -> None:
        """Store a region, so that it survives a kill once this returns. Writing it again does no harm."""

    @abstractmethod
    def finish(self, resources: Resources) -> Path:
        """Complete the file or folder, inside the private folder, for the engine to move into place."""

    def close(self) -> None:  # noqa: B027
        """Let go of open files."""
