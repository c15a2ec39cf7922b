"""The decorators. Each returns the function itself, so it can still be called, tested and pickled."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, get_args, overload

from lipgraph.kernels.frequency import Emphasis, Gains, Pad
from lipgraph.node.failures import OpCall
from lipgraph.node.op import (
    Area,
    Call,
    Composite,
    Footprint,
    Function,
    Input,
    Op,
    Param,
    Point,
    Reduction,
    Spectral,
    read_op,
)
from lipgraph.node.params import Choice
from lipgraph.node.ports import REAL, Numbers, Supplied
from lipgraph.record import Unique

F = TypeVar("F", bound=Function)


def _attached(function: F, op: Op) -> F:
    vars(function)["_lipgraph_op"] = op
    return function


def declare(footprint: Footprint, check: Function | None = None) -> Callable[[F], F]:
    return lambda function: _attached(function, read_op(function, footprint, check))


@overload
def point(function: F, /) -> F: ...
@overload
def point(*, mixes_channels: bool = False, check: Function | None = None) -> Callable[[F], F]: ...
def point(function: Function | None = None, /, *, mixes_channels: bool = False, check: Function | None = None) -> Any:
    """Declare an op on single samples. It must work on arrays of any shape, and leave them unchanged.

    With `mixes_channels` it may combine the channels of a pixel, which lie along axis -3. `check` takes any of the
    parameters by name, and raises ValueError if they do not fit together.
    """
    attach = declare(Point(mixes_channels), check)
    return attach if function is None else attach(function)


def area(*, reach: int | Function, mixes_channels: bool = False, check: Function | None = None) -> Callable[[F], F]:
    """Declare an op on neighbourhoods. It gets one channel at a time, Y x X, and returns the same shape.

    `reach` is the farthest that it looks, in pixels: a number, or a function of any of the parameters by name.
    The engine supplies that margin, mirrored at the image's border and free of invalid pixels, and cuts it off again.
    With `mixes_channels` it gets channels x Y x X, and returns any number of channels.
    """
    return declare(Area(reach if callable(reach) else lambda: reach, mixes_channels=mixes_channels), check)


def spectral(function: F) -> F:
    """Declare a filter of the whole plane whose function returns its `Emphasis`, and is given no pixels."""
    return declare(Spectral(lambda **arguments: Call.of(function, arguments)(None)))(function)


@overload
def frequency_response(function: F, /) -> F: ...
@overload
def frequency_response(*, pad: Pad = "mirror", check: Function | None = None) -> Callable[[F], F]: ...
def frequency_response(
    function: Function | None = None, /, *, pad: Pad = "mirror", check: Function | None = None
) -> Any:
    """Declare a filter of the whole plane by its gain at each frequency. The op takes and gives an image or a real.

    The function gets `fy` and `fx`, a column and a row of cycles per pixel, and returns the gains, which may be
    complex. `pad` extends the plane to twice its size with its "mirror" image or with "zero", or is "none".
    """
    if pad not in get_args(Pad):
        raise TypeError(f"found pad={pad!r}, expected {Choice(*get_args(Pad))}")

    def attach(function: F) -> F:
        def emphasis(**arguments: Any) -> Emphasis:
            from lipgraph.node.adapters import CheckedGain

            return Emphasis(Gains(CheckedGain(OpCall.of(function, arguments)), pad))

        arguments = list(inspect.signature(function, eval_str=True).parameters.values())
        if [each.name for each in arguments if each.kind is not each.KEYWORD_ONLY] != ["fy", "fx"]:
            raise TypeError(f"op {function.__name__!r}: a frequency response takes fy and fx, then * and parameters")
        value = arguments[0].replace(name="value", annotation=Numbers)
        signature = inspect.Signature([value, *arguments[2:]], return_annotation=Numbers)
        return _attached(function, read_op(function, Spectral(emphasis), check, signature))

    return attach if function is None else attach(function)


def reduction(
    *, merge: Function, finish: Function = float, results: Sequence[str] = (), check: Function | None = None
) -> Callable[[F], F]:
    """Declare a statistic of each channel, and of each window if an input is windowed.

    The function gets a vector of samples for each input and `weights`, which says how much each counts, and returns a
    partial result. `merge` joins two of those, and `finish` turns the last into a number; both may ask for parameters
    by name. With no valid pixel it is 0. If `results` names several, `finish` returns them all, and the op gains a
    parameter `result` that chooses one. They share one pass over the image.
    """
    from lipgraph.node.adapters import RESULT, reduction_footprint

    if isinstance(results, str):
        raise TypeError(f"found results={results!r}, expected a list of names")

    def attach(function: F) -> F:
        op = read_op(function, Footprint(), check)
        if any(each.optional for each in op.inputs[1:]) or Supplied.WEIGHTS not in op.supplied:
            raise TypeError(f"op {op.name!r}: a reduction takes fixed inputs, and then `*, weights: node.Weights`")
        if results and RESULT in op.params:
            raise TypeError(f"op {op.name!r}: {RESULT!r} cannot name a parameter if there are `results`")
        choice = {RESULT: Param(Choice(*results), results[0], "Which result.")} if results else {}
        footprint = reduction_footprint(function, merge, finish, len(op.inputs), tuple(results))
        return _attached(function, op.replaced(footprint=footprint, params={**op.params, **choice}))

    return attach


def statistic(reducer: Function, *, weighted: bool = False, further: Sequence[Input] = ()) -> Callable[[F], F]:
    """Declare a reduction whose function gets its input's summary, so that ops with equal reducers share the work.

    `reducer` takes any of the parameters, `levels` or `extent` by name, and may take `further` inputs. `weighted`
    adds an optional input of weights.
    """

    def attach(function: F) -> F:
        op = read_op(function, Reduction(reducer, function), None)
        weights = [Input("weight", REAL, optional=True)] * weighted
        return _attached(function, op.replaced(inputs=(*op.inputs, *further, *weights)))

    return attach


@overload
def composite(function: F, /) -> F: ...
@overload
def composite(*, check: Function | None = None) -> Callable[[F], F]: ...
def composite(function: Function | None = None, /, *, check: Function | None = None) -> Any:
    """Declare an op made of others. Its inputs are handles, to be passed to `use`; it returns what `use` gives."""
    attach = declare(Composite(), check)
    return attach if function is None else attach(function)


class Use(Unique):
    op: str | Function
    inputs: tuple[Any, ...]
    params: Mapping[str, Any]


def use(op: str | Function, /, *inputs: Any, **params: Any) -> Any:
    """A node inside a composite. `op` is an op's name or a declared function, which need not be registered."""
    return Use(op, inputs, params)


def is_input(handle: Any) -> bool:
    """Whether what a composite was handed is one of the graph's inputs, with nothing done to it."""
    return handle.op is None


def is_windowed(*handles: Any) -> bool:
    """Whether any of the inputs that a composite was handed lies between a split and its merge."""
    return any(handle.type.windows for handle in handles)
