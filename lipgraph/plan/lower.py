"""From typed nodes to terms. An element is held as its phi, so the algebra's operations become plain arithmetic."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lipgraph.algebra import Algebra, finite_domain, grey
from lipgraph.errors import LipgraphError, UsageError
from lipgraph.graph import Node
from lipgraph.kernels.frequency import Emphasis, LowPass, narrow_grid
from lipgraph.kernels.neighbourhood import WrongShape, channels_returned
from lipgraph.kernels.summaries import Moments, Projection
from lipgraph.node.failures import OpCall, OpFailure, failure
from lipgraph.node.frozen import Frozen
from lipgraph.node.op import Area, Call, Merge, Op, Physical, Point, Reduction, Spectral, Split
from lipgraph.node.ports import Port, Supplied
from lipgraph.plan import rewrite
from lipgraph.plan.facts import Facts, Target
from lipgraph.plan.per_plane import PlaneMomentsOf
from lipgraph.plan.pointwise import Decode, Patch, Placed, Samples
from lipgraph.plan.reductions import statistic_term
from lipgraph.plan.spatial import Expand, Neighbourhood, Stored, Transform
from lipgraph.plan.terms import Term, term, walk
from lipgraph.plan.trace import point_term
from lipgraph.plan.units import in_units


def arguments_for(node: Node, levels: int, extent: Any, names: Mapping[str, Sequence[Any]] = {}) -> dict[str, Any]:
    """Everything that an op's functions may ask for by name, apart from what changes from block to block.

    `names` holds those of each input's channels.
    """
    supplied = {
        Supplied.LEVELS: levels,
        Supplied.ALGEBRA: node.algebra,
        Supplied.EXTENT: extent,
        Supplied.CHANNEL_NAMES: tuple(names.get(node.inputs[0].type.channels_of or "", ())) if node.inputs else (),
    }
    return {key.value: value for key, value in supplied.items()} | dict(node.params)


def _form(footprint: Point | Area, arguments: Mapping[str, Any]) -> Any:
    return footprint.form and Call.of(footprint.form, arguments)()


def area_rule(node: Node, arguments: Mapping[str, Any], counts: Sequence[int], *, masked: bool) -> Neighbourhood:
    """The rule of an area op whose inputs have these counts of channels."""
    op = node.op
    assert op is not None
    area = op.footprint
    assert isinstance(area, Area)
    reach = OpCall.of(area.reach, arguments).replaced(owner=op.function)()
    if reach != int(reach) or reach < 0:
        raise failure(op.function, f"its reach is {reach}, expected a whole number of pixels")
    constants = (False, *(each.type.constant for each in node.inputs[1:]))
    call, takes_valid = OpCall.of(op.function, arguments), Supplied.VALID in op.supplied
    try:
        count = channels_returned(call, counts, constants, int(reach)) if area.mixes_channels else None
    except WrongShape as error:
        raise failure(op.function, str(error)) from None
    on_elements = node.type.kind == "element" and not op.output.phi
    form = _form(area, arguments)
    return Neighbourhood(call, int(reach), constants, masked, takes_valid, area.keeps_range, on_elements, count, form)


def _check_channels(op: Op, args: Sequence[Term], lanes: int) -> None:
    """Channels must pair up, unless the op joins those of any number of inputs."""
    joins = op.footprint == Point(mixes_channels=True) and any(each.repeats for each in op.inputs)
    if joins and lanes > 1 and len(args) > 1 and all(arg.constant for arg in args):
        raise UsageError("found a number for each channel, but with --channels each the graph sees one at a time")
    if not joins and len(counts := sorted({arg.channels for arg in args} - {1})) > 1:
        raise UsageError(f"found {counts[0]} and {counts[1]} channels, expected the same number or 1")


def _mean(moments: Moments) -> Any:
    return moments.mean


def _patched(field: Term, facts: Facts) -> Term:
    """A transform takes every pixel, so the mean of the valid ones stands in for the others."""
    return term(Patch(), field, statistic_term(PlaneMomentsOf(), Call(_mean), [field])) if facts.masked else field


class Lowering:
    def __init__(self, facts: Facts, tolerance: float, *, rounds: bool = False) -> None:
        self.facts = facts
        self.rounds = rounds
        """Whether an output is of integers, which cannot show NaN."""
        self.tolerance = tolerance
        """The error allowed in a frequency filter, relative to the rms of its input."""
        self.names: dict[Term, str] = {}
        """The node that each term was made for."""
        self.covers: dict[Term, Facts] = {}
        """The image that each term was made for: the first input's, or a reference."""
        self.mixes: dict[Node, list[Term]] = {}
        """The result and the arguments of each node that mixes channels."""
        self._terms: dict[Node, Term] = {}
        self._facts: dict[Node, Facts] = {}
        self._levels = max(coding.levels for coding in facts.codings.values())
        self._channel_names = {name: coding.names for name, coding in facts.codings.items()}
        self._phi: dict[tuple[Algebra, Term], Term] = {}
        self._phi_inv: dict[tuple[Algebra, Term], Term] = {}

    def add(self, node: Node) -> None:
        """Lower a node whose inputs are lowered."""
        if node.op is None:
            self._facts[node] = self.facts.of(node.name)
            coding = self._facts[node].inputs[node.name]
            samples = term(Samples(node.name, coding.channels, coding.dtype))
            result = rewrite.clip(term(Decode(coding.black, coding.white), samples), 0, 1)
        else:
            self._facts[node] = next((self._facts[each] for each in node.inputs if not each.type.constant), self.facts)
            try:
                result = self._apply(node, node.op)
            except OpFailure as error:
                raise error.at(node.name) from error.__cause__
            except UsageError as error:
                raise UsageError(f"node {node.name!r}: {error}") from None
            except LipgraphError:
                raise
            except Exception as error:
                raise failure(node.op.function, error).at(node.name) from error
        self._terms[node] = self._named(result, node)

    def facts_of(self, node: Node) -> Facts:
        """Of the inputs whose pixels a node has. A constant fits any, and so has those of the first."""
        return self.facts if node.type.constant else self._facts[node]

    def channels(self, node: Node) -> int:
        return self._terms[node].channels

    def values(self, node: Node) -> Term:
        """A node's value as a user would see it: an element as a member of E."""
        result, algebra = self._terms[node], node.type.algebra
        return self._from_phi(algebra, result) if algebra else result

    def output(self, target: Target) -> Term:
        node = target.node
        if node.type.kind == "real" and target.dtype.kind == "f" and not target.raw:
            largest = float(np.finfo(np.float32).max)
            return self._named(rewrite.as_field(rewrite.clip(self._terms[node], -largest, largest)), node)
        if not target.raw:
            return self._named(rewrite.to_codes(self._terms[node], target.dtype), node)
        result = self._terms[node]
        if node.type.windows:
            result = rewrite.merge_windows(result, node.type.windows.on(self.facts.image))
        return self._named(
            rewrite.as_field(self._from_phi(node.type.algebra, result) if node.type.algebra else result), node
        )

    def transformed(self, node: Node, rule: Transform) -> Term:
        """A node's plane on its way through scratch, exactly as a frequency filter would take it."""
        return self._named(term(rule, _patched(self._terms[node], self.facts)), node)

    def _named(self, result: Term, node: Node) -> Term:
        for each in walk([result], self.names.__contains__):
            if each not in self.names:
                self.names[each], self.covers[each] = node.name, self._facts[node]
        return result

    def _to_phi(self, algebra: Algebra, v: Term) -> Term:
        if (algebra, v) not in self._phi:
            # Near the ends of E, phi magnifies float32's rounding, and at the very ends it is infinite.
            low, high = sorted(grey(algebra, np.array([2**-10, 1 - 2**-10])))
            safe = low <= v.bounds[0] and v.bounds[1] <= high
            inside = v if safe else rewrite.clip(v, *finite_domain(algebra), fragile=True)
            z = self._phi[algebra, v] = point_term(Call(algebra.phi), [inside])
            self._phi_inv.setdefault((algebra, z), inside)
        return self._phi[algebra, v]

    def _from_phi(self, algebra: Algebra, z: Term) -> Term:
        if (algebra, z) not in self._phi_inv:
            v = self._phi_inv[algebra, z] = point_term(Call(algebra.phi_inv), [z])
            self._phi.setdefault((algebra, v), z)
        return self._phi_inv[algebra, z]

    def _through(self, port: Port, source: Node, *, finite: bool) -> Term:
        value, algebra = self._terms[source], source.type.algebra
        if algebra and not port.phi:
            v = self._from_phi(algebra, value)
            return rewrite.clip(v, *finite_domain(algebra)) if finite else v
        return rewrite.clip(value, 0, 1) if port.clipped and source.type.kind == "image" else value

    def _apply(self, node: Node, op: Op) -> Term:
        finite = not isinstance(op.footprint, Point)
        args = [self._through(op.port(index), each, finite=finite) for index, each in enumerate(node.inputs)]
        _check_channels(op, args, self.facts.lanes)
        facts = self._facts[node]
        arguments = arguments_for(node, self._levels, facts.image, self._channel_names)
        call = OpCall.of(op.function, arguments)
        windows = next((each.type.windows.on(facts.image) for each in node.inputs if each.type.windows), None)
        match op.footprint:
            case Point(mixes_channels) as point if Supplied.RECT in op.supplied:
                placed = Placed(call, args[0].channels, mixes_channels, _form(point, arguments))
                result = term(placed, rewrite.as_field(args[0]), *args[1:])
            case Point(mixes_channels):
                result = point_term(call, args, mixes_channels=mixes_channels)
                if mixes_channels:
                    self.mixes[node] = [result, *args]
            case Physical():
                result = in_units(node.inputs[0].name, facts)
            case Area(keeps_range=True) if args[0].constant:
                result = args[0]
            case Area():
                rule = area_rule(node, arguments, [arg.channels for arg in args], masked=facts.masked)
                pairs = zip(args, rule.constants, strict=True)
                result = term(rule, *(arg if constant else rewrite.as_field(arg) for arg, constant in pairs))
            case Reduction(reducer, finish):
                finishing = OpCall.of(finish, arguments).replaced(owner=op.function)
                result = statistic_term(Call.of(reducer, arguments)(), finishing, args, windows)
            case Spectral(emphasis):
                result = self._filter(rewrite.as_field(args[0]), Call.of(emphasis, arguments)(), facts)
            case Frozen():
                from lipgraph.plan.frozen import frozen_term

                result = frozen_term(node, facts)
            case Merge() if windows:
                result = rewrite.merge_windows(args[0], windows)
            case Split():
                result = args[0]
            case _:
                raise AssertionError(f"{op.footprint} cannot be lowered")
        if not result.channels:
            raise failure(op.function, f"returned no channel for an input of {args[0].channels}")
        if self.rounds and not op.is_built_in:
            from lipgraph.plan.watching import watched

            result = watched(op, result, args)
        algebra = node.type.algebra
        return self._to_phi(algebra, result) if algebra and not op.output.phi else result

    def _filter(self, field: Term, emphasis: Emphasis, facts: Facts) -> Term:
        response, low, high = emphasis
        if low == high:
            return rewrite.linear(high, field)
        patched = _patched(field, facts)
        down, across = response.band(facts.image, self.tolerance / max(1, abs(low - high)))
        if isinstance(response, LowPass) and (grid := narrow_grid(down, across)):
            amplitudes = Call.of(response.amplitudes, {"down": down, "across": across})
            filtered = term(Expand(grid), statistic_term(Projection(grid), amplitudes, [patched]))
        else:
            filtered = term(Stored(), term(Transform(response, down, across), patched))
        return rewrite.add(rewrite.linear(low - high, filtered), rewrite.linear(high, field))
