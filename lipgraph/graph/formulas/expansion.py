"""From a formula's steps to typed nodes."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from lipgraph.graph import advice
from lipgraph.graph.builder import Builder, Site
from lipgraph.graph.circuit import Node, Wires
from lipgraph.graph.fields import Report
from lipgraph.graph.formulas import numbers, operators
from lipgraph.graph.formulas.parser import COMPARISONS, Formula, Step
from lipgraph.graph.formulas.rounding import may_cancel
from lipgraph.graph.formulas.rules import operator_fault
from lipgraph.graph.types import KIND_RANK, kind_for_number
from lipgraph.graph.values import UNKNOWN, Value, derived
from lipgraph.node.op import Function, Op, Point, op_of
from lipgraph.node.params import Mismatch, read_ratio
from lipgraph.node.ports import Kind
from lipgraph.nodes.arithmetic import HUGE
from lipgraph.nodes.channels import stack

_MOST_GAIN = 1e123
"""What may be applied to 1e30 with no saturation: the square of the result is still a finite float64."""


class Surroundings(Protocol):
    """What a formula may ask of the graph that it stands in."""

    def wire(self, reference: str, formula: str, site: Site, *, is_setting: bool) -> Node | None: ...

    def parameter(self, name: str, report: Report) -> Value: ...

    def subgraph(
        self, sources: Sequence[Node | None], names: Sequence[str], given: Mapping[str, Value], site: Site
    ) -> Wires: ...


class Operand(NamedTuple):
    """A node, a value that is known without any pixel, or None after a mistake."""

    value: Node | Value | None
    text: str
    site: Site


class Expansion:
    def __init__(self, formula: Formula, builder: Builder, around: Surroundings, site: Site) -> None:
        self._formula, self._builder, self._around, self._site = formula, builder, around, site
        self._done: list[list[Operand]] = []
        """What each step gave: one operand, or several for a name such as "others..."."""
        self._outputs: Wires = {}
        self._settings = {index for step in formula.steps for index in step.keywords.values()}

    def expand(self) -> tuple[Node | None, Wires]:
        """The formula's node, and all the outputs of the subgraph if that is what it is."""
        self._builder.count_steps(len(self._formula.steps))
        for step in self._formula.steps:
            site = self._site.at(self._formula.text, step.at)
            self._outputs = {}
            if step.action == "names":
                self._done.append([Operand(self._named(name, site), name, site) for name in step.subject])
                continue
            try:
                value = self._apply(step, site)
            except Mismatch as mismatch:
                site.report(str(mismatch))
                value = None
            self._done.append([Operand(value, self._formula.text[step.span], site)])
        return self._node(self._single(len(self._done) - 1)), self._outputs

    def _named(self, reference: str, site: Site) -> Node | Value | None:
        node = self._around.wire(reference, self._formula.text, site, is_setting=len(self._done) in self._settings)
        return node and self._builder.numbers.get(node, node)

    def _single(self, index: int) -> Operand:
        first, *more = self._done[index]
        if more:
            first.site.report("a name that stands for several inputs can only be given to an op, as in add(a, more...)")
        return first._replace(value=None) if more else first

    def _apply(self, step: Step, site: Site) -> Node | Value | None:
        match step.action:
            case "value":
                return Value(step.subject)
            case "parameter":
                return self._around.parameter(step.subject, site.report)
            case "call":
                return self._call(step, site)
        operands = [self._single(index) for index in step.operands]
        if any(operand.value is None for operand in operands):
            return None
        if step.action == "operator":
            return self._operator(step.subject, operands, site)
        if (values := _plain_values(operands)) is None:
            cure = "channels are joined by stack(a, b)" if step.action == "list" else "a channel is band(x, n=1)"
            site.report(f"[ ] is for lists of numbers; {cure}")
            return None
        self._builder.usage.calculate_with(values)
        return derived(values, numbers.item_of if step.action == "item" else lambda *items: list(items))

    def _node(self, operand: Operand, kind: Kind = "real") -> Node | None:
        """A number becomes a constant, and a list a constant with a number for each channel."""
        value, text, site = operand
        if not isinstance(value, Value):
            return value
        self._builder.usage.calculate_with([value])
        try:
            array = numbers.as_array(0 if value.value is UNKNOWN else value.value)
            if array.ndim > 1:
                raise Mismatch(value.value, "a number, or a list with one for each channel")
        except Mismatch as mismatch:
            site.report(f"{text}: {mismatch}" if text.startswith("$") else str(mismatch))
            return None
        parts = [self._builder.constant(operators.NUMBER, float(number), kind, site) for number in array.flat]
        node = parts[0] if len(parts) == 1 else self._make(stack, parts, site)
        if node:
            self._builder.numbers[node] = value
            self._builder.statistics.feed([value], parts)
        return node

    def _make(self, function: Function, inputs: Sequence[Node | None], site: Site, **params: Any) -> Node | None:
        op = op_of(function)
        assert op is not None
        return self._builder.node(op, inputs, {key: Value(value) for key, value in params.items()}, site)

    def _note_doubt(self, subject: Op | str, operands: Sequence[Operand], keywords: Collection[str] = ()) -> None:
        if self._site.shipped:
            return
        from lipgraph.graph.formulas.doubts import about_call, about_operator

        values = [operand.value for operand in operands]
        if doubt := about_call(subject, keywords) if isinstance(subject, Op) else about_operator(subject, values):
            self._builder.usage.note(f"node {self._site.name!r}: {doubt}")

    def _calculated(self, function: Function, values: Sequence[Value]) -> Value:
        self._builder.usage.calculate_with(values)
        return derived(values, lambda *plain: numbers.calculate(function, plain))

    def _operator(self, symbol: str, operands: list[Operand], site: Site) -> Node | Value | None:
        values = _plain_values(operands)
        if values is not None and symbol not in operators.CIRCLED:
            if symbol in ("==", "!=") and any(map(_is_word, values)):
                self._builder.usage.calculate_with(values)
                return derived(values, lambda a, b: int(np.array_equal(a, b) == (symbol == "==")))
            return self._calculated(operators.on_numbers(symbol, len(values)), values)
        nodes = [node for operand in operands if (node := self._node(operand))]
        if len(nodes) < len(operands):
            return None
        labelled = [node.replaced(name=operand.text) for node, operand in zip(nodes, operands, strict=True)]
        if fault := operator_fault(symbol, labelled, [isinstance(operand.value, Value) for operand in operands]):
            site.report(fault)
            return None
        self._note_doubt(symbol, operands)
        return self._arithmetic(operators.CIRCLED.get(symbol, symbol), nodes, site.naming(o.text for o in operands))

    def _arithmetic(self, symbol: str, nodes: list[Node], site: Site) -> Node | None:
        first, last = nodes[0], nodes[-1]
        if symbol in COMPARISONS:
            return self._make(operators.compare, nodes, site, by=symbol, cancels=may_cancel(nodes))
        if symbol == "*":
            return self._product(nodes, site)
        if symbol == "/" and (first.type.kind == "element" or (last.type.constant and not first.type.constant)):
            # As a product it stays linear, so that it folds into a sum and passes through a merge of windows.
            one = self._builder.constant(operators.NUMBER, 1.0, "real", site)
            inverse = self._make(operators.quotient, [one, last], site)
            return inverse and self._arithmetic("*", [first, inverse], site)
        if symbol == "**" and last.op is operators.NUMBER and last.type.kind == "real":
            power = self._make(operators.fixed_power, [first], site, exponent=last.params["value"])
            self._builder.statistics.feed([self._builder.numbers.get(last, Value(None))], filter(None, [power]))
            return power
        return self._make(operators.on_numbers(symbol, len(nodes)), nodes, site)

    def _product(self, nodes: list[Node], site: Site) -> Node | None:
        """A constant times a field does not saturate, and so stays linear, while it is sure not to overflow."""
        gains = self._builder.gains
        field, factor = sorted(nodes, key=lambda node: node.type.constant)
        # A statistic may be a variance, which squares its input's gain.
        size = abs(factor.params["value"]) if factor.op is operators.NUMBER else HUGE * gains.get(factor, 1) ** 2
        gain = gains.get(field, 1) * max(size, 1)
        is_linear = factor.type.constant and not field.type.constant and gain < _MOST_GAIN
        nodes = sorted(nodes, key=lambda node: -KIND_RANK[node.type.kind])
        product = self._make(operators.scaled if is_linear else operators.product, nodes, site)
        if product:
            gains[product] = gain if is_linear else 1
        return product

    def _call(self, step: Step, site: Site) -> Node | Value | None:
        operands = [operand for index in step.operands for operand in self._done[index]]
        keywords = {key: self._single(index) for key, index in step.keywords.items()}
        if step.subject == "graph":
            named = {key: keywords.pop(key) for key, each in list(keywords.items()) if isinstance(each.value, Node)}
            sources = [self._node(operand) for operand in (*operands, *named.values())]
            self._outputs = self._around.subgraph(sources, list(named), _given(keywords), site)
            return next(iter(self._outputs.values()), None)
        if (op := self._builder.find(step.subject, site)) is None:
            return None
        for each in op.inputs[len(operands) :]:
            if each.name not in keywords or each.name in op.params:
                break
            operands.append(keywords.pop(each.name))
        if fault := self._positional_fault(op, step):
            site.report(fault)
            return None
        self._note_doubt(op, operands, keywords)
        values = _plain_values(operands)
        if values is not None and not keywords and _works_on_numbers(op, len(values)):
            return self._calculated(op.function, values)
        if values and not keywords and op.function is stack:
            self._builder.usage.calculate_with(values)
            return derived(values, numbers.joined)
        kinds = [operand.value.type.kind if isinstance(operand.value, Node) else None for operand in operands]
        inputs = [self._node(each, kind_for_number(op, position, kinds)) for position, each in enumerate(operands)]
        return self._builder.node(op, inputs, _given(keywords), site.naming(operand.text for operand in operands))

    def _positional_fault(self, op: Op, step: Step) -> str | None:
        """In percentile(x, 99) the number would be taken for the weights, and the result would be the median."""
        for port, index in zip(op.inputs, step.operands, strict=False):
            value, text, _ = self._done[index][0] if self._done[index] else (None, "", None)
            is_number = isinstance(value, Value) and self._formula.steps[index].action != "names"
            if is_number and port.optional and port.name in ("weight", "guide"):
                cure = advice.for_input_count(op, len(op.inputs) + 1, in_formula=True)
                return f"found the number {text}, but {op.name} takes its {port.name} there{f'; {cure}' * bool(cure)}"
        return None


def _plain_values(operands: Sequence[Operand]) -> list[Value] | None:
    values = [operand.value for operand in operands if isinstance(operand.value, Value)]
    return values if len(values) == len(operands) else None


def _is_word(value: Value) -> bool:
    return isinstance(value.value, str) and read_ratio(value.value) is None


def _works_on_numbers(op: Op, count: int) -> bool:
    """Whether it is a function such as sqrt, which gives a number for numbers."""
    fits = count == len(op.inputs) or (op.inputs[-1].repeats and count >= len(op.inputs) - 1)
    is_plain = op.footprint == Point() and not op.params and not op.supplied
    return fits and is_plain and len(op.output.kinds) > 1


def _given(keywords: Mapping[str, Operand]) -> dict[str, Value]:
    for key, (value, text, site) in keywords.items():
        if isinstance(value, Node):
            site.report(
                f"parameter {key!r}: {text!r} is {value.type}, but a parameter must be known before a pixel is read; "
                "operators such as * and ** take any value"
            )
    return {key: value if isinstance(value, Value) else Value(UNKNOWN) for key, (value, _, _) in keywords.items()}
