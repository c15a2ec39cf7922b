"""Picking and joining channels."""

from typing import Annotated

import numpy as np

from lipgraph import node
from lipgraph.errors import UsageError
from lipgraph.kernels import CHANNELS
from lipgraph.node import Range
from lipgraph.node.ports import ChannelNames, Mixed, Numbers, Vector
from lipgraph.wording import suggestion

_COLOURS = (("red",), ("green",), ("blue",))


def _index(n: int | str, count: int, names: ChannelNames) -> int:
    if isinstance(n, int):
        if n > count:
            there = "is only 1 channel, as in a grey image or with --channels each"
            raise UsageError(f"found n={n}, but there {there if count == 1 else f'are {count} channels'}")
        return n - 1
    if len(names) != count or not any(map(any, names)):
        names = _COLOURS if count == len(_COLOURS) else ()
    known = [(name, index) for each in zip(*names, strict=True) for index, name in enumerate(each) if name]
    for spelling in (str, lambda name: name.strip().casefold()):
        if found := [index for name, index in known if spelling(name) == spelling(n)]:
            return found[0]
    cure = suggestion(n, dict(known)) if known else f"they have no names here, so give a number from 1 to {count}"
    raise UsageError(f"no channel is called {n!r}; {cure}")


@node.point(mixes_channels=True)
def band(
    value: Vector,
    *,
    n: Annotated[Annotated[int, Range(min=1)] | str, "The channel's number, counted from 1, or its name."],
    channel_names: ChannelNames = (),
) -> Vector:
    """One channel. Names and colours are those in the input's file; three that have none are red, green and blue."""
    index = _index(n, value.shape[CHANNELS], channel_names)
    return value[..., index : index + 1, :, :]


@node.point(mixes_channels=True)
def stack(first: Mixed, *more: Mixed) -> Mixed:
    """All the channels of the inputs, in their order."""
    channels = [part[..., index : index + 1, :, :] for part in (first, *more) for index in range(part.shape[CHANNELS])]
    return np.concatenate(np.broadcast_arrays(*channels), CHANNELS)


@node.point(mixes_channels=True)
def min_channel(value: Numbers) -> Numbers:
    """The least of each pixel's channels, as one channel."""
    return value.min(axis=CHANNELS, keepdims=True)
