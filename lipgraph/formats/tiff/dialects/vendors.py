"""The TIFF of particular microscopes and slide scanners, whose conventions tifffile knows."""

import io
import logging
import re
import struct
from contextlib import nullcontext
from contextvars import ContextVar
from itertools import pairwise
from pathlib import Path
from typing import Any

import tifffile

from lipgraph.formats.tiff.chain import Chain
from lipgraph.formats.tiff.dialects.plain import grouped
from lipgraph.formats.tiff.layout import Layout
from lipgraph.formats.tiff.pages import Page
from lipgraph.formats.tiff.series import POSITIONS, Contents, Series, axes_of, leading_axes
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable
from lipgraph.io.metadata import Attachment, Metadata, Spacing
from lipgraph.io.url import NeedsLocalCopy

SLIDES = ("ndpi", "scn", "qpi", "bif", "philips", "avs", "indica")
CAMERA_CODECS = (48124, 65000, 65001, 65002)
"""Jetraw and EER."""

_is_reading = ContextVar("is_reading", default=False)
logging.getLogger("tifffile").addFilter(lambda record: not _is_reading.get())


class _Unlinked(io.FileIO):
    """A file as it would be if its chain ended at the broken link. tifffile may go round a circle for ever."""

    def __init__(self, chain: Chain) -> None:
        assert chain.broken_link
        super().__init__(str(chain.file.path))
        self._link = chain.broken_link.position, struct.calcsize(chain.first.encoding.pointer)

    def read(self, size: int | None = -1, /) -> bytes:
        position, length = self._link
        start, data = position - self.tell(), super().read(size)
        return data[:start] + bytes(length) + data[start + length :] if 0 <= start <= len(data) - length else data


def contents(file: File, chain: Chain | None) -> Contents | None:
    """None if tifffile can make nothing of its metadata. A file that has outgrown its offsets has no `chain`."""
    if file.is_remote:
        raise NeedsLocalCopy
    token = _is_reading.set(True)
    try:
        with (
            _Unlinked(chain) if chain and chain.broken_link else nullcontext(file.path) as source,
            tifffile.TiffFile(source) as tiff,
        ):
            return _contents(tiff, {str(file.path): file}, chain)
    except (Unreadable, OSError, MemoryError):
        raise
    except Exception:  # It raises whatever its parsing meets.
        return None
    finally:
        _is_reading.reset(token)


def _contents(tiff: Any, files: dict[str, File], chain: Chain | None) -> Contents | None:
    everything = list(tiff.series)
    is_special = tiff.is_indica or tiff.is_vista or everything[0].keyframe.compression in CAMERA_CODECS
    if everything[0].kind in ("generic", "uniform") and not is_special:
        return None
    pictures = [each for each in everything if re.match(r"label|macro|map|overview|prob|thumb", each.name.lower())]
    images = [each for each in everything if each not in pictures and not each.keyframe.is_reduced] or everything[:1]
    if tiff.is_scn:  # The picture of the whole glass comes first.
        images.sort(key=lambda each: -each.size)
    names = [f"{each.name.lower()} image" for each in pictures if each.name != "Thumbnail"]
    attachments = tuple(map(Attachment, [*names, f"{everything[0].kind.upper()} metadata"]))
    return Contents.of(*(_series(tiff, each, files, attachments, chain) for each in images))


def _series(
    tiff: Any, series: Any, files: dict[str, File], attachments: tuple[Attachment, ...], chain: Chain | None
) -> Series:
    key, frames = series.keyframe, list(series)
    if any(frame is None for frame in frames):
        raise Unreadable("pixels are missing: some of its planes are not stored")
    layouts = {id(frame.keyframe): frame.keyframe for frame in frames}
    layouts = {number: _layout(keyframe) for number, keyframe in layouts.items()}
    pages = []
    for frame in frames:
        path = frame.parent.filehandle.path
        file = files.get(path) or files.setdefault(path, File(Path(path)))
        places = tuple(frame.dataoffsets), tuple(frame.databytecounts)
        pages.append(Page(file, frame.offset or key.offset, None, layouts[id(frame.keyframe)], *places))
    count = series.size // key.size
    metadata = Metadata(spacing=_spacing(tiff, series), attachments=attachments)
    if series.kind == "scanimage" and not tiff.is_bigtiff:
        # tifffile guesses their number from the file's size, and leaves out one that ends with the file.
        pages = grouped(chain.pages)[0] if chain else _with_last_frame(pages)
        return Series(axes_of([("I", len(pages))], pages[0]), pages, metadata=metadata, caption="")
    if chain and len(pages) < count and series.kind != "stk":  # MetaMorph's planes share one directory.
        chain.require_linked()
    offset = series.dataoffset if len(pages) < count else None
    # Micro-Manager calls its stage positions R.
    letters = series.axes.replace("R", POSITIONS) if series.kind in ("mmstack", "ndtiff") else series.axes
    axes = axes_of(leading_axes(letters, series.shape, count), pages[0])
    if series.axes.endswith("CYX") and "C" not in axes.letters:
        metadata = metadata._replace(axes=axes.letters.replace("YXS", "CYX"))
    return Series(axes, pages, offset, metadata=metadata, caption="")


def _with_last_frame(pages: list[Page]) -> list[Page]:
    """If they lie at equal steps, and the file has room for one more."""
    last, steps = pages[-1], {later.start - earlier.start for earlier, later in pairwise(pages[1:])}
    if len(steps) != 1 or (start := last.start + steps.pop()) + last.layout.nbytes > last.file.size:
        return pages
    return [*pages, last._replace(layout=last.layout.in_one_strip, offsets=(start,), sizes=(last.layout.nbytes,))]


def _spacing(tiff: Any, series: Any) -> tuple[Spacing, ...]:
    key, sizes = series.keyframe, {}
    if series.kind == "lsm":
        sizes = {axis: 1e6 * tiff.lsm_metadata.get(f"VoxelSize{axis}", 0) for axis in "XYZ"}
    elif series.kind in SLIDES and key.resolutionunit == tifffile.RESUNIT.CENTIMETER and all(key.resolution):
        sizes = {axis: 1e4 / pixels for axis, pixels in zip("XY", key.resolution, strict=True)}
    return tuple(Spacing(axis, float(size), "µm") for axis, size in sizes.items() if size > 0)


def _layout(key: Any) -> Layout:
    separate, depth, height, width, _ = key.shaped
    return Layout(
        height=height,
        width=width,
        depth=depth,
        samples=key.samplesperpixel,
        is_planar=separate > 1,
        bits=key.bitspersample,
        sample_format=int(key.sampleformat),
        photometric=int(key.photometric),
        extras=tuple(map(int, key.extrasamples)),
        orientation=int(key.tags.valueof("Orientation", 1)),
        subfile=0,
        is_tiled=key.is_tiled,
        cell=(key.tilelength, key.tilewidth) if key.is_tiled else (min(key.rowsperstrip, height) or height, width),
        cell_depth=key.tiledepth,
        order=key.parent.byteorder,
        compression=int(key.compression),
        predictor=int(key.predictor),
        is_bit_reversed=key.fillorder == 2,
        subsampling=tuple(key.subsampling or (2, 2)),
        t4_options=key.tags.valueof("T4Options", 0),
        jpeg_tables=key.jpegtables,
        jpeg_header=key.jpegheader,
        decode=key.decode if key.compression in CAMERA_CODECS else None,
    )
