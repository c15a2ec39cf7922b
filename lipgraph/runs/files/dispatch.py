"""Which kind of run the paths call for: of one image, of an OME-Zarr collection, or a batch."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from lipgraph.execute.runner import Runner
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit
from lipgraph.io.faults import blame
from lipgraph.io.url import as_url, located
from lipgraph.runs.files.single import FileRun
from lipgraph.runs.names import check_input_names
from lipgraph.runs.opening import is_image
from lipgraph.runs.outputs.staging import is_finished, is_folder_image

if TYPE_CHECKING:
    from lipgraph.runs.files.collections import CollectionRun


def is_collection(path: Path) -> bool:
    """Whether it is a folder that is not itself one image."""
    if as_url(path):
        with blame(str(path)):
            return path.is_dir() and not is_image(path)
    return os.path.isdir(path) and not is_image(path)  # noqa: PTH112


def is_batch(sources: Sequence[Path], target: str) -> bool:
    """Whether the target, as it was typed, is a folder for outputs rather than one output."""
    path, lone = located(target), len(sources) == 1
    if as_url(path):
        is_folder = target.partition("?")[0].endswith("/") or (lone and not path.suffix and is_collection(sources[0]))
        return is_folder and path.suffix.lower() != ".zarr"
    if is_folder_image(path) or (lone and path.suffix.lower() == ".zarr"):
        return False
    is_folder = target.endswith(("/", os.sep)) or os.path.isdir(path)  # noqa: PTH112
    return is_folder or (lone and not path.suffix and is_collection(sources[0]))


def _settled(path: Path) -> Path:
    """For an input that is an output too: a switch that was cut off there must be mended before it is read."""
    if (url := as_url(path)) is None or not url.is_s3:
        return path
    with blame(str(url)):
        is_finished(url)
    return url.unasked()


def open_run(
    circuit: Circuit, sources: Mapping[str, Path], targets: Mapping[str, Path], settings: Settings, images: int = 1
) -> "FileRun | CollectionRun":
    """`images` is the size of the batch."""
    check_input_names(circuit, sources)
    sources = {name: _settled(path) if path in targets.values() else path for name, path in sources.items()}
    if targets and all(target.name.lower().endswith(".zarr") for target in targets.values()):
        from lipgraph.runs.files.collections import CollectionRun, whole_collection

        main = next(iter(sources))
        if collection := whole_collection(sources[main], targets.values(), settings):
            return CollectionRun(circuit, collection, main, sources, targets, settings)
    return FileRun(circuit, sources, targets, settings, images=images)


def run_files(
    circuit: Circuit, sources: Mapping[str, Path], targets: Mapping[str, Path], settings: Settings, runner: Runner
) -> None:
    if settings.skip_existing and targets and all(map(is_finished, targets.values())):
        return
    with closing(open_run(circuit, sources, targets, settings)) as run:
        run.write(runner)
