"""The plain evaluator: the whole image in float64, node by node, with no rewrites. The planner is tested against it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lipgraph.algebra import finite_domain
from lipgraph.geometry import Rect
from lipgraph.graph import Circuit, Node
from lipgraph.kernels import Array
from lipgraph.kernels.bases import Grid
from lipgraph.kernels.summaries import Reducer
from lipgraph.node.frozen import Frozen
from lipgraph.node.op import Area, Call, Merge, Op, Physical, Point, Reduction, Spectral
from lipgraph.node.ports import Supplied
from lipgraph.plan.lower import area_rule, arguments_for
from lipgraph.plan.passes import DOUBLE
from lipgraph.plan.references import references_of
from lipgraph.plan.spatial import Window, stack_windows
from lipgraph.plan.terms import BlockContext


class _Plain:
    """Elements are kept as phi(v): v itself would round to the end of E after a large gain."""

    def __init__(self, rect: Rect, levels: int, valid: Array | None) -> None:
        self.rect, self.levels, self.valid = rect, levels, valid

    def node(self, node: Node, op: Op, inputs: list[Array]) -> Array:
        args = []
        for index, (source, value) in enumerate(zip(node.inputs, inputs, strict=True)):
            port, algebra = op.port(index), source.type.algebra
            if algebra and not port.phi:
                value = np.clip(algebra.phi_inv(value), *finite_domain(algebra))
            args.append(value.clip(0, 1) if port.clipped and source.type.kind == "image" else value)
        result = np.array(self._apply(node, op, args), float, ndmin=3, copy=None)
        if (algebra := node.type.algebra) and not op.output.phi:
            return algebra.phi(result.clip(*finite_domain(algebra)))
        return result

    def _field(self, value: Array) -> Array:
        return np.broadcast_to(value, (*value.shape[:-2], *self.rect.shape)).copy()

    def _apply(self, node: Node, op: Op, args: list[Array]) -> Any:
        arguments = arguments_for(node, self.levels, self.rect) | {"rect": self.rect}
        call = Call.of(op.function, arguments)
        windows = next((each.type.windows.on(self.rect) for each in node.inputs if each.type.windows), None)
        match op.footprint:
            case Point():
                return call(self._field(args[0]), *args[1:]) if Supplied.RECT in op.supplied else call(*args)
            case Area():
                rule = area_rule(node, arguments, [len(arg) for arg in args], masked=self.valid is not None)
                args = [arg if fixed else self._field(arg) for arg, fixed in zip(args, rule.constants, strict=True)]
                return rule.apply(BlockContext(self.rect, self.rect, DOUBLE, self.valid), *args)
            case Reduction(reducer, finish):
                return self._reduce(Call.of(reducer, arguments)(), Call.of(finish, arguments), args, windows)
            case Spectral(emphasis):
                field, (response, low, high) = self._field(args[0]), Call.of(emphasis, arguments)()
                if self.valid is not None and self.valid.any():
                    field = np.where(self.valid, field, field.mean(axis=(1, 2), where=self.valid, keepdims=True))
                return high * field + (low - high) * response.apply(field)
            case Frozen():
                return node.params["value"].lanes[0]
            case Merge() if windows:
                return sum(weights * _in_window(args[0], window) for window, weights in windows.each(self.rect, DOUBLE))
        return args[0]

    def _reduce(self, reducer: Reducer, finish: Call, args: list[Array], windows: Grid | None) -> Array:
        def statistic(window: Window, weights: Array) -> Array:
            values, given = reducer.split([self._field(_in_window(arg, window)) for arg in args])
            weights = weights * (1 if self.valid is None else self.valid) * (given[0].clip(0) if given else 1)
            return np.array(finish(reducer.summarise(values, weights, self.rect)), float, ndmin=3)

        if windows is None:
            return statistic((0, 0), np.ones((1, *self.rect.shape)))
        found = {window: statistic(window, weights) for window, weights in windows.each(self.rect, DOUBLE)}
        return stack_windows(found, windows)


def _in_window(value: Array, window: Window) -> Array:
    return value[window] if value.ndim == 5 else value


def _field_of(image: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(image, -1, 0), float)


def evaluate_plainly(
    circuit: Circuit,
    images: Mapping[str, Array],
    levels: int,
    valid: Array | None = None,
    physical: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """The graph's outputs for these inputs. Both are Y x X x channels, and fractions of white unless they are reals.

    `valid` does not hold for inputs that only statistics use. `physical` holds the inputs in their own units.
    """
    main = _Plain(Rect.of_size(*images[circuit.outline.inputs[0]].shape[:2]), levels, valid)
    references = {name for group in references_of(circuit) for name in group}
    values, evaluators = dict[Node, Array](), dict[Node, _Plain]()
    with np.errstate(all="ignore"):
        for node in circuit.upstream(circuit.outputs.values()):
            plain = next((evaluators[each] for each in node.inputs if not each.type.constant), main)
            if node.op is None:
                values[node] = _field_of(images[node.name])
                if node.name in references:
                    plain = _Plain(Rect.of_size(*values[node].shape[1:]), levels, None)
            elif isinstance(node.op.footprint, Physical):
                values[node] = _field_of((physical or images)[node.inputs[0].name])
            else:
                values[node] = plain.node(node, node.op, [values[each] for each in node.inputs])
            evaluators[node] = plain
    fields = {name: values[n] if n.type.kind == "real" else values[n].clip(0, 1) for name, n in circuit.outputs.items()}
    return {name: np.moveaxis(np.broadcast_to(f, (len(f), *main.rect.shape)), 0, -1) for name, f in fields.items()}
