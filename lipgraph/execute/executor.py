"""From opened inputs to something that can be evaluated: the steps that runs on files and on arrays share."""

from collections.abc import Callable
from math import ceil
from pathlib import Path

from lipgraph.errors import UsageError
from lipgraph.execute.inputs import Inputs
from lipgraph.execute.journal import Journal
from lipgraph.execute.pipeline import Pipeline
from lipgraph.execute.resources import RunResources, free_bytes
from lipgraph.execute.runner import Runner
from lipgraph.execute.settings import Settings
from lipgraph.io import Source
from lipgraph.plan import Limits, Plan, Tiling, choose_tiling
from lipgraph.plan.memory import FILE_JOB, LIBRARIES, MB, Shape, scratch_bytes

TILE = (512, 512)


def tiling_for(
    plan: Plan, inputs: Inputs, settings: Settings, workers: int, tile: Shape = TILE, held: int = 0
) -> Tiling:
    limits = Limits(settings.memory_bytes, workers, settings.chunk, inputs.resident + held)
    return choose_tiling(plan, inputs.layout(tile), limits)


def _decoded_again(source: Source, region: Shape, halo: int) -> float:
    """How many times over a pass decodes the source, if it reads regions with their halos."""
    factor = 1.0
    for side, grain, whole in zip(region, source.grain, source.header.rect.shape, strict=True):
        if side < whole:
            spanned = side + (grain if side % grain else 0) + 2 * ceil(halo / grain) * grain
            factor *= min(spanned, whole) / side
    return factor


class Executor:
    """Shares out the workers and the memory to each step. `inputs` are the prepared ones after `prepare`."""

    def __init__(self, inputs: Inputs, settings: Settings, runner: Runner, scratch: Callable[[], Path]) -> None:
        self.inputs, self.settings, self._runner, self._scratch = inputs, settings, runner, scratch

    @property
    def resources(self) -> RunResources:
        """For work on a whole file, with the memory that the inputs leave."""
        return self._file_resources(held=self.inputs.resident)

    def _file_resources(self, *, held: int = 0, shares: int = 1) -> RunResources:
        spare = self.settings.memory_bytes - LIBRARIES
        runner = self._runner.limited_to(max(1, spare // (2 * FILE_JOB)))
        memory = max(spare - runner.workers * 12 * MB, 8 * MB)
        return RunResources(runner, (memory - held) // shares, self._scratch)

    def _worth_unpacking(self, source: Source, plan: Plan | None, tile: Shape) -> bool:
        """A compressed input is decoded once to scratch if the passes would decode it over and over."""
        if source.grain == (1, 1) or plan is None:
            return False
        try:
            tiling = tiling_for(plan, self.inputs, self.settings, self._runner.workers, tile)
        except UsageError:
            return True
        repeats = [_decoded_again(source, tiling.region_of(plan, each), each.halo) for each in plan.passes]
        header = source.header
        size = header.planes * header.rect.area * (header.channels + header.has_alpha) * header.dtype.itemsize
        has_room = free_bytes(self._scratch()) > 3 * size + scratch_bytes(plan)
        return sum(repeats) > 1.4 and (has_room or max(repeats) > 4) and self.resources.has_shared_scratch()

    def prepare(self, plan: Plan | None = None, tile: Shape = TILE) -> None:
        """Do the work that needs whole files. The plan may be provisional, as the inputs' ranges are not yet known."""
        unpack = {name: self._worth_unpacking(source, plan, tile) for name, source in self.inputs.sources.items()}
        self.inputs = self.inputs.prepare(self._file_resources(shares=len(unpack)), unpack)

    def pipeline(self, plan: Plan, tile: Shape = TILE, journal: Journal | None = None, held: int = 0) -> Pipeline:
        """`held` is the bytes that the caller keeps in memory meanwhile."""
        tiling = tiling_for(plan, self.inputs, self.settings, self._runner.workers, tile, held)
        resources = RunResources(self._runner.limited_to(tiling.workers), self.resources.memory, self._scratch)
        resources.require_scratch(scratch_bytes(plan))
        return Pipeline(plan, tiling, self.inputs, resources, journal or Journal())

    def close(self) -> None:
        self.inputs.close()
