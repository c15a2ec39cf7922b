"""A run on all the images of a plate, or of another OME-Zarr collection, which are published as one output."""

import re
import shutil
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lipgraph.errors import LipgraphError, LipgraphWarning, UsageError
from lipgraph.execute.runner import Progress, Runner
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit
from lipgraph.io.faults import blame
from lipgraph.io.url import ZARR_MARKS, as_url
from lipgraph.runs.files.single import FileRun
from lipgraph.runs.files.stages import staged
from lipgraph.runs.outputs.staging import Staging, check_target, is_finished
from lipgraph.runs.stamps import InputWatch

if TYPE_CHECKING:
    from lipgraph.formats.zarr.collections import Collection


def collection_at(source: Path) -> "Collection | None":
    """The plate, the well or the several series in this input, if that is what it is."""
    with blame(str(source)):
        if not (source.is_dir() and any((source / mark).is_file() for mark in ZARR_MARKS)):
            return None
    from lipgraph.formats.zarr import collections, nodes

    with blame(str(source)):
        found = collections.Collection.of(source, nodes.open_node(source))
    return found if found and (found.is_plate or len(found.images) > 1) else None


def whole_collection(source: Path, targets: Iterable[Path], settings: Settings) -> "Collection | None":
    """A collection is done whole if the outputs can hold it, and no one image is asked for."""
    names = [target.name.lower() for target in targets]
    if settings.image is None and all(name.endswith(".zarr") for name in names):
        collection = collection_at(source)
        if collection and (collection.is_plate or all(name.endswith(".ome.zarr") for name in names)):
            return collection
    return None


def images_in(source: Path, settings: Settings, targets: Iterable[Path] = ()) -> list[Path]:
    """Those that a run to these targets reads: each of a collection, or else just the source."""
    collection = whole_collection(source, targets, settings)
    return [collection.root / image for image in collection.images] if collection else [source]


class CollectionRun:
    """Each image takes the place of the input `main` in turn. The other inputs serve them all."""

    def __init__(
        self,
        circuit: Circuit,
        collection: "Collection",
        main: str,
        sources: Mapping[str, Path],
        targets: Mapping[str, Path],
        settings: Settings,
    ) -> None:
        self.circuit, self.collection, self.targets, self.settings = circuit, collection, targets, settings
        self._main, self._sources, self._watch = main, sources, InputWatch()
        self._numbers = {image: number for number, image in enumerate(collection.images)}
        self._heard: Counter[str] = Counter()
        self._watch.add(sources.values())
        self._check_targets()
        for image in collection.images:
            if not any((collection.root / image / mark).is_file() for mark in ZARR_MARKS):
                raise UsageError(f"{collection.root}: its image {image} is missing; --image chooses another")

    def sources_of(self, image: str) -> dict[str, Path]:
        return {**self._sources, self._main: self.collection.root / image}

    def write(self, runner: Runner) -> None:
        self._tell_of_the_whole()
        with staged(self.circuit, self._sources, self.targets, self.settings, self._watch, _holds_images) as stages:
            circuit = self.circuit
            if self.settings.fit == "all":
                from lipgraph.runs.fitting.fit import fitted_circuit, pool_for_run

                pool = pool_for_run(circuit, list(map(self.sources_of, self.collection.images)), self.settings)
                circuit = fitted_circuit(pool, stages[0], runner)
            for image in self.collection.images:
                self._write_image(circuit, image, stages, runner)
            results = [self._assembled(stage) for stage in stages]
            self._watch.check()
            self._check_targets()
            for stage, result in zip(stages, results, strict=True):
                stage.publish(result, self._watch.paths)
        if repeats := self._heard.total() - len(self._heard):
            _tell(f"{self.collection.root}: {repeats} more such note{'s' * (repeats > 1)} on its other images")

    def close(self) -> None:
        """Each image is closed once it is written."""

    def _check_targets(self) -> None:
        for target in self.targets.values():
            check_target(target, overwrite=self.settings.overwrite, inputs=self._watch.paths)

    def _write_image(self, circuit: Circuit, image: str, stages: list[Staging], runner: Runner) -> None:
        targets = {name: self._part(stage, image) for name, stage in zip(self.targets, stages, strict=True)}
        if all(map(is_finished, targets.values())):
            return

        def reworded(text: str) -> str:
            for stage in stages:
                text = text.replace(str(self._part(stage, image)), str(stage.shown / image))
            return text

        def hear(note: str) -> None:
            self._heard[kind := re.sub(r"[-+.e]*\d+", "", reworded(note).replace(image, ""))] += 1
            if self._heard[kind] == 1:
                _tell(reworded(note))

        settings, images = self.settings.replaced(overwrite=True, skip_existing=False), len(self.collection.images)
        try:
            with closing(FileRun(circuit, self.sources_of(image), targets, settings, hear, images)) as run:
                run.write(runner.reporting_to(runner.progress and partial(self._show, runner.progress, image)))
        except LipgraphError as error:
            error.args = (reworded(str(error)),)
            raise

    def _show(self, progress: Progress, image: str, label: str, done: int, total: int) -> None:
        number, count = self._numbers[image], len(self.collection.images)
        progress(f"{number + 1}/{count} {image}, {label}: {done / max(total, 1):.0%}", number, count)

    def _part(self, stage: Staging, image: str) -> Path:
        local = stage.folder / f"{self._numbers[image]}.ome.zarr"
        if url := as_url(stage.shown):
            from lipgraph.runs.outputs.uploads import InnerImage

            return InnerImage.of(url / image, local)
        return local

    def _assembled(self, stage: Staging) -> Path:
        shutil.rmtree(result := stage.folder / "result", ignore_errors=True)
        result = stage.shown if as_url(stage.shown) else result
        self.collection.assemble(result, {image: self._part(stage, image) for image in self.collection.images})
        stage.seal(result)
        return result

    def _tell_of_the_whole(self) -> None:
        for note in self.collection.notes:
            _tell(f"{self.collection.root}: {note}")
        for target in self.targets.values():
            if lost := self.collection.left_out(target):
                _tell(f"{target}: it lacks the input's {', '.join(lost[:20])}{', ...' * (len(lost) > 20)}")


def _holds_images(folder: Path) -> bool:
    return any(folder.glob("*.zarr"))


def _tell(note: str) -> None:
    warnings.warn(note, LipgraphWarning, stacklevel=4)
