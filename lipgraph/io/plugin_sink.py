"""The sink of a format that has a `write` method. Regions gather in a file of tiles, which `write` then slices."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.errors import LipgraphError
from lipgraph.geometry import Rect
from lipgraph.io.base import DTYPES, Header, Resources, WriteOptions
from lipgraph.io.faults import require_memory
from lipgraph.io.format import Format, ImageData
from lipgraph.io.gathering import GatheringSink
from lipgraph.io.raster import Raster


class PluginSink(GatheringSink):
    def __init__(self, format: Format, path: Path, header: Header, options: WriteOptions) -> None:
        self._format, self.format, self.keeps = format, format.name, frozenset(format.keeps)
        self.depths = tuple(depth for depth, dtype in DTYPES.items() if dtype.name in format.dtypes)
        super().__init__(path, header, options)
        if header.planes > 1 and "stack" not in self.keeps:
            raise self.refusal(f"{self.format} holds one plane, not {header.planes}: write .tif instead")
        if "nodata" not in self.keeps:
            self.do_without_nodata(alpha="alpha" in self.keeps)
        if self.has_alpha and "alpha" not in self.keeps:
            raise self.refusal(f"{self.format} holds no alpha, which this image has: write .tif instead")
        self.size = 2 * self.raw_bytes + (1 << 20)

    def finish(self, resources: Resources) -> Path:
        # Under the output's own name, since libraries go by the suffix, and alone, so that strays show.
        folder = self.folder / "written"
        folder.mkdir(exist_ok=True)
        result, pixels = folder / self.path.name, LazyPixels(self.tiles, resources, str(self.path))
        result.unlink(missing_ok=True)
        image = ImageData(
            pixels,
            axes=pixels.axes,
            has_alpha=self.has_alpha,
            nodata=self.nodata,
            spacing={axis: (size, unit) for axis, size, unit in self.metadata.spacing},
            channel_names=self.metadata.channel_names,
            icc=self.metadata.icc,
        )
        try:
            self._format.write(result, image)
        except (LipgraphError, MemoryError, OSError):
            raise
        except ValueError as error:
            raise self.refusal(f"{self.format} cannot hold this image: {error}") from error
        except Exception as error:
            raise LipgraphError(f"{self.path}: the format {self.format} failed: {error!r}") from error
        if (written := sorted(each.name for each in folder.iterdir())) != [result.name] or not result.is_file():
            raise LipgraphError(f"{self.path}: the format {self.format} wrote {written}, expected that one file")
        return result


class LazyPixels:
    """An output as an array that is read as it is sliced: the stack's axes, Y, X, and the channels if several."""

    def __init__(self, tiles: Raster, resources: Resources, name: str) -> None:
        self._tiles, self._resources, self._name = tiles, resources, name
        self.shape, self.dtype, self.ndim = tiles.axes.shape, tiles.dtype, len(tiles.axes.shape)
        letters = tiles.axes.letters
        self.axes = letters if "C" in letters else letters.replace("S", "C")

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return map(self.__getitem__, range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        self._resources.poll()
        cuts = self._cuts(key)
        picks = [np.atleast_1d(np.arange(length)[cut]) for length, cut in zip(self.shape, cuts, strict=True)]
        shape, depth = [len(pick) for pick in picks], len(self._tiles.axes.stack)
        require_memory(
            self._resources, math.prod(shape) * self.dtype.itemsize, self._name, "it is written in one piece"
        )
        out = np.empty(shape, self.dtype)
        planes = np.arange(self._tiles.axes.planes).reshape(self.shape[:depth])[np.ix_(*picks[:depth])]
        rows, columns, *channels = picks[depth:]
        for place, plane in np.ndenumerate(planes) if out.size else ():
            left, right, step = columns.min(), columns.max() + 1, self._tiles.band_rows
            for first in range(0, len(rows), step):
                band = rows[first : first + step]
                read = self._tiles.read(int(plane), Rect(*map(int, (band.min(), left, band.max() + 1, right))))
                read = read[band - band.min()][:, columns - left]
                out[place][first : first + step] = read[..., channels[0] if channels else 0]
        return out[tuple(slice(None) if isinstance(cut, slice) else 0 for cut in cuts)]

    def _cuts(self, key: Any) -> list[Any]:
        """A whole number or a slice for each axis."""
        cuts = list(key) if isinstance(key, tuple) else [key]
        if not all(cut is ... or isinstance(cut, slice | int | np.integer) for cut in cuts):
            raise TypeError(f"the pixels take whole numbers and slices, not {key!r}")
        at = cuts.index(...) if ... in cuts else len(cuts)
        given = [cut for cut in cuts if cut is not ...]
        if len(given) > self.ndim:
            raise IndexError(f"{len(given)} indices for {self.ndim} axes")
        return given[:at] + [slice(None)] * (self.ndim - len(given)) + given[at:]
