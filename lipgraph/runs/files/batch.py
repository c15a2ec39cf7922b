"""Running a graph on each image of a listing: small ones side by side, and then large ones with all the workers."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from lipgraph.errors import LipgraphError, UsageError
from lipgraph.execute.runner import Progress, Runner
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit
from lipgraph.io import Header, Source
from lipgraph.io.url import as_url
from lipgraph.runs.files.collections import images_in
from lipgraph.runs.files.jobs import BatchJob
from lipgraph.runs.files.listing import Listing, list_batch
from lipgraph.runs.files.tally import Report, Summary, Tally, in_words
from lipgraph.runs.files.workers import write_side_by_side
from lipgraph.runs.fitting.fit import fitted_circuit, pool_for_run, staged_fit
from lipgraph.runs.names import check_input_names
from lipgraph.runs.opening import open_sink
from lipgraph.runs.outputs.staging import finished_among, is_finished
from lipgraph.runs.shares import FileList
from lipgraph.runs.sources import open_sources

_PLAIN = Header(64, 64, 1, np.dtype("u1"), 0, 255, 256, "8")
"""An image that gives no format a reason to refuse it."""


class Batch:
    """`further` are the graph's inputs that serve every image. The images go to the first of the others."""

    def __init__(self, circuit: Circuit, listing: Listing, further: Mapping[str, Path], settings: Settings) -> None:
        self._list = FileList.of(chain(listing.targets, listing.targets.values()))
        self.listing, self.settings = listing, self._list.leaves(settings)
        unserved = [name for name in circuit.outline.inputs if name not in further]
        if not unserved:
            raise UsageError("--input names every one that the graph has, so none is left for the batch")
        self._job = BatchJob(circuit, unserved[0], further, self.settings, len(listing.targets))
        check_input_names(circuit, self._job.sources_for(listing.folder))
        for path in further.values():
            self._opened(path).close()
        self._check_options()

    def run(
        self, runner: Runner, report: Report, progress: Progress | None = None, *, may_spawn: bool = False
    ) -> Summary:
        """A bad file does not stop the rest. `may_spawn` allows worker processes, whose errors have no traceback."""
        targets = self.listing.targets
        finished = finished_among(targets.values()) if self.settings.skip_existing else ()
        skipped = {source for source in targets if targets[source] in finished}
        tally = Tally(self.listing, sorted(skipped), report, progress)
        waiting = [source for source in targets if source not in skipped]
        folders = _folders(self.listing.folder, [targets[source] for source in waiting])
        with folders, self._list.explaining(), self._fitted(waiting, runner.reporting_to(progress)) as job:
            items = [(source, targets[source]) for source in waiting]
            for source, target in write_side_by_side(job, items, runner, tally.add, may_spawn=may_spawn):
                own = runner.reporting_to(partial(tally.show_stage, source))
                tally.add(source, self._list.explained(job.write_alone((source, target), own)))
        return tally.summary

    @contextmanager
    def _fitted(self, waiting: list[Path], runner: Runner) -> Iterator[BatchJob]:
        """With --fit all, the job's circuit has the fit of all images, whether or not they are waiting."""
        job, settings, targets = self._job, self.settings, self.listing.targets
        if settings.fit == "plane" or not any(settings.overwrite or not is_finished(targets[each]) for each in waiting):
            yield job
            return
        images = [image for source, target in targets.items() for image in images_in(source, settings, [target])]
        pool = pool_for_run(job.circuit, list(map(job.sources_for, images)), settings)
        # It is held to the end, so that a batch that is stopped and resumed need not fit again.
        with staged_fit(pool, self.listing.folder / f"the fit of {images[0].name}.json") as stage:
            yield job._replace(circuit=fitted_circuit(pool, stage, runner))

    def _opened(self, path: Path) -> Source:
        return open_sources({"image": path}, self.settings.replaced(image=None, bands=()))["image"]

    def _check_options(self) -> None:
        """Refuse at once what every output would be refused for, whatever its image."""
        targets, refusals = self.listing.targets, []
        for source in {target.suffix.lower(): source for source, target in targets.items()}.values():
            target = targets[source]
            if not (refusal := self._refusal(target, _PLAIN)):
                return
            # A format may want something of its input, as DICOM does, so a real image must meet the same refusal.
            with suppress(UsageError), closing(self._opened(source)) as image:
                if self._refusal(target, image.header) != refusal:
                    return
            refusals.append(refusal)
        raise UsageError(refusals[0])

    def _refusal(self, target: Path, header: Header) -> str:
        try:
            open_sink(target, header, self.settings.write)
        except UsageError as error:
            return str(error)
        return ""


def run_batch(
    circuit: Circuit, sources: Mapping[str, Path], folder: Path, suffix: str | None, settings: Settings, runner: Runner
) -> None:
    """For Python: the first source is the folder of images. Once all have been tried, one error tells what failed."""
    started, errors = time.perf_counter(), []
    (_, images), *further = sources.items()
    listing = list_batch([images], folder, suffix, [path for _, path in further])
    summary = Batch(circuit, listing, dict(further), settings).run(runner, lambda *failure: errors.append(failure))
    if errors:
        is_mistake = all(issubclass(kind, UsageError) for kind in summary.failed.values())
        lines = [summary.describe(time.perf_counter() - started), *(in_words(*failure) for failure in errors)]
        raise (UsageError if is_mistake else LipgraphError)("\n  ".join(lines)) from errors[0][1]


@contextmanager
def _folders(root: Path, targets: Sequence[Path]) -> Iterator[None]:
    """The folders that the targets need. Those that are made here and stay empty are removed again."""
    needed = {folder for parent in {root, *(each.parent for each in targets)} for folder in (parent, *parent.parents)}
    needed, made = set() if as_url(root) else needed, []  # A prefix need not be made.
    try:
        for folder in sorted(needed):
            try:
                if not folder.is_dir():
                    folder.mkdir(exist_ok=True)
                    made.append(folder)
            except OSError as error:
                raise UsageError(f"{folder}: cannot make this folder: {error.strerror}") from error
        yield
    finally:
        for folder in reversed(made):
            with suppress(OSError):
                folder.rmdir()
