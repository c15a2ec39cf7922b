"""Which images a batch holds, and where the output of each one goes. Nothing is written."""

import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from lipgraph.errors import LipgraphWarning, UsageError
from lipgraph.io.url import Url, as_url
from lipgraph.runs.files.dispatch import is_collection
from lipgraph.runs.opening import is_image, open_source, output_suffix
from lipgraph.runs.sidecars import is_sidecar


class Listing(NamedTuple):
    folder: Path
    targets: dict[Path, Path]
    """The output of each input, in the order in which they are taken."""
    others: int
    """How many files under the folders are no images."""


def list_batch(
    sources: Sequence[Path], folder: Path, suffix: str | None = None, further: Collection[Path] = ()
) -> Listing:
    """A lone folder is mirrored in `folder`; each of several, under its own name there.

    `further` are the inputs that serve every image.
    """
    targets, others = {}, 0
    for source in dict.fromkeys(sources):
        if not is_collection(source):
            targets[source] = folder / _output_name(source, suffix)
            continue
        mirror = folder if len(sources) == 1 else folder / Path(os.path.abspath(source)).name  # noqa: PTH100
        files = list(_walk(source, frozenset([os.path.realpath(folder)])))
        images = _images_among(files)
        others += len(files) - len(images)
        for path in _without_companions(images):
            targets[path] = mirror / path.parent.relative_to(source) / _output_name(path, suffix)
    if not targets:
        raise UsageError(f"found no image under {', '.join(map(str, sources))}")
    _refuse_clashes(targets, further)
    return Listing(folder, targets, others)


def list_images(sources: Sequence[Path]) -> list[Path]:
    """The images that a batch of these sources would hold."""
    found = [
        path
        for source in sources
        for path in (_without_companions(_images_among(_walk(source))) if is_collection(source) else [source])
    ]
    if not found:
        raise UsageError(f"found no image under {', '.join(map(str, sources))}")
    return list(dict.fromkeys(found))


def _images_among(files: Iterable[Path]) -> list[Path]:
    return [path for path in files if not is_sidecar(path) and is_image(path)]


def _walk(folder: Path, barred: frozenset[str] = frozenset()) -> Iterator[Path]:
    """All that is not hidden. Links are followed, but not into the output folder or round in a circle."""
    barred |= {os.path.realpath(folder)}
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        warnings.warn(f"{folder} is left out: {error.strerror}", LipgraphWarning, stacklevel=2)
        return
    if url := as_url(folder):
        _tell_of_unreachable(url, paths)
    for path in paths:
        if not is_collection(path):
            yield path
        elif os.path.realpath(path) not in barred:
            yield from _walk(path, barred)


def _tell_of_unreachable(prefix: Url, entries: Iterable[Path]) -> None:
    """Keys in a bucket need not form a tree."""
    causes = {
        each.name: "a file has its name" for each in entries if prefix.has_prefix(each.name) and not each.is_dir()
    }
    for name, cause in (causes | ({"": "a folder needs a name"} if prefix.has_prefix("") else {})).items():
        warnings.warn(f"{str(prefix).rstrip('/')}/{name}/ is left out: {cause}", LipgraphWarning, stacklevel=2)


def _without_companions(images: list[Path]) -> Iterator[Path]:
    """Each file of an OME-TIFF set opens as the whole set, so only the first is taken."""
    covered: set[str] = set()
    for path in images:
        if path.name.lower().endswith((".ome.tif", ".ome.tiff")):
            if os.path.realpath(path) in covered:
                continue
            with suppress(UsageError), closing(open_source(path)) as source:
                covered.update(map(os.path.realpath, source.files()))
        yield path


def _output_name(source: Path, suffix: str | None) -> str:
    own = output_suffix(source)
    stem = source.name[: -len(own)] if source.name.endswith(own) else source.stem
    # The dots in a DICOM file's name, 1.2.840.7, set off no suffix.
    if source.suffix[1:].isdigit():
        stem = source.name
    return stem + (f".{suffix.lstrip('.')}" if suffix else own)


def _refuse_clashes(targets: dict[Path, Path], further: Collection[Path]) -> None:
    """Names are compared without case, as some file systems do."""
    inputs = {os.path.realpath(source).casefold(): source for source in (*targets, *further)}
    outputs: dict[str, Path] = {}
    for source, target in targets.items():
        place = os.path.realpath(target).casefold()
        if (other := outputs.setdefault(place, source)) != source:
            raise UsageError(f"{other} and {source} would both be written to {target}; rename one, or run them apart")
        if (victim := inputs.get(place)) and (victim != source or victim in further):
            raise UsageError(f"{source} would be written to {target}, which is itself an input of this batch")
