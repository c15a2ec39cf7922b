"""Terms: the planner's expressions. Equal terms are one object, so repeated work is merged as it is built."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from threading import Lock
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from lipgraph.geometry import Rect
from lipgraph.kernels import Array
from lipgraph.kernels.bases import Grid
from lipgraph.plan.intervals import UNBOUNDED, Bounds
from lipgraph.record import Record


class BlockContext(NamedTuple):
    """Where a rule is applied."""

    rect: Rect
    """What the result must cover."""
    held: Rect
    """What the arguments and `valid` cover: `rect` grown by the rule's margin, inside the image."""
    dtype: np.dtype[Any]
    valid: Array | None = None
    samples: Mapping[str, Array] = {}
    region: Rect = Rect(0, 0, 0, 0)
    """What the samples cover."""
    poll: Callable[[], None] = lambda: None
    """Raises if the run was interrupted."""
    out: Array | None = None
    """Memory of the result's shape and type, which a `fresh` rule may write the result to."""


NOWHERE = BlockContext(Rect(0, 0, 0, 0), Rect(0, 0, 0, 0), np.dtype(float))
"""The context of constants, which are worked out in float64."""


class Rule(Record):  # No ABC, whose isinstance is slow. The type checker holds subclasses to `apply`.
    """How a term follows from its arguments. Equal rules on the same arguments give one term."""

    constant: ClassVar[bool | None] = None
    """Whether the result is the same at every pixel. None: it is if all the arguments are."""
    needs_pass: ClassVar[bool] = False
    """Whether the result takes a pass over the whole plane."""
    fresh: ClassVar[bool] = False
    """Whether the result is a new array, or else `context.out`: never a view of an argument, nor kept elsewhere."""
    costly: ClassVar[bool] = False
    """Whether a constant takes long enough to be remembered, since every later pass asks for it again."""
    spare_arrays: ClassVar[int] = 1
    """How many arrays the size of the result it may need on the way."""

    @abstractmethod
    def apply(self, context: BlockContext, *args: Any) -> Any: ...

    def elementwise(self, args: Sequence["Term"]) -> bool:
        """Whether each sample depends only on the arguments' samples at the same place, and not on the place."""
        return False

    def channels(self, args: Sequence["Term"]) -> int:
        return max((arg.channels for arg in args), default=1)

    def bounds(self, args: Sequence["Term"]) -> Bounds:
        return UNBOUNDED

    def windows(self, args: Sequence["Term"]) -> Grid | None:
        return next((arg.windows for arg in args if arg.windows), None)

    def codes(self, args: Sequence["Term"]) -> "Rule | None":
        found = {arg.codes for arg in args if not arg.constant}
        return found.pop() if len(found) == 1 and self.elementwise(args) and not self.windows(args) else None

    def margin(self) -> int:
        """How far beyond its result it reads."""
        return 0

    def is_fragile(self) -> bool:
        """Whether float32 noise in the arguments could grow into a visible error."""
        return False

    def __str__(self) -> str:
        return type(self).__name__.lower()


class _Evaluated(NamedTuple):
    sources: list[tuple["Term", Any]]
    """The results of the passes that the value came from."""
    value: Any


class Term:
    __slots__ = ("__weakref__", "args", "bounds", "channels", "codes", "constant", "last", "rule", "windows")

    def __init__(self, rule: Rule, args: tuple["Term", ...]) -> None:
        self.rule, self.args = rule, args
        self.constant: bool = all(arg.constant for arg in args) if rule.constant is None else rule.constant
        self.channels = rule.channels(args)
        self.bounds = rule.bounds(args)
        self.windows = rule.windows(args)
        """Set if the value differs from window to window."""
        self.codes = rule.codes(args)
        """Set if the value is a function of one input's 8- or 16-bit codes, and so can be a table."""
        self.last: _Evaluated | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return term, (self.rule, *self.args)


_terms: WeakValueDictionary[tuple[Any, ...], Term] = WeakValueDictionary()
_lock = Lock()


def term(rule: Rule, *args: Term) -> Term:
    # Arguments go by id: a key that held them would keep them alive.
    key = (rule, *map(id, args))
    with _lock:
        found = _terms.get(key)
        if found is None:
            found = _terms[key] = Term(rule, args)
    return found


def walk(roots: Iterable[Term], is_leaf: Callable[[Term], bool] = lambda _: False) -> list[Term]:
    """The terms under `roots`, each once and after its arguments. It is a loop, as graphs outgrow Python's stack."""
    done: dict[Term, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, opened = stack.pop()
        if opened or is_leaf(current):
            done[current] = None
        elif current not in done:
            stack.append((current, True))
            stack.extend((arg, False) for arg in reversed(current.args) if arg not in done)
    return list(done)


def evaluate(roots: Sequence[Term], known: Mapping[Term, Any]) -> list[Any]:
    """The values of constants, given the results of the passes that they rest on."""
    values: dict[Term, Any] = {}

    def is_given(each: Term) -> bool:
        if each.rule.needs_pass:
            values[each] = known[each]
        elif (last := each.last) and all(known.get(source) is result for source, result in last.sources):
            values[each] = last.value
        return each in values

    with np.errstate(all="ignore"):
        for each in walk(roots, is_given):
            if each not in values:
                values[each] = each.rule.apply(NOWHERE, *map(values.get, each.args))
                if each.rule.costly:
                    sources = [(t, known[t]) for t in walk([each], lambda t: t.rule.needs_pass) if t.rule.needs_pass]
                    each.last = _Evaluated(sources, values[each])
    return [values[root] for root in roots]
