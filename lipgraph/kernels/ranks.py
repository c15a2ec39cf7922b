"""Histograms of each channel, and finding the sample of a given rank in them."""

from typing import NamedTuple

import numpy as np

from lipgraph.geometry import Rect
from lipgraph.kernels import Array
from lipgraph.kernels.lookup import nearest_code
from lipgraph.kernels.summaries import Additive, Reducer, counted_channels

MAGNITUDES = 2**12


def _magnitude_bin(values: Array) -> Array:
    """One of MAGNITUDES ordered bins for any number: its sign, exponent and first three bits as a float32."""
    bits = values.astype(np.float32).view(np.int32) >> 20
    return (bits ^ ((bits >> 31) & 0x7FF)) + MAGNITUDES // 2


def linear_bin(values: Array, low: Array, high: Array, bins: int) -> Array:
    """Bins 1 to bins - 2 share low..high evenly. The first and the last take what lies outside."""
    shares = (values - low) / np.where(high > low, high - low, np.inf)
    return np.where(values < low, 0, np.where(values > high, bins - 1, 1 + np.floor(shares.clip(0, 1) * (bins - 3))))


class Bins(NamedTuple):
    """Each is channels x bins."""

    weight: Array
    least: Array
    greatest: Array

    def around(self, share: float, *, open_ends: bool) -> tuple[Array, Array]:
        """For each channel, the extremes of the first bin up to which lies this share of the weight; 0 if none does.

        With `open_ends` the rank is known to lie between the outer bins, so only rounding can have moved it into one.
        """
        running, occupied = np.cumsum(self.weight, axis=1), self.weight > 0
        last = self.weight.shape[1] - 1
        reached = occupied & (running >= share * running[:, -1:])
        index = reached.argmax(axis=1) if share < 1 else last - occupied[:, ::-1].argmax(axis=1)
        low, high = (np.where(occupied, ends, 0)[np.arange(len(index)), index] for ends in (self.least, self.greatest))
        if open_ends:
            low, high = np.where(index == 0, high, low), np.where(index == last, low, high)
        return low[:, None, None], high[:, None, None]


class BinsOf(Reducer):
    """The weight and the extremes of the samples in each bin: by magnitude, or as a second input numbers them."""

    bins: int = MAGNITUDES
    inputs: int = 1
    fragile = True

    def size(self, channels: int) -> int:
        return 24 * channels * self.bins

    def summarise(self, values: Array, weights: Array | None, rect: Rect) -> Bins:
        rows = []
        for (samples, *numbers), shares in counted_channels(values, weights):
            index = (np.nan_to_num(numbers[0]).clip(0, self.bins - 1) if numbers else _magnitude_bin(samples)).astype(
                np.intp
            )
            least, greatest = (np.full(self.bins, end, samples.dtype) for end in (np.inf, -np.inf))
            np.minimum.at(least, index, samples)
            np.maximum.at(greatest, index, samples)
            rows.append((np.bincount(index, shares, self.bins), least, greatest))
        return Bins(*np.array(rows, float).swapaxes(0, 1))

    def merge(self, first: Bins, second: Bins) -> Bins:
        return Bins(
            first.weight + second.weight,
            np.minimum(first.least, second.least),
            np.maximum(first.greatest, second.greatest),
        )


class ChannelHistogramsOf(Additive):
    """For each channel, the weight of the samples nearest to each of `levels` codes: channels x 1 x levels."""

    levels: int

    def size(self, channels: int) -> int:
        return 8 * channels * self.levels

    def summarise(self, values: Array, weights: Array | None, rect: Rect) -> Array:
        channels = counted_channels(values, weights)
        return np.array([[np.bincount(nearest_code(u, self.levels), w, self.levels)] for (u,), w in channels], float)


def matching_table(counts: Array, wanted: Array) -> Array:
    """For each code of one histogram, the level that has the same cumulative share in another; its own if none has."""
    levels = np.linspace(0, 1, len(counts))
    if not (counts.any() and wanted.any()):
        return levels
    shares = np.cumsum(wanted)[wanted > 0] / wanted.sum()
    return np.interp(np.cumsum(counts) / counts.sum(), shares, levels[wanted > 0])
