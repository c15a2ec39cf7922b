"""TIFF output. The directories come first and the smallest level next, as a Cloud-Optimised GeoTIFF has them."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.tiff import compression
from lipgraph.formats.tiff.description import Description, page_axes
from lipgraph.formats.tiff.levels import Level, Places
from lipgraph.formats.tiff.structure import Structure
from lipgraph.geometry import Rect
from lipgraph.io import samples as sample_rules
from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.ifd import CLASSIC_LIMIT
from lipgraph.io.pyramid import PyramidSink

ALIGNMENT = 1 << 18
"""Where the tiles of a big image start. The kernel caches well-aligned writes in larger pieces, which is faster."""
LARGEST_IN_STRIPS = 64_000_000
STRIP_BYTES = 1 << 18
LONGEST_RUN = 1 << 15
"""Regions span uncompressed rows of up to this many bytes, so that each is one write."""
JPEG_ROWS, JPEG_SIDE = 16, 65500


class TiffSink(PyramidSink):
    format = "TIFF"
    compressions = tuple(compression.CODES)
    has_layout = True

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.premultiplied = self.has_alpha and self.metadata.premultiplied
        self.axes = page_axes(header, self.samples, has_alpha=self.has_alpha)
        self.plan_levels(pyramid=options.pyramid)
        name, is_tiled = self.compression or "none", self._is_tiled()
        self.codec = compression.Codec.of(name, self.dtype, options.quality, is_tiled=is_tiled)
        if name == "jpeg":
            self._check_jpeg(is_tiled=is_tiled)
        self.cell = self._tile_shape() if is_tiled else self._strip_shape()
        self.tile = self.cell if is_tiled or name != "none" else self._run_shape()
        self._lay_out(is_tiled=is_tiled)

    def begin(self, folder: Path) -> None:
        """Uncompressed segments go straight into the result. Compressed ones wait in spools."""
        self._file = File(folder / ("tiles" if self.codec.compresses else "result"), writable=True)
        offset = self._start
        for level in reversed(self._stored):
            level.begin(folder, self._file if self._keeps_raw else None, offset)
            offset += level.nbytes
        if self._keeps_raw:
            self._file.reserve(offset)

    def store(self, plane: int, rect: Rect, samples: NDArray[Any], level: int = 0) -> None:
        pages = self.axes.pages(plane)
        for index, page in enumerate(pages):
            self._images[level].write(page, rect, samples if len(pages) == 1 else samples[..., index : index + 1])
        if level < len(self._masks) and self.nodata is not None:
            is_valid = ~sample_rules.in_every_band(sample_rules.is_nodata(samples, self.nodata))
            self._masks[level].write(0, rect, is_valid[..., None])

    def load(self, plane: int, rect: Rect, level: int) -> NDArray[Any]:
        return np.dstack([self._images[level].read(page, rect) for page in self.axes.pages(plane)])

    def finish(self, resources: Resources) -> Path:
        self.build_levels(resources)
        result = File(self._file.path.with_name("result"), writable=True)
        places: dict[Level, Places] = {}
        end = self._start
        if self.codec.compresses:
            result.resize(end)
        for level in reversed(self._stored):
            places[level] = level.gathered(result, end, resources)
            end = int(places[level][-1, -1].sum())
        for offset, data in self._structure.pieces(places, big=end >= CLASSIC_LIMIT):
            result.write(offset, data)
        result.close()
        return result.path

    def close(self) -> None:
        for level in self._stored:
            level.close()

    @property
    def _keeps_raw(self) -> bool:
        return not self.codec.compresses or len(self.levels) > 1

    @property
    def _stored(self) -> list[Level]:
        return self._images + self._masks

    def _is_tiled(self) -> bool:
        if self.options.layout not in (None, "tiles", "strips"):
            raise self.refusal(f"there is no --layout {self.options.layout!r}: expected tiles or strips")
        is_simple = self.compression in (None, "none") and not self.options.pyramid
        usual = "strips" if is_simple and self.header.rect.area <= LARGEST_IN_STRIPS else "tiles"
        return (self.options.layout or usual) == "tiles"

    def _tile_shape(self) -> tuple[int, int]:
        height, width = self.tile
        if len(self.levels) > 1 and any(level.width == width and level.height > 512 for level in self.levels):
            width = max(48, width * 3 // 4)  # GDAL's users take a tile as wide as its level for a strip.
        return height, width

    def _strip_shape(self) -> tuple[int, int]:
        rows = STRIP_BYTES // (self.header.width * self.axes.length("S") * self.dtype.itemsize)
        rows = max(JPEG_ROWS if self.compression == "jpeg" else 1, 1 << max(0, rows.bit_length() - 1))
        return min(rows, 256), self.header.width

    def _run_shape(self) -> tuple[int, int]:
        longest = max(1, LONGEST_RUN // (self.samples * self.dtype.itemsize))
        return min(16, self.header.height), min(1 << (self.header.width - 1).bit_length(), 1 << longest.bit_length())

    def _check_jpeg(self, *, is_tiled: bool) -> None:
        if self.has_alpha or self.axes.length("S") not in (1, 3):
            raise self.refusal("--compress jpeg holds 1 or 3 channels and no alpha: use deflate or zstd")
        if self.nodata is not None and _page_count(self.axes) > 1:
            raise self.refusal("--compress jpeg would smear the nodata pixels of a stack: use deflate or zstd")
        if not is_tiled and self.header.width > JPEG_SIDE:
            raise self.refusal(f"a JPEG strip holds {JPEG_SIDE} pixels across: use --layout tiles")

    def _lay_out(self, *, is_tiled: bool) -> None:
        count, samples = _page_count(self.axes), self.axes.length("S")
        is_masked = self.compression == "jpeg" and self.nodata is not None
        # OpenSlide would take the masks of smaller levels for levels, so only maps get those.
        masked = self.levels[: is_masked and (len(self.levels) if self.metadata.geotiff else 1)]
        in_bytes = count * self.header.rect.area * samples * self.dtype.itemsize
        for_imagej = not is_tiled and self.compression in (None, "none", "lzw", "deflate") and in_bytes < CLASSIC_LIMIT
        described = Description(self, self.axes, self.codec, for_imagej=for_imagej, declares_nodata=not is_masked)
        self.keeps = described.keeps
        cell, order = (self.cell if is_tiled else self.cell[:1]), described.page_order
        self._images = [
            Level(f"level-{index}", (count, *rect.shape, samples), self.dtype, cell, self.codec, order)
            for index, rect in enumerate(self.levels)
        ]
        self._masks = [
            Level(f"mask-{index}", (1, *rect.shape, 1), np.dtype(bool), cell, compression.MASK)
            for index, rect in enumerate(masked)
        ]
        self._structure = Structure(described, self._images, self._masks)
        pixels = sum(level.nbytes for level in self._stored)
        # Noise grows by half in LZW, and by more in JPEG.
        most = pixels * {"none": 1, "lzw": 2, "jpeg": 3}.get(self.codec.name, 1) + pixels // 64 * self.codec.compresses
        room = self._structure.size(big=False)
        room = room if room + ALIGNMENT + most < CLASSIC_LIMIT else self._structure.size(big=True)
        step = ALIGNMENT if self.header.rect.area > 64 * ALIGNMENT and not self.codec.compresses else 16
        self._start = -(-room // step) * step
        # Compressed segments are on the disk twice while they are gathered.
        copies = {"none": 1, "lzw": 3}.get(self.codec.name, 2) + (self.codec.compresses and self._keeps_raw)
        self.size = self._start + (1 << 20) + copies * pixels


def _page_count(axes: Axes) -> int:
    return prod(axes.length(letter) for letter in axes.letters if letter not in "YXS")
