"""A run from files to files. Whatever can be refused is refused before a pixel is read."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from lipgraph.errors import LipgraphWarning, UsageError
from lipgraph.execute.executor import Executor
from lipgraph.execute.inputs import Inputs
from lipgraph.execute.journal import Journal, forget_journal, has_journal
from lipgraph.execute.pipeline import Pipeline, with_enough_precision
from lipgraph.execute.resources import require_room
from lipgraph.execute.runner import Runner
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit
from lipgraph.io import Sink
from lipgraph.io.disk import close_files
from lipgraph.io.faults import require_memory
from lipgraph.io.url import as_url
from lipgraph.plan import Layout, Limits, Plan, choose_tiling
from lipgraph.runs.files.planning import Outputs, open_inputs, plan_outputs
from lipgraph.runs.files.stages import staged
from lipgraph.runs.names import by_name
from lipgraph.runs.outputs.staging import Staging, check_target
from lipgraph.runs.outputs.syncing import sync, writing_back
from lipgraph.runs.stamps import InputWatch

_MOST_GATHERED = 128 << 20
"""Room for the output of a 20-megapixel photo. Larger ones wait on the disk, however much memory there is."""


def _warn(note: str) -> None:
    warnings.warn(note, LipgraphWarning, stacklevel=6)


class FileRun:
    """Making one opens the inputs, checks the targets and drafts the plan. Nothing is written before `write`."""

    def __init__(
        self,
        circuit: Circuit,
        sources: Mapping[str, Path],
        targets: Mapping[str, Path],
        settings: Settings,
        tell: Callable[[str], None] = _warn,
        images: int = 1,
    ) -> None:
        """`tell` hears the notes. `images` is the size of the batch that this one belongs to."""
        self.circuit, self.targets, self.settings, self._tell = circuit, targets, settings, tell
        self._images, self._watch = images, InputWatch()
        self._shared = list(sources.values())[1:] if images > 1 else []
        """The inputs that serve the batch's other images too, which may be reading them."""
        self.inputs = open_inputs(circuit, sources, settings, self._watch)
        try:
            self._named = {name: path.resolve() for name, path in sources.items()}
            self._check_targets()
            self._draft = self._planned(circuit, self.inputs)
        except BaseException:
            self.close()
            raise

    @property
    def pixels(self) -> int:
        return (header := self.inputs.header).planes * header.rect.area

    def check_memory(self, runner: Runner) -> None:
        """Refuse now what `build` would only once the inputs are decoded."""
        draft, settings = self._draft, self.settings
        choose_tiling(draft.plan, Layout(draft.tile), Limits(settings.memory_bytes, runner.workers, settings.chunk))

    def write(self, runner: Runner) -> None:
        self.check_memory(runner)
        publish = self.build(runner)
        publish()

    def build(self, runner: Runner) -> Callable[[], None]:
        """Do all the computing. Returns the rest, which mostly waits for the disk, and which must be called."""
        settings = self.settings
        with ExitStack() as staging:
            stages = staging.enter_context(
                staged(self.circuit, self._named, self.targets, settings, self._watch, has_journal)
            )
            scratch = partial(stages[0].scratch, settings.scratch)
            # The inputs are closed before an output replaces one, as Windows needs.
            with closing(self), closing(Executor(self.inputs, settings, runner, scratch)) as executor:
                self._check_resources(executor, stages)
                results = self._render(executor, self._fitted(executor, self._prepare(executor), stages[0]), stages)
            return partial(self._publish, staging.pop_all(), stages, results)

    def close(self) -> None:
        self.inputs.close()
        close_files(self._watch.paths)
        for url in filter(None, (as_url(path) for path in self._watch.paths if path not in self._shared)):
            from lipgraph.runs.downloads import discard_copy

            discard_copy(url)

    @property
    def _read(self) -> list[Path]:
        return [*self._named.values(), *self._watch.paths]

    def _check_targets(self) -> None:
        by_name(self.targets, tuple(self.circuit.outputs), "output", self.circuit)
        if not self.targets:
            raise UsageError(f"found no output, expected a path for any of {', '.join(self.circuit.outputs)}")
        seen: dict[Path, str] = {}
        for name, path in self.targets.items():
            # An output in place of its input replaces that input's own files.
            inputs = self._named.values() if (place := path.resolve()) in self._named.values() else self._read
            check_target(path, overwrite=self.settings.overwrite, inputs=inputs)
            self._spare_other_images(path, place)
            if (other := seen.setdefault(place, name)) != name:
                raise UsageError(f"{path}: the outputs {other!r} and {name!r} would both be written there")

    def _spare_other_images(self, path: Path, place: Path) -> None:
        for name, source in self.inputs.sources.items():
            if source.is_one_of and self._named[name] == place and place.is_file():
                raise UsageError(
                    f"{path}: replacing it would delete all but one of its images ({source.is_one_of}), "
                    "so it is left alone; choose another output"
                )

    def _planned(self, circuit: Circuit, inputs: Inputs) -> Outputs:
        return plan_outputs(circuit, inputs, self.targets, self.settings, self._images)

    def _check_resources(self, executor: Executor, stages: list[Staging]) -> None:
        resources = executor.resources
        for stage, sink in zip(stages, self._draft.sinks, strict=True):
            kept = _allocated(stage.folder) if self.settings.resume else 0
            require_room(stage.target.parent, sink.size - kept, str(stage.shown))
            require_memory(resources, sink.memory, str(stage.shown), "this format must be encoded whole")
        if self.settings.scratch:
            resources.scratch()  # A folder that cannot be written is refused before the work.
        if resources.shared:
            code = [step.rule for each in self._draft.plan.passes for step in each.steps]
            folders = [stage.folder for stage in stages if not stage.is_in_place]
            folders += [resources.scratch()] if folders or self.settings.scratch else []
            resources.runner.check_workers(code, [*self.inputs.files(), *folders])

    def _prepare(self, executor: Executor) -> Outputs:
        """The final plan and sinks, which may depend on the range of the data. Their notes are given now."""
        outputs = self._draft
        executor.prepare(outputs.plan, outputs.tile)
        if executor.inputs.headers != self.inputs.headers:
            outputs = self._planned(self.circuit, executor.inputs)
        for name, source in executor.inputs.sources.items():
            for note in source.notes:
                if note != source.range_note or self.circuit.uses_range(name):
                    self._tell(note)
        for note in (note for sink in outputs.sinks for note in sink.notes):
            self._tell(note)
        return outputs

    def _fitted(self, executor: Executor, outputs: Outputs, stage: Staging) -> Outputs:
        """With --fit all, the plan that is left once the statistics of all planes are known."""
        if self.settings.fit == "plane":
            return outputs
        from lipgraph.execute.pooling import fit_journal, fitted_to_planes, planes_measurer

        measure = planes_measurer(executor, fit_journal(stage.folder, self.settings))
        circuit = fitted_to_planes(self.circuit, executor, measure)
        return outputs if circuit is self.circuit else self._planned(circuit, executor.inputs)

    def _journal(self, sinks: list[Sink], folders: list[Path]) -> Journal:
        if not self.settings.resume:
            return Journal()
        # The journal speaks for all outputs, so it is void if the work on any of them is gone.
        if not all(folder.is_dir() and sink.resumable for folder, sink in zip(folders, sinks, strict=True)):
            forget_journal(folders[0].parent)
        return Journal(folders[0].parent, sync=partial(sync, *folders))

    def _render(self, executor: Executor, outputs: Outputs, stages: list[Staging]) -> list[Path]:
        plan, sinks = outputs
        folders = [stage.folder / "output" for stage in stages]
        journal = self._journal(sinks, folders)
        first = executor.pipeline(plan, outputs.tile, journal)
        held = self._keep_in_memory(first, sinks)

        def render(attempt: Plan) -> None:
            (first if attempt is plan else executor.pipeline(attempt, outputs.tile, journal, held)).render(sinks)

        with ExitStack() as stack:
            for folder, sink in zip(folders, sinks, strict=True):
                folder.mkdir(exist_ok=True)
                stack.enter_context(closing(sink)).begin(folder)
                stack.enter_context(writing_back(folder / "result"))
            with_enough_precision(plan, render)
            resources = executor.resources
            resources.memory -= held
            return [sink.finish(resources) for sink in sinks]

    def _keep_in_memory(self, pipeline: Pipeline, sinks: list[Sink]) -> int:
        """Offer the sinks part of the memory that neither the passes nor the encoders need. Returns what they take."""
        if self.settings.resume or pipeline.resources.shared:
            return 0
        beside_passes = self.settings.memory_bytes - pipeline.tiling.peak
        beside_encoders = pipeline.resources.memory - max(sink.memory for sink in sinks)
        room = min(_MOST_GATHERED, beside_passes // 2, beside_encoders // 2)
        return sum(sink.keep_in_memory(room // len(sinks)) for sink in sinks)

    def _publish(self, staging: ExitStack, stages: list[Staging], results: list[Path]) -> None:
        with staging:
            for stage, result in zip(stages, results, strict=True):
                stage.seal(result)
            self._watch.check()
            self._check_targets()
            if self.settings.resume:  # Once any output has moved, a kill must not leave a journal that vouches for it.
                forget_journal(stages[0].folder)
            for stage, result in zip(stages, results, strict=True):
                stage.publish(result, self._read)


def _allocated(folder: Path) -> int:
    return sum(512 * getattr(file.stat(), "st_blocks", 0) for file in folder.rglob("*"))
