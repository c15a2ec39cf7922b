"""Black and white for samples whose type does not fix them: the least and the greatest, but for stray pixels.

One hot pixel a hundred times as bright as the rest would leave them all but black. The parts of an image are
surveyed one by one, and looked at a second time only if most of it lies in a sliver of its range.
"""

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lipgraph.io.base import Rescale
from lipgraph.io.samples import Nodata, Range, is_nodata

SLIVER = 1 / 64
"""Samples count as stray only if the others span less than this share of the range,"""
STRAY_SHARE = 1e-3
"""and they are no more than this share of all,"""
GAP = 4
"""and lie this many times the others' span away from them. The flanks of a star or a lamp leave no such gap."""
_FENCE, _SAMPLE, _TAIL = 16, 1024, 0.02


class Survey(NamedTuple):
    extremes: Range
    core: Range | None
    """Without the tails, from a sample."""


class Tally(NamedTuple):
    """Of the samples within a fence, and of those beyond it."""

    inner: Range
    nearest: Range
    """The greatest below the fence, and the least above it."""
    inside: int
    outside: int


class DataRange(NamedTuple):
    black: float
    white: float
    strays: int = 0
    """How many samples lie beyond."""

    def in_words(self, rescale: Rescale) -> str:
        low, high = sorted(rescale.slope * end + rescale.intercept for end in self[:2])
        strays = f", without {self.strays} stray sample{'s' * (self.strays > 1)} far beyond" if self.strays else ""
        return f"the grey range is that of the data, {low:.10g} to {high:.10g}{strays}; --range sets another"


def counted(samples: NDArray[Any], valid: NDArray[np.bool_] | None, nodata: Nodata | None = None) -> NDArray[Any]:
    """The samples of the valid pixels, without the bands that hold nodata."""
    kept = samples if valid is None else samples[valid]
    return kept if nodata is None else kept[~is_nodata(kept, nodata)]


def survey(samples: NDArray[Any]) -> Survey | None:
    if not samples.size:
        return None
    ranked = np.sort(samples.flat[:: samples.size // _SAMPLE | 1])
    tail = int(np.ceil(_TAIL * ranked.size))
    core = (float(ranked[tail]), float(ranked[-1 - tail])) if ranked.size > 8 * tail else None
    return Survey((float(samples.min()), float(samples.max())), core)


def merged_surveys(first: Survey | None, second: Survey | None) -> Survey | None:
    if not (first and second):
        return first or second
    cores = [each.core for each in (first, second) if each.core]
    return Survey(_hull([first.extremes, second.extremes]), _hull(cores) if cores else None)


def fence(surveys: Iterable[Survey | None]) -> Range | None:
    """The bounds for `tally`, or None if no sample can be stray."""
    found = [each for each in surveys if each]
    if not (cores := [each.core for each in found if each.core]):
        return None
    (low, high), (least, most) = _hull(cores), _hull(each.extremes for each in found)
    if not high - low < (sliver := SLIVER * (most - least)):
        return None
    reach = _FENCE * (high - low) or sliver  # Counts of photons may be nearly all 0.
    return low - reach, high + reach


def tally(samples: NDArray[Any], fence: Range | None) -> Tally | None:
    if fence is None:
        return None
    values = samples.astype(float, copy=False)
    below, above = values < fence[0], values > fence[1]
    inner = values[~(below | above)]
    nearest = values.max(where=below, initial=-inf), values.min(where=above, initial=inf)
    return Tally((inner.min(initial=inf), inner.max(initial=-inf)), nearest, inner.size, values.size - inner.size)


def merged_tallies(first: Tally | None, second: Tally | None) -> Tally | None:
    if not (first and second):
        return first or second
    nearest = max(first.nearest[0], second.nearest[0]), min(first.nearest[1], second.nearest[1])
    return Tally(
        _hull([first.inner, second.inner]), nearest, first.inside + second.inside, first.outside + second.outside
    )


def data_range(
    dtype: np.dtype[Any], surveys: Sequence[Survey | None], tallies: Sequence[Tally | None] = ()
) -> DataRange:
    low, high = _hull([each.extremes for each in surveys if each] or [(0.0, 1.0)])
    strays = 0
    if not _is_unit(dtype, low, high) and (found := [each for each in tallies if each]):
        least, most = _hull(each.inner for each in found)
        gap = min(min(least - each.nearest[0], each.nearest[1] - most) for each in found)
        inside, outside = sum(each.inside for each in found), sum(each.outside for each in found)
        if outside <= max(1, STRAY_SHARE * inside) and 0 < most - least < min(gap / GAP, SLIVER * (high - low)):
            low, high, strays = float(least), float(most), outside
    if _is_unit(dtype, low, high):
        return DataRange(0.0, 1.0, strays)
    return DataRange(low, high if high > low else low + max(1.0, abs(low)), strays)


def _is_unit(dtype: np.dtype[Any], low: float, high: float) -> bool:
    return dtype.kind == "f" and low >= 0 and high <= 1


def _hull(spans: Iterable[Range]) -> Range:
    lows, highs = zip(*spans, strict=True)
    return min(lows), max(highs)
