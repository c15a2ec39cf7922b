"""One streaming sweep over a graph's result, which leaves a small copy of it, its histograms and its EME."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import prod
from threading import Event
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lipgraph.execute.jobs import PassJob, Render
from lipgraph.execute.runner import Runner
from lipgraph.execute.transforms import ignore
from lipgraph.geometry import Rect
from lipgraph.graph import Circuit, GraphLike, Node, resolve
from lipgraph.graph.resolve import extended
from lipgraph.kernels import Array
from lipgraph.kernels.blocks import block_contrasts
from lipgraph.plan import Plan, Target
from lipgraph.record import Record
from lipgraph.runs.regions.evaluator import MAIN, RegionEvaluator, node_of
from lipgraph.survey.showing import shown_bands
from lipgraph.survey.shrinking import Boxes, Shape, Shrinker, codes_for, histograms

T = TypeVar("T")
MOST_CHANNELS = 16
"""More channels than this share one histogram and one EME: each 16-bit histogram takes half a megabyte."""
_AS_IMAGE = {
    "black": "min_channel(percentile(x, q=0))",
    "white": "-min_channel(-percentile(x, q=100))",
    "shown": "as_image((x - black) / (white - black))",
}


class Survey(NamedTuple):
    """Of the valid pixels, as 8-bit codes where the output has 8 bits, and otherwise as 16-bit codes."""

    small: Array
    """Y x X x the `shown_bands`, in float32 fractions of white. Each pixel is the mean of its box."""
    coverage: Array
    """Y x X, the share of each box that is valid."""
    counts: Array
    """Channels x codes."""
    eme: Array
    """Each channel's mean `block_contrasts`; NaN if no pixel is valid."""


def shrunk_to(shape: Shape, side: int) -> Shape:
    """The shape, shrunk if need be so that its longer side is `side`."""
    scale = min(1, side / max(shape))
    return max(1, round(shape[0] * scale)), max(1, round(shape[1] * scale))


class _Collector(Shrinker):
    """It also measures every channel. Partly transparent pixels count in full, as they do in statistics."""

    def __init__(self, area: Rect, shape: Shape, channels: int, dtype: np.dtype[Any]) -> None:
        super().__init__(area, Boxes(area.shape, shape), shown_bands(channels), dtype)
        rows = channels if channels <= MOST_CHANNELS else 1
        self._counts = np.zeros((rows, 256**dtype.itemsize), np.int64)
        self._contrast, self._blocks = np.zeros(rows), np.zeros(rows)

    def add(self, piece: Rect, values: Array, alpha: Array | None, valid: Array | None) -> None:
        super().add(piece, values, None, valid)
        for index in range(values.shape[2]):
            codes, row = np.ascontiguousarray(values[..., index]), index % len(self._counts)
            counts, contrasts = histograms(codes[None], valid)[0], block_contrasts(codes, valid)
            with self.lock:
                self._counts[row] += counts
                self._contrast[row] += contrasts.sum()
                self._blocks[row] += contrasts.size

    def survey(self) -> Survey:
        means, coverage = self.finish()
        eme = self._contrast / np.where(self._blocks, self._blocks, np.nan)
        return Survey(means.transpose(1, 2, 0), coverage, self._counts, eme)


class Preview(Record):
    """A graph on one plane of the opened images."""

    evaluator: RegionEvaluator
    graph: GraphLike
    params: Mapping[str, Any] = {}
    plane: int = 0
    cancel: Event | None = None

    @cached_property
    def _built(self) -> tuple[Circuit, dict[str, Node]]:
        inputs = [name for name in self.evaluator.sources if name != MAIN]
        circuit = self.evaluator.fitted(resolve(self.graph, self.params, inputs=inputs, warn=False), self.cancel)
        output = node_of(circuit)
        return extended(circuit, output, _AS_IMAGE) if output.type.kind == "real" else (circuit, {"shown": output})

    @property
    def circuit(self) -> Circuit:
        return self._built[0]

    @property
    def input(self) -> Node:
        return self.circuit.named[self.circuit.outline.inputs[0]]

    @property
    def output(self) -> Node:
        """The result as an image. A real is stretched to fill black to white."""
        return self._built[1]["shown"]

    @cached_property
    def real_range(self) -> tuple[float, float] | None:
        """What black and white stand for in `output`, if the result is a real."""
        circuit, added = self._built
        if "black" not in added:
            return None
        ends = circuit._replace(named={end: added[end] for end in ("black", "white")})
        found = self.evaluator.statistics(ends, self.plane, self.cancel)
        return float(found["black"].min()), float(found["white"].max())

    @property
    def rect(self) -> Rect:
        return self.evaluator.header.rect

    @property
    def codes(self) -> np.dtype[Any]:
        """The type in which results are surveyed."""
        return codes_for(self.evaluator.dtype)

    def statistics(self) -> dict[str, Array]:
        return self.evaluator.statistics(self.circuit, self.plane, self.cancel)

    def survey(self, nodes: Sequence[Node], shape: Shape, area: Rect | None = None) -> list[Survey]:
        """Sweep over images of the circuit, such as `input` and `output`, and reduce `area` of each to `shape`."""
        area, dtype = area or self.rect, self.codes

        def sweep(plan: Plan, job: PassJob, runner: Runner) -> list[Survey]:
            sinks = [_Collector(area, shape, channels, dtype) for channels in plan.channels]
            tasks = job.regions.tasks() if area == self.rect else job.regions.touching(area)
            runner.each("survey", Render(job.program, job.inputs, job.plane, job.regions, sinks), tasks, ignore)
            return [sink.survey() for sink in sinks]

        channels = min(self.evaluator.header.channels, MOST_CHANNELS)
        held = len(nodes) * (4 * (min(channels, 3) + 1) * prod(shape) + 8 * channels * 256**dtype.itemsize)
        return self.with_last_pass([Target(node, dtype) for node in nodes], sweep, held)

    def with_last_pass(self, targets: Sequence[Target], work: Callable[[Plan, PassJob, Runner], T], held: int = 0) -> T:
        return self.evaluator.with_last_pass(self.circuit, targets, work, self.plane, self.cancel, held)
