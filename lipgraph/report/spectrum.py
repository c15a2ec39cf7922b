"""The centred log spectrum as a picture, with a circle at each radius."""

from collections.abc import Sequence

import cv2
import numpy as np

from lipgraph.kernels import Array
from lipgraph.runs.spectrum import SIDE, Spectrum

_LINE, _KEY_WIDTH, _MARGIN = 24, 400, 12
_FONT = (cv2.FONT_HERSHEY_SIMPLEX, 0.55)
_INKS = ((255, 214, 64), (80, 220, 255), (255, 120, 190), (130, 240, 120), (255, 150, 70), (190, 160, 255))


def _log_spectrum(cells: Array) -> Array:
    """Grey codes. The few cells at the centre would leave the rest dark, so they are let go white."""
    decibels = 10 * np.log10(np.maximum(cells / (cells.max() or 1), 1e-14))
    black, white = np.quantile(decibels, (0.01, 0.9998))
    return np.rint(255 * ((decibels - black) / max(white - black, 20)).clip(0, 1)).astype(np.uint8)


def percent(share: float) -> str:
    return f"{share:.3%}" if np.isfinite(share) else "none"


def spectrum_picture(spectrum: Spectrum, radii: Sequence[float]) -> Array:
    """RGB codes: the spectrum at one scale down and across, so that D = radius is a circle, and a key below it."""
    spans = np.multiply(spectrum.cells.shape, spectrum.steps)
    scale = SIDE / spans.max()
    height, width = (max(1, round(span * scale)) for span in spans)
    grey = cv2.resize(_log_spectrum(spectrum.cells), (width, height), interpolation=cv2.INTER_NEAREST_EXACT)
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
    key = np.zeros((_LINE * (len(radii) + 1) + _MARGIN, max(width, _KEY_WIDTH), 3), np.uint8)

    def write(line: int, ink: tuple[int, int, int], *cells: str) -> None:
        for column, text in enumerate(cells):
            cv2.putText(key, text, (_MARGIN + 115 * column, _LINE * (line + 1)), *_FONT, ink, 1, cv2.LINE_AA)

    write(0, (200, 200, 200), "radius", "power", "without the mean")
    for index, radius in enumerate(radii):
        ink = _INKS[index % len(_INKS)]
        # In sixteenths of a pixel.
        centre, size = (8 * (width - 1), 8 * (height - 1)), round(16 * min(radius * scale, SIDE))
        for colour, thickness in (((0, 0, 0), 2), (ink, 1)):  # the dark rim shows it against white
            cv2.circle(picture, centre, size, colour, thickness, cv2.LINE_AA, shift=4)
        write(
            index + 1, ink, f"{radius:g}", percent(spectrum.shares[index]), percent(spectrum.shares_without_mean[index])
        )
    return np.vstack([np.pad(picture, ((0, 0), (0, key.shape[1] - width), (0, 0))), key])
