"""Cutting terms into as few passes over the image as their statistics allow, each a list of fused steps."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lipgraph.graph import Circuit, Node
from lipgraph.plan.facts import Facts, Origins, Target
from lipgraph.plan.lower import Lowering
from lipgraph.plan.spatial import Transform
from lipgraph.plan.tables import with_tables
from lipgraph.plan.terms import Rule, Term, term, walk
from lipgraph.plan.units import LANE

SINGLE, DOUBLE = np.dtype("f4"), np.dtype("f8")


class Step(NamedTuple):
    """One kernel call. Slots are numbered: first the pass's constants, then its steps."""

    rule: Rule
    args: tuple[int, ...]
    halo: int
    """How far beyond the block later steps need the result."""
    channels: int
    frees: tuple[int, ...]
    """The slots that no later step reads."""
    overwrites: int | None
    """One of those whose memory can take the result, which spares the cache."""
    node: str


class Pass(NamedTuple):
    constants: tuple[Term, ...]
    steps: tuple[Step, ...]
    results: tuple[int, ...]
    yields: tuple[Term, ...]
    """The statistics or the one transform that it finds. Empty for the pass that gives the outputs."""
    facts: Facts
    """Of the inputs that it reads."""
    origins: tuple[Origins | None, ...] = ()
    """Of each output, if nodata could be in a band that moves."""

    @property
    def halo(self) -> int:
        return max(step.halo for step in self.steps)

    @property
    def transform(self) -> Transform | None:
        rule = self.yields[0].rule if self.yields else None
        return rule if isinstance(rule, Transform) else None

    def result_steps(self) -> list[Step]:
        return [self.steps[slot - len(self.constants)] for slot in self.results]


class Plan(NamedTuple):
    facts: Facts
    passes: tuple[Pass, ...]
    targets: tuple[Target, ...]
    """What the last pass gives, if there are any."""
    statistics: Mapping[str, Term]
    dtype: np.dtype[Any]

    @property
    def preparatory(self) -> tuple[Pass, ...]:
        return self.passes[:-1] if self.targets else self.passes

    def on(self, each: Pass) -> "Plan":
        """The plan as one pass sees it, which may run over a reference of another size."""
        return self._replace(facts=each.facts)

    @property
    def channels(self) -> list[int]:
        """Of each target, its lanes together."""
        return [step.channels * self.facts.lanes for step in self.passes[-1].result_steps()]


def _fuse(yields: Sequence[Term], outputs: Sequence[Term], names: dict[Term, str], facts: Facts) -> Pass:
    roots = with_tables(outputs, names)
    for each in yields:
        roots.append(term(each.rule, *with_tables(each.args, names)))
        names.setdefault(roots[-1], names[each])

    def is_given(each: Term) -> bool:
        return each.constant and each not in roots

    terms = walk(roots, is_given)
    constants, work = [t for t in terms if is_given(t)], [t for t in terms if not is_given(t)]
    slot = {each: index for index, each in enumerate(constants + work)}
    halos, steps = dict.fromkeys(roots, 0), []
    viewed = {arg for each in work if not each.rule.fresh for arg in each.args}
    for each in reversed(work):
        fields = [arg for arg in dict.fromkeys(each.args) if not arg.constant]
        dying = [arg for arg in fields if arg not in halos]
        fitting = (arg for arg in dying if arg.rule.fresh and arg not in viewed and arg.channels == each.channels)
        overwrites = next(map(slot.get, fitting), None) if each not in roots else None
        for arg in fields:
            halos[arg] = max(halos.get(arg, 0), halos[each] + each.rule.margin())
        args, frees = (tuple(slot[arg] for arg in group) for group in (each.args, dying))
        steps.append(Step(each.rule, args, halos[each], each.channels, frees, overwrites, names.get(each, "")))
    return Pass(tuple(constants), tuple(reversed(steps)), tuple(slot[root] for root in roots), tuple(yields), facts)


def _rounds(roots: Sequence[Term]) -> list[list[Term]]:
    """The terms that need a pass, grouped so that each group needs only earlier ones."""
    depth: dict[Term, int] = {}
    rounds: dict[int, list[Term]] = {}
    for each in walk(roots):
        takes_pass = each.rule.needs_pass and each is not LANE
        depth[each] = max((depth[arg] for arg in each.args), default=0) + takes_pass
        if takes_pass:
            rounds.setdefault(depth[each], []).append(each)
    return [rounds[index] for index in sorted(rounds)]


def _preparatory(roots: Sequence[Term], lowering: Lowering) -> list[Pass]:
    passes = []
    for group, facts in product(_rounds(roots), (lowering.facts, *lowering.facts.references)):
        own = [each for each in group if lowering.covers[each] is facts]
        if summaries := [each for each in own if not isinstance(each.rule, Transform)]:
            passes.append(_fuse(summaries, [], lowering.names, facts))
        passes += [_fuse([each], [], lowering.names, facts) for each in own if isinstance(each.rule, Transform)]
    return passes


def _origins(circuit: Circuit, targets: Sequence[Target], lowering: Lowering) -> tuple[Origins | None, ...]:
    if not lowering.facts.masked or lowering.facts.lanes > 1:
        return ()
    from lipgraph.plan.origins import origins_of

    return tuple(origins_of(circuit.upstream([target.node]), lowering) for target in targets)


def make_plan(circuit: Circuit, facts: Facts, targets: Sequence[Target], statistics: Mapping[str, Node] = {}) -> Plan:
    """The plan that gives the pixels of `targets`, and the values of the constant nodes in `statistics`."""
    # float32 is exact enough for 8 bits in and out, but near white it is thousands of 16-bit levels off.
    deep = any(coding.levels > 256 for coding in facts.codings.values())
    deep |= any(target.dtype.itemsize > 1 and not target.raw for target in targets)
    lowering = Lowering(facts, tolerance=1e-9 if deep else 1e-6, rounds=any(each.dtype.kind != "f" for each in targets))
    for node in circuit.upstream([*(target.node for target in targets), *statistics.values()]):
        lowering.add(node)
    outputs = [lowering.output(target) for target in targets]
    constants = {name: lowering.values(node) for name, node in statistics.items()}
    passes = _preparatory([*outputs, *constants.values()], lowering)
    if outputs:
        shown = [name for target in targets for name in lowering.facts_of(target.node).inputs]
        last = _fuse([], outputs, lowering.names, facts.with_inputs(shown))
        passes.append(last._replace(origins=_origins(circuit, targets, lowering)))
    fragile = any(step.rule.is_fragile() for each in passes for step in each.steps)
    return Plan(facts, tuple(passes), tuple(targets), constants, DOUBLE if deep or fragile else SINGLE)


def transform_plan(source: Node, facts: Facts, rule: Transform) -> Plan:
    """The plan whose last pass hands an input to a transform, whatever its size."""
    lowering = Lowering(facts, tolerance=0)
    lowering.add(source)
    passes = _preparatory([lowering.transformed(source, rule)], lowering)
    return Plan(facts, tuple(passes), (), {}, DOUBLE if facts.inputs[source.name].levels > 256 else SINGLE)
