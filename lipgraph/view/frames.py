"""Computing what the page shows: an area of the input, of a graph's result, or of one of its nodes."""

from threading import Event, Lock
from typing import Any, NamedTuple

import numpy as np

from lipgraph.errors import UsageError
from lipgraph.execute.runner import Runner
from lipgraph.geometry import Rect
from lipgraph.graph import Circuit, Node
from lipgraph.io import Header
from lipgraph.kernels import Array
from lipgraph.node.op import Area, Call
from lipgraph.plan import Target
from lipgraph.plan.lower import arguments_for
from lipgraph.runs.regions.evaluator import MAIN, RegionEvaluator, node_of
from lipgraph.runs.regions.statistics_cache import holding
from lipgraph.runs.stamps import InputChanged, InputWatch
from lipgraph.survey.showing import in_words, shown_bands, to_bytes
from lipgraph.survey.shrinking import Boxes, Shrinker, codes_for, histograms
from lipgraph.view.display import packed, shown_opacity, shown_range
from lipgraph.view.reduced import reduced_copy, reduction_of, scaled_down, showing

MOST_SHOWN = 2**26
"""Pixels of a frame."""
# A filter cannot be cancelled in the middle of a block, and blocks grow with the reach.
FARTHEST_REACH = 512
_COPIES_KEPT = 8
_LOOKING_SHARE = 0.02
"""Of the time, how much may go into looking whether the inputs have changed."""


class FrameRequest(NamedTuple):
    """What a frame is to show."""

    area: Rect | None = None
    """None asks for the whole of the reduced copy."""
    step: int = 1
    """The side of the squares of the image that become one pixel each."""
    plane: int = 0
    band: int | None = None
    node: str | None = None


def _reach(circuit: Circuit, end: Node, header: Header) -> int:
    """How far from a pixel its neighbourhood filters look, all told."""
    reach: dict[Node, int] = {}
    for node in circuit.upstream([end]):
        footprint, arguments = node.op and node.op.footprint, arguments_for(node, header.levels, header.rect)
        own = Call.of(footprint.reach, arguments)() if isinstance(footprint, Area) else 0
        reach[node] = own + max((reach[each] for each in node.inputs), default=0)
    return reach[end]


def _target(circuit: Circuit, name: str | None, evaluator: RegionEvaluator) -> Target:
    node = node_of(circuit, name)
    target = Target(node, codes_for(evaluator.dtype)) if name is None else Target(node, np.dtype("f4"), raw=True)
    if (reach := _reach(circuit, node, evaluator.header)) > FARTHEST_REACH:
        raise UsageError(
            f"its filters reach {reach} pixels, and the viewer stops at {FARTHEST_REACH}; lipgraph run does not"
        )
    return target


class Frames:
    """Threads may share it."""

    def __init__(self, evaluator: RegionEvaluator, watch: InputWatch | None = None) -> None:
        self.evaluator, self._watch = evaluator, watch or InputWatch()
        self.reduction = reduction_of(evaluator.header)
        self._whole = evaluator.header.rect
        self._copies: dict[int, RegionEvaluator] = {}
        self._copying = Lock()

    def frame(self, circuit: Circuit | None, wanted: FrameRequest, cancel: Event) -> bytes:
        """Of the circuit's result, or without one of the main input; as `display.packed` lays it out."""
        circuit, area = circuit or showing(MAIN), wanted.area or self._whole
        self._check(wanted)
        self._check_inputs()
        circuit = self.evaluator.fitted(circuit, cancel)
        if wanted.area or self.reduction == 1:
            return _render(self.evaluator, circuit, wanted._replace(area=area), {"rect": area, "draft": False}, cancel)
        copy = self._copy(wanted.plane, cancel)
        wanted = wanted._replace(area=copy.header.rect, step=1, plane=0)
        facts = {"rect": area, "draft": True, "step": self.reduction}
        return _render(copy, scaled_down(circuit, self.reduction), wanted, facts, cancel)

    def close(self) -> None:
        for copy in self._copies.values():
            copy.close()

    def _check(self, wanted: FrameRequest) -> None:
        area, step = wanted.area, wanted.step
        if area and (area.area <= 0 or area.overlap(self._whole) != area):
            raise UsageError(f"found the area {list(area)}, expected one inside {list(self._whole)}")
        if area and not (1 <= step <= self.reduction and area.area <= MOST_SHOWN * step**2):
            raise UsageError(f"an area of {area.width} x {area.height} pixels cannot be shown at 1/{step}")

    def _check_inputs(self) -> None:
        """Statistics and copies of an old image would be mixed with the new one."""
        if change := self._watch.change_if_due(_LOOKING_SHARE):
            raise InputChanged(f"{change} since the viewer opened it: start the viewer again")

    def _copy(self, plane: int, cancel: Event) -> RegionEvaluator:
        with holding(self._copying, Runner(cancel=cancel).poll):
            copy = self._copies.pop(plane, None) or reduced_copy(self.evaluator, plane, cancel)
            # One that is dropped is not closed, as a frame may still be using it. Its scratch goes with it.
            self._copies = dict([*self._copies.items(), (plane, copy)][-_COPIES_KEPT:])
            return copy


def _coarse_histograms(codes: Array, valid: Array | None) -> Array:
    return histograms(codes if codes.dtype == np.uint8 else (codes >> 8).astype(np.uint8), valid)


class _Counter(Shrinker):
    """It also counts codes in 256 bins, before they are averaged."""

    counts: Array | int = 0

    def add(self, piece: Rect, values: Array, alpha: Array | None, valid: Array | None) -> None:
        super().add(piece, values, alpha, valid)
        if self.dtype.kind == "u":
            counts = _coarse_histograms(values.transpose(2, 0, 1)[self.bands], valid)
            with self.lock:
                self.counts = self.counts + counts


def _render(
    evaluator: RegionEvaluator, circuit: Circuit, wanted: FrameRequest, facts: dict[str, Any], cancel: Event
) -> bytes:
    assert wanted.area
    area, is_result = wanted.area, wanted.node is None
    if is_result and node_of(circuit).type.kind == "real":
        # It has no black and white of its own, so it is shown as any real node is.
        name = next(iter(circuit.outputs))
        circuit, wanted = circuit._replace(named={name: node_of(circuit)}), wanted._replace(node=name)
    target = _target(circuit, wanted.node, evaluator)

    def counter(channels: int) -> _Counter:
        return _Counter(area, Boxes.squares(area.shape, wanted.step), shown_bands(channels, wanted.band), target.dtype)

    shrunk = evaluator.paint(circuit, target, area, counter, wanted.plane, cancel)
    facts = {"step": wanted.step} | facts
    with np.errstate(all="ignore"):
        values, opacity = shrunk.finish()
        if wanted.node is None:
            bands, counts = to_bytes(values), np.asarray(shrunk.counts)
        else:
            black, white = shown_range(values, opacity, target.node.type)
            bands = to_bytes((values - black) / (white - black))
            counts = histograms(bands, opacity > 0)
            facts["node"] = {"name": wanted.node, "type": str(target.node.type), "black": black, "white": white}
            facts["node"] |= {"isResult": True} if is_result else {}
    if wanted.node and target.node.type.constant:
        alone = circuit._replace(named={wanted.node: target.node})
        facts["node"]["value"] = in_words(evaluator.statistics(alone, wanted.plane, cancel)[wanted.node])
    return packed(facts | {"histograms": counts.tolist()}, bands, to_bytes(shown_opacity(opacity)))
