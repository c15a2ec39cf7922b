"""An op as the rest of the engine sees it: ports, parameters and a footprint."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import UnionType
from typing import Annotated, Any, NamedTuple, Self, Union, get_args, get_origin

from lipgraph.algebra import Algebra
from lipgraph.node.annotations import type_of
from lipgraph.node.params import AlgebraName, ParamType
from lipgraph.node.ports import Port, Supplied
from lipgraph.record import Record, Unique

Function = Callable[..., Any]
REQUIRED: Any = inspect.Parameter.empty
RESERVED = ("op", "in", "use", "note")
"""The keys of a node that are not parameters."""
# A graph of formulas asks hundreds of times. Other callables than functions may not be hashable.
_signature = lru_cache(maxsize=256)(inspect.signature)


class Footprint(Record):
    """Which pixels an op's result depends on. The planner knows footprints, never op names."""

    def __str__(self) -> str:
        return type(self).__name__.lower()


class Point(Footprint):
    """One pixel: each of its channels alone, unless the op mixes them."""

    mixes_channels: bool = False
    form: Function | None = None
    """Makes the op as data, of a kind that `kernels` defines and the compiler knows; or None if there is none."""


class Area(Footprint):
    """The pixels within a reach that follows from the parameters."""

    reach: Function
    keeps_range: bool = False
    mixes_channels: bool = False
    form: Function | None = None
    """As for a point op: it makes a Stencil."""


class Reduction(Footprint):
    """The whole plane, or each window. `reducer` makes the Reducer, whose summary `finish` turns into a constant."""

    reducer: Function
    finish: Function


class Spectral(Footprint):
    """The whole plane, through the `Emphasis` that `emphasis` makes of the parameters."""

    emphasis: Function


class Physical(Footprint):
    """One pixel of one of the graph's inputs, as its file means it and not as a fraction of white."""


class Split(Footprint):
    """Opens the windows of the `Partition` that the function returns."""


class Merge(Footprint):
    """Closes the windows by their weighted sum."""


class Composite(Footprint):
    """Expands into other nodes."""


class Input(NamedTuple):
    name: str
    port: Port
    optional: bool = False
    repeats: bool = False


class Param(NamedTuple):
    type: ParamType
    default: Any
    help: str


def first_paragraph(text: str) -> str:
    return " ".join(text.split("\n\n")[0].split())


class Op(Unique):
    name: str
    function: Function
    footprint: Footprint
    inputs: tuple[Input, ...]
    params: Mapping[str, Param]
    supplied: frozenset[Supplied]
    output: Port
    check: Function | None
    """Raises ValueError if the parameters do not fit together. It may also ask for `inputs`, their count."""

    @property
    def doc(self) -> str:
        return inspect.getdoc(self.function) or ""

    @property
    def summary(self) -> str:
        return first_paragraph(self.doc)

    @property
    def is_built_in(self) -> bool:
        return str(self.function.__module__).startswith("lipgraph.")

    @property
    def infers_algebra(self) -> bool:
        """Whether its `algebra` parameter may be left out, for the one that its input came from."""
        param = self.params.get("algebra")
        return param is not None and isinstance(param.type, AlgebraName) and param.default is REQUIRED

    def port(self, position: int) -> Port:
        return self.inputs[min(position, len(self.inputs) - 1)].port


class Call(Record):
    """A function with its keyword arguments. Unlike a partial, two of them compare equal."""

    function: Function
    keywords: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, function: Function, available: Mapping[str, Any]) -> Self:
        """Bind the arguments that the function, or the Record class, asks for by name. `**` asks for all."""
        if not (wanted := getattr(function, "_fields", None)):
            asked = (_signature if inspect.isfunction(function) else inspect.signature)(function).parameters
            takes_all = inspect.isfunction(function) and any(each.kind is each.VAR_KEYWORD for each in asked.values())
            wanted = available if takes_all else asked
        return cls(function, tuple((name, value) for name, value in available.items() if name in wanted))

    def __call__(self, *arguments: Any, **more: Any) -> Any:
        return self.function(*arguments, **dict(self.keywords), **more)


def _marks(annotation: Any) -> list[Any]:
    """What `Annotated` adds to a type, which may be optional."""
    if get_origin(annotation) in (Union, UnionType):
        return [mark for option in get_args(annotation) for mark in _marks(option)]
    return list(get_args(annotation)[1:]) if get_origin(annotation) is Annotated else []


def _port(annotation: Any, what: str) -> Port:
    for mark in _marks(annotation):
        if isinstance(mark, Port):
            return mark
    raise TypeError(f"{what} must be annotated as node.Image, node.Element, node.Phi or node.Real")


def read_op(
    function: Function, footprint: Footprint, check: Function | None, signature: inspect.Signature | None = None
) -> Op:
    """The op that a function's signature declares, or else the one given."""
    name, signature = function.__name__, signature or inspect.signature(function, eval_str=True)
    inputs: list[Input] = []
    params, supplied = {}, set()
    for key, argument in signature.parameters.items():
        marks = _marks(argument.annotation)
        given = next((mark for mark in marks if isinstance(mark, Supplied)), None)
        if argument.annotation is Algebra and any("element" in each.port.kinds for each in inputs):
            given = Supplied.ALGEBRA
        if argument.kind is not argument.KEYWORD_ONLY:
            port = _port(argument.annotation, f"op {name!r}: parameters follow a *, and input {key!r}")
            repeats = argument.kind is argument.VAR_POSITIONAL
            inputs.append(Input(key, port, repeats or argument.default is None, repeats))
        elif given is not None:
            if key != given.value:
                raise TypeError(f"op {name!r}: argument {key!r} must be called {given.value!r}")
            supplied.add(given)
        elif key in RESERVED:
            raise TypeError(f"op {name!r}: {key!r} cannot name a parameter")
        else:
            try:
                kind = type_of(argument.annotation)
            except TypeError as error:
                raise TypeError(f"op {name!r}, parameter {key!r}: {error}") from None
            params[key] = Param(kind, argument.default, next((m for m in marks if isinstance(m, str)), ""))
    if not inputs or inputs[0].optional:
        raise TypeError(f"op {name!r} needs an input")
    output = _port(signature.return_annotation, f"op {name!r}: the result")
    return Op(name, function, footprint, tuple(inputs), params, frozenset(supplied), output, check)


def op_of(function: object) -> Op | None:
    """The op that a decorator attached to a function."""
    return getattr(function, "_lipgraph_op", None)
