"""Filters of a neighbourhood, and of the whole spectrum."""

from functools import partial, reduce
from typing import Annotated, Literal

import numpy as np

from lipgraph import node
from lipgraph.kernels import Array, smoothing
from lipgraph.kernels.frequency import Emphasis, LowPass, Pad, Shape, Unit
from lipgraph.kernels.opencv import cv2
from lipgraph.kernels.stencils import Average, Correlation
from lipgraph.node import Phi, Positive, Range, use
from lipgraph.node.declare import declare, spectral
from lipgraph.node.op import Area
from lipgraph.node.params import OnlyIf
from lipgraph.node.ports import Numbers, Port, Valid, Values

Smoothing = Annotated[Literal["gaussian", "box", "median"], "The kind of low-pass filter."]
Sigma = Annotated[float, Range(above=0, max=500), "The Gaussian's deviation in pixels.", OnlyIf("kind", "gaussian")]
Size = Annotated[
    int,
    Range(1, 2001),
    "The side of the box in pixels, or of the median, which is at most 51.",
    OnlyIf("kind", "box", "median"),
]
Rows = tuple[tuple[float, ...], ...]
Frequency = Annotated[float, Range(-0.5, 0.5)]
_WIDEST_MEDIAN = 51


def _lpf_reach(kind: str, sigma: float, size: int) -> int:
    return smoothing.gaussian_radius(sigma) if kind == "gaussian" else size // 2


def _lpf_stencil(kind: str, sigma: float, size: int) -> Average | None:
    if kind == "median":
        return None
    return Average(tuple(smoothing.gaussian_taps(sigma).tolist()) if kind == "gaussian" else (1 / size,) * size)


def _practical_median(kind: str, size: int) -> None:
    if kind == "median" and size > _WIDEST_MEDIAN:
        raise ValueError(f"parameter 'size': found {size}, expected at most {_WIDEST_MEDIAN} for a median")


@declare(Area(_lpf_reach, keeps_range=True, form=_lpf_stencil), check=_practical_median)
def lpf(value: Values, *, kind: Smoothing = "gaussian", sigma: Sigma = 2.0, size: Size = 5, valid: Valid) -> Values:
    """Low-pass filter of the values as they are: members of E, not their phi.

    The Gaussian's radius is floor(4 sigma + 0.5). The image's border is mirrored, the edge pixel repeated.
    """
    if kind == "median":
        return smoothing.median(value, size) if valid is None else smoothing.median_of_valid(value, size, valid)
    smooth = partial(smoothing.gaussian, sigma=sigma) if kind == "gaussian" else partial(smoothing.box, size=size)
    return smooth(value) if valid is None else smoothing.average_of_valid(smooth, value, valid)


@node.composite
def weigh_scales(
    element: Phi,
    *,
    gains: Annotated[tuple[float, ...], "The gain of each scale, finest first."],
    kind: Smoothing = "gaussian",
    sigma: Sigma = 2.0,
    size: Size = 5,
) -> Phi:
    """a1 ⊗ E1 ⊕ ... ⊕ an ⊗ En ⊕ An, where A0 is the input, Ai = lpf(Ai-1) and Ei = Ai-1 ⊖ Ai.

    Deng and Cahill, "Image enhancement using the log-ratio approach", equations 9 and 10.
    """
    fine, details = element, []
    for gain in gains:
        coarse = use(lpf, fine, kind=kind, sigma=sigma, size=size)
        details.append(use("scale", use("sub", fine, coarse), by=gain))
        fine = coarse
    return use("add", *details, fine)


def _rectangular(weights: Rows) -> None:
    if len(lengths := sorted({len(row) for row in weights})) > 1:
        raise ValueError(f"parameter 'weights': found rows of {lengths[0]} and {lengths[-1]}, expected equal rows")


@declare(Area(lambda weights: max(len(weights), len(weights[0])) // 2, form=Correlation), check=_rectangular)
def mask(image: Numbers, *, weights: Annotated[Rows, "Rows of numbers, centred on the pixel."]) -> Numbers:
    """Correlation with a mask, which is not normalised."""
    return cv2.filter2D(image, -1, np.array(weights))


@spectral
def fft_filter(
    value: Numbers,
    *,
    shape: Annotated[Shape, "The form of the low-pass LP."] = "gaussian",
    cutoff: Annotated[Positive, "The cutoff frequency D0."] = 30.0,
    order: Annotated[
        float, Range(above=0, max=100), "The Butterworth filter's order.", OnlyIf("shape", "butterworth")
    ] = 2.0,
    low: Annotated[float, "The gain of low frequencies."] = 1.0,
    high: Annotated[float, "The gain of high frequencies."] = 0.0,
    pad: Annotated[Pad, "How the image is extended to twice its size, if at all."] = "mirror",
    unit: Annotated[Unit, "Of the cutoff: samples of the padded spectrum, or cycles per pixel."] = "samples",
) -> Annotated[Emphasis, Port(("image", "real"))]:
    """Multiply the spectrum of the whole plane by H = high + (low - high) LP(D).

    LP is 1 up to D0 (ideal), 1 / (1 + (D/D0)^(2 order)) (butterworth) or exp(-D² / 2 D0²) (gaussian).
    So low=1, high=0 is a low-pass, and low=0, high=1 a high-pass.
    """
    return Emphasis(LowPass(shape, cutoff, order, pad, unit), low, high)


@node.frequency_response(pad="none")
def notch(
    fy: Array,
    fx: Array,
    *,
    at: Annotated[tuple[tuple[Frequency, Frequency], ...], "Each frequency down and across, in cycles per pixel."],
    width: Annotated[Positive, "The deviation of each notch, in cycles per pixel."] = 0.005,
) -> Array:
    """Remove periodic patterns: multiply the spectrum by 1 - exp(-D² / 2 width²) round each frequency and its opposite.

    The plane is not padded. Gonzalez and Woods, "Digital Image Processing", chapter 4.
    """

    def bell(distance: Array) -> Array:
        return np.exp(-0.5 * (distance / width) ** 2)

    return reduce(np.multiply, (1 - bell(fy - sign * y) * bell(fx - sign * x) for y, x in at for sign in (1, -1)))
