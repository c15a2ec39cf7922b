"""Running a neighbourhood function on a block: the one place that deals with borders and invalid pixels."""

from collections.abc import Callable, Sequence

import numpy as np

from lipgraph.geometry import Rect
from lipgraph.kernels import Array
from lipgraph.kernels.layout import channel
from lipgraph.kernels.opencv import cv2
from lipgraph.kernels.smoothing import inside, running_box


class WrongShape(ValueError):
    """A neighbourhood function returned neither the shape that it was given, nor that without the margin."""


def mirrored(plane: Array, held: Rect, wanted: Rect) -> Array:
    """Extend a plane past the image's border, the edge pixel repeated: c b a | a b c."""
    if held == wanted:
        return plane
    top, left = held.top - wanted.top, held.left - wanted.left
    bottom, right = wanted.bottom - held.bottom, wanted.right - held.right
    if plane.dtype == bool:
        return mirrored(plane.view(np.uint8), held, wanted).view(bool)
    return cv2.copyMakeBorder(plane, top, bottom, left, right, cv2.BORDER_REFLECT | cv2.BORDER_ISOLATED)


def _patched(plane: Array, valid: Array, reach: int) -> Array:
    """Each invalid pixel replaced by the mean of the valid ones within reach, which uses up that much margin."""
    size = 2 * reach + 1
    share = running_box(valid.astype(np.float64), size)
    total = running_box(plane * valid.astype(np.float64), size)
    mean = np.divide(total, share, out=np.zeros_like(total), where=share > 0.5 / size**2)
    return np.where(inside(valid, reach), inside(plane, reach), mean.astype(plane.dtype))


def margin_for(reach: int, *, patches: bool) -> int:
    """How far `filter_block` reads: patching an invalid pixel within reach looks as far again."""
    return 2 * reach if patches else reach


def filter_block(
    function: Callable[..., Array],
    values: Sequence[Array],
    constant: Sequence[bool],
    *,
    reach: int,
    held: Rect,
    rect: Rect,
    valid: Array | None,
    takes_valid: bool,
    channels: int | None = None,
) -> Array:
    """Call a function on each channel, with a margin of `reach` round `rect`, and return the field on `rect`.

    The fields and `valid` cover `held`. The function gets constants as scalars, and may or may not cut the margin off.
    Unless it takes the mask itself, it sees no invalid pixel. With `channels`, it gets all channels at once, and
    constants as they are, and returns that many.
    """
    patches = valid is not None and not takes_valid
    wanted = rect.grown(margin_for(reach, patches=patches))
    shown = wanted.overlap(held)
    mask = None if valid is None else mirrored(valid[shown.within(held)], shown, wanted)

    def prepared(plane: Array) -> Array:
        plane = mirrored(plane[shown.within(held)], shown, wanted)
        plane = _patched(plane, mask, reach) if patches and mask is not None else plane.view()
        plane.flags.writeable = False
        return plane

    def filtered(arguments: list[Array], *leading: int) -> Array:
        result = np.asarray(function(*arguments, **({"valid": mask} if takes_valid else {})), values[0].dtype)
        if result.shape == (*leading, *rect.shape):
            return result
        if result.shape != (expected := (*leading, *rect.grown(reach).shape)):
            raise WrongShape(f"returned shape {result.shape}, expected {expected}")
        return inside(result, reach)

    pairs = list(zip(values, constant, strict=True))
    if channels is not None:
        return filtered([v.copy() if fixed else np.stack(list(map(prepared, v))) for v, fixed in pairs], channels)
    planes = [
        filtered([channel(v, index).flat[0] if fixed else prepared(channel(v, index)) for v, fixed in pairs])
        for index in range(max(map(len, values)))
    ]
    return planes[0][None] if len(planes) == 1 else np.stack(planes)


def channels_returned(
    function: Callable[..., Array], counts: Sequence[int], constant: Sequence[bool], reach: int
) -> int:
    """How many channels a function that sees them all returns for inputs with these counts, found by a trial."""
    sides = [1 if fixed else 2 * reach + 8 for fixed in constant]
    noise = np.random.default_rng(0).uniform
    with np.errstate(all="ignore"):
        shape = np.shape(function(*(noise(0.25, 0.75, (n, side, side)) for n, side in zip(counts, sides, strict=True))))
    if len(shape) != 3 or not shape[0]:
        raise WrongShape(f"returned shape {shape} for {counts[0]} channels, expected channels x Y x X")
    return shape[0]
