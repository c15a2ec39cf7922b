"""Opening files through the catalog's formats: an input by its content, and an output by its suffix."""

from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import islice
from math import prod
from pathlib import Path

from lipgraph.errors import UsageError
from lipgraph.io import Header, Sink, Source, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, blame
from lipgraph.io.format import HEAD_BYTES, Format, suffix_of
from lipgraph.io.samples import Range
from lipgraph.io.source import StoredSource
from lipgraph.io.stored import StoredImage
from lipgraph.io.url import NeedsLocalCopy, Url, as_url
from lipgraph.plugins import catalog
from lipgraph.runs.sidecars import sidecars_at
from lipgraph.wording import describe_crash, suggestion

_LARGEST_SEGMENT = 2**24
"""In pixels. A TIFF with larger strips is decoded in order, perhaps by a library that takes only paths."""


def format_of(path: Path) -> Format | None:
    """The format that reads a file or a folder, if any does."""
    head = b"" if path.is_dir() else _head(path)
    return next(
        (each for each in catalog().formats.values() if each._can("read") and each.recognises(path, head)), None
    )


def is_image(path: Path) -> bool:
    """Whether a walk through folders should take this for an image. A damaged one counts, by its suffix."""
    formats = (each for each in catalog().formats.values() if not getattr(each, "shares_suffixes", False))
    if not path.is_dir() and any(suffix_of(path, each.suffixes) for each in formats):
        return True
    try:
        return (format := format_of(path)) is not None and not getattr(format, "joins_files", False)
    except (OSError, Unreadable):
        return False


def open_source(
    path: Path,
    value_range: Range | None = None,
    *,
    bands: Sequence[int | str] = (),
    image: int | str | None = None,
    scratch: Path | None = None,
) -> Source:
    """Open an image, reading only its header.

    `value_range` gives black and white in the file's physical units. `bands` picks channels, and `image` one of the
    file's images, each by name or counted from 1. `scratch` takes the copy of a URL that cannot be read by ranges.
    """
    with blame(str(path)):
        stored = _read_url(url, image, scratch) if (url := as_url(path)) else _chosen(_read(path), image)
    return StoredSource(str(path), stored, value_range, bands)


def open_sink(path: Path, header: Header, options: WriteOptions) -> Sink:
    """The sink for an output, once the format is known to hold it. Nothing is written yet.

    Only the header of a prepared source tells whether floats hold NaN, so the sink that is written should get that.
    """
    writers = _writers()
    if (suffix := suffix_of(path, list(writers))) is None:
        found = f"{path.suffix} files" if path.suffix else "a file without a suffix"
        raise UsageError(f"{path}: cannot write {found}: expected one of {', '.join(writers)}")
    return writers[suffix.lower()]._open_sink(path, header, options)


def output_suffix(path: Path) -> str:
    """The suffix of an input's output in a batch: its own if that format is written and can hold it, or else .tif."""
    writers = _writers()
    suffix = suffix_of(path, list(writers))
    if suffix is None or not getattr(format := writers[suffix.lower()], "is_batch_default", True):
        return ".tif"
    if format.name not in ("tiff", "jpeg", "npy", "zarr", "ome_zarr") and not as_url(path):
        with suppress(UsageError), closing(open_source(path)) as source:
            try:
                format._open_sink(path, source.header, WriteOptions())
            except UsageError:
                return ".tif"
    return suffix


def _writers() -> dict[str, Format]:
    writers: dict[str, Format] = {}
    for format in catalog().formats.values():
        for suffix in format.suffixes if format._can("write") else ():
            writers.setdefault(suffix.lower(), format)
    return writers


def _head(path: Path) -> bytes:
    if not path.is_file():
        raise Unreadable("it is not a regular file" if path.exists() else "no such file")
    with closing(File(path)) as file:
        if not (head := file.peek(0, HEAD_BYTES)):
            raise Unreadable("the file is empty")
    return head


def _read(path: Path) -> StoredImage:
    if (format := format_of(path)) is None:
        if path.is_dir():
            raise Unreadable("it is a folder, and not one image: name the images inside it")
        from lipgraph.formats.registry.unread import why_unread

        raise Unreadable(why_unread(_head(path)))
    return _read_as(format, path)


def _read_as(format: Format, path: Path) -> StoredImage:
    try:
        found = format.read(path.absolute())
    except (TypeError, NameError, AttributeError, ImportError) as error:
        # From a decoder these mean damage, but from a plugin more likely a mistake in its code.
        if format in catalog().plugins[0].formats.values():
            raise
        raise Unreadable(f"the format {format.name} failed: {describe_crash(error)}") from error
    if isinstance(found, StoredImage):
        return found
    from lipgraph.io.plugin_source import stored_image

    return stored_image(format, path, found)


def _read_url(url: Url, wanted: int | str | None, scratch: Path | None) -> StoredImage:
    """Zarr and TIFF are read where they lie, and anything else from a copy."""
    from lipgraph.runs.downloads import local_copy

    formats = catalog().formats
    if url.is_dir():
        if formats["zarr"].recognises(url, b""):
            return _chosen(formats["zarr"].read(url), wanted)
        if not _holds_dicom(url):
            raise Unreadable("it is a prefix, and not one image: name the images under it")
    elif url.facts is None:
        raise Unreadable("no such file")
    elif url.facts.has_ranges and (stored := _tiff_by_ranges(url, wanted)):
        return stored
    copy = local_copy(url, scratch)
    if format_of(copy) is formats["vrt"]:
        raise Unreadable("a VRT names other files, so it must be local")
    stored = _chosen(_read(copy), wanted)
    return stored._replace(sidecars=(*stored.sidecars, url))


def _holds_dicom(prefix: Url) -> bool:
    from lipgraph.formats.dicom.folder import GLANCE, is_dicom

    files = (each for each in prefix.iterdir() if each.is_file() and not each.name.startswith("."))
    return any(map(is_dicom, islice(files, GLANCE)))


def _tiff_by_ranges(url: Url, wanted: int | str | None) -> StoredImage | None:
    formats = catalog().formats
    claimed = (each for each in formats.values() if each._can("read") and suffix_of(url, each.suffixes))
    if next(claimed, tiff := formats["tiff"]) is tiff and tiff.recognises(url, _head(url)):
        sidecars_at(url)  # so that the reader need not ask for them one by one
        with suppress(NeedsLocalCopy):
            stored = _chosen(_read_as(tiff, url), wanted)
            if prod(stored.raster.grain) < min(stored.raster.axes.rect.area, _LARGEST_SEGMENT):
                return stored
    return None


def _chosen(first: StoredImage, wanted: int | str | None) -> StoredImage:
    names = [name for name, _ in first.images] or ["1"]
    listed = ", ".join(names[:8]) + ", ..." * (len(names) > 8) if len(names) > 1 else ""
    if wanted is None and (first.is_whole or len(names) == 1):
        return first._replace(images=())
    if wanted is None:
        note = f"only the first of its {len(names)} images ({listed}) is read; --image chooses another"
        return first._replace(images=(), notes=(*first.notes, note), is_one_of=listed)
    if wanted in names:
        index = names.index(str(wanted))
    elif str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        index = int(wanted) - 1
    else:
        by_name = f", or a name: {suggestion(wanted, names)}" if len(names) > 1 else ""
        raise Unreadable(f"it has no --image {wanted!r}: expected 1 to {len(names)}{by_name}")
    return (first.images[index][1]() if index or first.is_whole else first)._replace(images=(), is_one_of=listed)
