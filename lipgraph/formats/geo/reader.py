"""Virtual rasters and JPEG 2000, which GDAL reads by regions."""

import math
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags

from lipgraph.formats.common.profiles import through_profile
from lipgraph.formats.geo import datasets, jp2, sidecars, vrt
from lipgraph.formats.geo.datasets import GdalRaster
from lipgraph.formats.tiff.directories import first_directory
from lipgraph.formats.tiff.layout import Layout
from lipgraph.io import colour, ifd
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable
from lipgraph.io.metadata import Metadata
from lipgraph.io.raster import BLOCK_BYTES
from lipgraph.io.stored import StoredImage

MOSAIC_GRAIN = (512, 512)


def open_vrt(file: File) -> StoredImage:
    paths = vrt.sources(file.path)
    grain = _mosaic_grain(paths)
    with datasets.opened(file.path, ["VRT"]) as dataset:
        image = _image(dataset, paths, grain, Metadata())
        if dataset.mask_flag_enums[0] == [MaskFlags.per_dataset] and not image.padding:
            image = image._replace(mask=GdalRaster(dataset, paths, grain, is_mask=True))
    return image


def open_jpeg_2000(file: File) -> StoredImage:
    with closing(file):
        boxes = jp2.contents(file)
    with datasets.opened(file.path, ["JP2OpenJPEG"]) as dataset:
        image = _image(dataset, [file.path], _grain(dataset, boxes), boxes.metadata, boxes.unmarked_end)
    image = image._replace(sidecars=tuple(sidecars.descriptions(file.path)))
    return through_profile(sidecars.with_mask(image, file.path))


def _mosaic_grain(paths: Sequence[Path]) -> tuple[int, int]:
    """GDAL decodes a TIFF's compressed strip or tile whole for any part of it, so a giant one sets the grain."""
    giants = []
    for path in paths:
        with suppress(EOFError, ValueError), closing(File(path)) as file:
            if re.match(ifd.SIGNATURE, file.peek(0, 4)):
                layout = Layout.of(first_directory(file))
                if not layout.is_uncompressed and layout.cell[0] * layout.row_bytes > BLOCK_BYTES:
                    giants.append(layout.cell)
    return max(giants, key=math.prod, default=MOSAIC_GRAIN)


def _grain(dataset: Any, boxes: jp2.Contents) -> tuple[int, int]:
    """The decoder loads a whole coded tile for any part of it, so a region should be worth that."""
    pixel = dataset.count * np.dtype(dataset.dtypes[0]).itemsize
    height, width = dataset.block_shapes[0]
    factor = math.ceil(math.sqrt(boxes.tile_bytes / (height * width * pixel)))
    return min(height * factor, dataset.height), min(width * factor, dataset.width)


def _image(
    dataset: Any, paths: Sequence[Path], grain: tuple[int, int], metadata: Metadata, end: int | None = None
) -> StoredImage:
    if not dataset.count:
        raise Unreadable("it has no bands")
    raster, roles = GdalRaster(dataset, paths, grain, end=end), dataset.colorinterp
    bits = int(dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 0))
    is_rgb = roles[:3] == (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
    is_rgb |= dataset.driver != "VRT" and roles == (ColorInterp.undefined,) * 3
    largest = 2**bits - 1 if bits and raster.dtype.kind == "u" else None
    image = StoredImage(raster, metadata._replace(rgb=is_rgb), largest=largest)
    if roles[0] == ColorInterp.palette:
        table = dataset.colormap(1)
        palette = np.array([table[code] for code in range(len(table))], np.uint8)
        has_alpha = dataset.count == 1 and dataset.nodata is None and palette[:, 3].min() < 255
        convert = partial(colour.through_palette, palette[:, : 3 + has_alpha].copy())
        alpha = -1 if has_alpha or roles[-1] == ColorInterp.alpha else None
        image = StoredImage(raster, metadata, convert, alpha=alpha)
    return datasets.described(image, dataset).selecting(raster.of_channels)
