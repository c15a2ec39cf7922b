"""What all sinks share: checking the options, and packing values, alpha and validity into samples."""

import math
from abc import abstractmethod
from collections.abc import Collection
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from lipgraph.errors import UsageError
from lipgraph.geometry import Rect
from lipgraph.io import colour
from lipgraph.io.base import DTYPES, Depth, Header, Pixels, Sink, WriteOptions
from lipgraph.io.metadata import NAMES, PER_CHANNEL, Metadata
from lipgraph.io.raster import BLOCK_BYTES, tile_side
from lipgraph.io.samples import Flags
from lipgraph.wording import suggestion


class FormatSink(Sink):
    """A subclass states what its format can hold, and stores interleaved samples."""

    format: str
    depths: tuple[Depth, ...] = ("8", "16", "float")
    compressions: ClassVar[Collection[str]] = ()
    has_pyramid: ClassVar[bool] = False
    has_quality: ClassVar[bool] = False
    has_layout: ClassVar[bool] = False
    keeps: frozenset[str] = frozenset()
    """The fields of the Metadata, and the keys of the attachments, that it writes. `__init__` may change them."""

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        self.path, self.header, self.options = path, header, options
        self._notes: list[str] = []
        self.metadata = _fitting(header.metadata, header.channels, header.has_alpha)
        self.compression = self._checked_compression()
        self.dtype = DTYPES[self._depth()]
        self.has_alpha, self.premultiplied = header.has_alpha, False
        self.nodata = _nodata(header.metadata.nodata, self.dtype, unbounded=header.unbounded)
        largest = 512
        while largest**2 * self.samples * self.dtype.itemsize > BLOCK_BYTES:
            largest //= 2
        self.tile = tile_side(header.height, largest), tile_side(header.width, largest)

    @property
    def samples(self) -> int:
        return self.header.channels + self.has_alpha

    @abstractmethod
    def store(self, plane: int, rect: Rect, samples: NDArray[Any]) -> None:
        """Write Y x X x samples."""

    @property
    def notes(self) -> tuple[str, ...]:
        given = self.header.metadata
        dropped = {field for field in self.keeps & {*NAMES} if not getattr(self.metadata, field)}
        lost = given.beyond(self.keeps - dropped)
        listed = " and ".join(filter(None, [", ".join(lost[:-1]), *lost[-1:]]))
        return tuple(f"{self.path}: {text}" for text in self._notes + [f"it lacks the input's {listed}"] * bool(lost))

    def write(self, plane: int, rect: Rect, pixels: Pixels) -> None:
        values, alpha, valid, missing = pixels
        if self.has_alpha:
            opaque = np.ones(rect.shape, bool) if valid is None else valid
            alpha = colour.rescaled(opaque if alpha is None else alpha, self.dtype)
            if self.premultiplied:
                values = colour.multiplied(values, alpha)
        if self.nodata is not None:
            values = _marked(values, valid, self.nodata, self._still_missing(values, missing))
        elif valid is not None and alpha is None:
            values = np.where(valid[..., None], values, values.dtype.type(math.nan if self.dtype.kind == "f" else 0))
        self.store(plane, rect, values if alpha is None else np.dstack([values, alpha]))

    def refusal(self, cause: str) -> UsageError:
        return UsageError(f"{self.path}: {cause}")

    def note(self, text: str) -> None:
        self._notes.append(text)

    def do_without_nodata(self, *, alpha: bool) -> None:
        """For a format that cannot declare nodata: such pixels become transparent if it holds alpha."""
        if self.nodata is None:
            return
        self.nodata, self.has_alpha = None, self.has_alpha or alpha
        if not self.has_alpha:
            marker = "NaN" if self.dtype.kind == "f" else "black"
            self.note(f"{self.format} cannot mark nodata, so those pixels become {marker}")

    def _still_missing(self, values: NDArray[Any], missing: Flags | None) -> Flags | None:
        """The samples of valid pixels that are nodata in the output as they were in the input."""
        if missing is None or missing.shape != values.shape:
            return None
        # In a colour picture whose nodata is 0, one such band is as likely a pure colour, so it is enhanced.
        is_colour = self.header.metadata.rgb and self.header.metadata.nodata == 0
        return missing & (values == 0) if is_colour else missing

    def _checked_compression(self) -> str | None:
        options = self.options
        name = options.compress and options.compress.lower()
        if options.pyramid and not self.has_pyramid:
            raise self.refusal(f"{self.format} cannot hold a --pyramid: write .tif or .ome.zarr")
        if options.layout and not self.has_layout:
            raise self.refusal(f"--layout is for TIFF, not {self.format}")
        if name and not self.compressions:
            raise self.refusal(f"--compress is for TIFF and Zarr, not {self.format}")
        if name and name not in self.compressions:
            raise self.refusal(f"{self.format} has no compression {name!r}: {suggestion(name, self.compressions)}")
        if options.quality is not None and not (self.has_quality or name == "jpeg"):
            raise self.refusal(
                f"--quality is for lossy formats, such as JPEG and TIFF with --compress jpeg, not {self.format}"
            )
        if options.quality is not None and not 1 <= options.quality <= 100:
            raise self.refusal(f"--quality is {options.quality}: expected 1 to 100")
        return name

    def _depth(self) -> Depth:
        wanted = self.options.depth or ("float" if self.header.unbounded else self.header.depth)
        if wanted not in DTYPES:
            raise self.refusal(f"there is no --depth {wanted!r}: {suggestion(wanted, DTYPES)}")
        name, depths = (
            ("JPEG compression", self.depths[:1]) if self.compression == "jpeg" else (self.format, self.depths)
        )
        if self.header.unbounded and (wanted != "float" or wanted not in depths):
            culprit = name if wanted == "float" else f"--depth {wanted}"
            raise self.refusal(
                f"{culprit} cannot hold a real, which is any number: write floats to .tif, .npy or .zarr, "
                "or end the graph with as_image"
            )
        if wanted in depths:
            return wanted
        if deeper := [depth for depth in depths if DTYPES[depth].itemsize > DTYPES[wanted].itemsize]:
            return deeper[0]
        self.note(f"{name} cannot hold {'floats' if wanted == 'float' else '16 bits'}, so it gets {depths[-1]} bits")
        return depths[-1]


def _fitting(metadata: Metadata, channels: int, has_alpha: bool) -> Metadata:
    """Without whatever describes other channels than the output has."""
    space = b"GRAY" if channels == 1 else b"RGB " if channels >= 3 and metadata.rgb else None
    unfit: dict[str, Any] = {
        field: () for field in PER_CHANNEL if len(getattr(metadata, field)) not in (1, channels, channels + has_alpha)
    }
    icc = metadata.icc if metadata.icc and metadata.icc[16:20] == space else None
    return metadata._replace(icc=icc, rgb=metadata.rgb and channels >= 3, **unfit)


def _nodata(declared: float | None, dtype: np.dtype[Any], *, unbounded: bool) -> float | None:
    """The input's nodata if it lies within the output's span, or else black. Any number may be a valid real."""
    if declared is None:
        return None
    if unbounded:
        return math.nan
    if dtype.kind == "f":
        return declared if math.isnan(declared) or 0 <= declared <= 1 else 0.0
    return int(declared) if float(declared).is_integer() and 0 <= declared <= np.iinfo(dtype).max else 0


def _marked(values: NDArray[Any], valid: Flags | None, nodata: float, missing: Flags | None) -> NDArray[Any]:
    """With nodata in the invalid pixels and the missing samples, and in no other sample: GDAL masks band by band."""
    marked = off_nodata(values, nodata)
    for flags in (None if valid is None else ~valid[..., None], missing):
        if flags is not None:
            marked = np.where(flags, values.dtype.type(nodata), marked)
    return marked


def off_nodata(values: NDArray[Any], nodata: float) -> NDArray[Any]:
    """With the samples that equal nodata moved by the least step that readers tell apart."""
    if not (clashes := values == values.dtype.type(nodata)).any():
        return values
    step = 1e-6 if values.dtype.kind == "f" else 1
    moved = nodata + step if nodata < colour.full_scale(values.dtype) else nodata - step
    return np.where(clashes, values.dtype.type(moved), values)
