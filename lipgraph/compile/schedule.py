"""Scheduling a listing into stages, and giving what passes between them a ring of rows.

A kernel walks its block in strips, and each strip from the top, a band of rows at a time. Every stage does its part of
the band before the next band starts, so what one stage leaves for another is still in the cache. A stage whose result
is needed `halo` rows further down runs that many rows ahead.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

from lipgraph.compile.listing import Instruction, Listing, line

BAND = 8
"""Rows."""
SLACK = 64
"""A vector loop may run up to this many columns past its end."""
CACHE_LINE = 64
# Widths, and the bytes of rings up to which each is fastest.
_STRIPS = {2048: 2**17, 1024: 2**18, 512: 5 * 2**17, 256: 0}
_LENGTHS = dict.fromkeys(("exp", "log", "sin", "cos", "arctan"), 14) | dict.fromkeys(("fetch", "count"), 24)

ALONE = {"read", "write", "fetch", "column", "product", "sums", "least", "count"}
"""Each of these is a stage by itself. The others are fused into loops over pixels."""
FREE = {"number", "sample", "along"}
"""These are fetched anew by every stage that uses them."""


class Halo(NamedTuple):
    rows: int = 0
    columns: int = 0

    def joined(self, other: "Halo") -> "Halo":
        return Halo(max(self.rows, other.rows), max(self.columns, other.columns))


class Stage(NamedTuple):
    places: tuple[int, ...]
    halo: Halo
    length: int
    """About how many vector instructions it has, if it is a loop over pixels."""


class Ring(NamedTuple):
    """The last rows of an instruction's values. Its first column lies `halo.columns` left of the strip."""

    offset: int
    rows: int
    stride: int
    pixel: int
    """Bytes, like the offset and the stride."""
    halo: Halo
    mirrored: bool
    """Whether it is read past the image's sides."""


class Schedule(NamedTuple):
    listing: Listing
    stages: tuple[Stage, ...]
    rings: dict[int, Ring]
    strip: int
    """Columns."""
    halo: Halo
    """The greatest of any stage."""
    scratch_bytes: int

    @property
    def busiest(self) -> Stage:
        return max(self.stages, key=lambda stage: stage.length)

    def __str__(self) -> str:
        lines = [f"strips of {self.strip} columns, bands of {BAND} rows, {self.scratch_bytes} bytes of rings"]
        for stage in self.stages:
            lines.append("stage with halo {} x {}:".format(*stage.halo))
            fetched = {arg for place in stage.places for arg in self.listing[place].args}
            for place in sorted(
                {arg for arg in fetched if self.listing[arg].op in FREE - {"number"}} | {*stage.places}
            ):
                ring = f"  -> ring of {self.rings[place].rows} rows" if place in self.rings else ""
                lines.append(f"    {line(self.listing, place)}{ring}")
        return "\n".join(lines)


def odd_lines(size: int) -> int:
    """The stride for rows of this many bytes. An odd number of cache lines spreads a column over the cache's sets."""
    return (-(-size // CACHE_LINE) | 1) * CACHE_LINE


def _reach(each: Instruction) -> Halo:
    return Halo(*(max(map(abs, along)) for along in zip(*each.offsets, strict=True)))


def _sources(listing: Listing, each: Instruction) -> Iterator[int]:
    for arg in each.args:
        yield from listing[arg].args if listing[arg].op in FREE else (arg,)


def _abreast(listing: Listing, places: Sequence[int]) -> tuple[int, ...]:
    """Given last first, in an order that takes independent chains, such as the channels, in turns."""
    heights = dict.fromkeys(places, 0)
    for place in places:
        for arg in heights.keys() & listing[place].args:
            heights[arg] = max(heights[arg], heights[place] + 1)
    return tuple(sorted(places, key=lambda place: (-heights[place], place)))


def _length(listing: Listing, places: Sequence[int]) -> int:
    instructions = (listing[place] for place in places)
    return sum(_LENGTHS.get(each.op, 0 if each.op in ALONE else len(each.offsets)) for each in instructions)


def _stages(listing: Listing) -> tuple[Stage, ...]:
    """Everything runs as late as it can. Its rank is the number of stages that must follow it."""
    ranks, halos = [0] * len(listing), [Halo(*[e.options[0]] * 2) if e.op == "write" else Halo() for e in listing]
    groups: dict[tuple[int, Halo, int], list[int]] = {}
    for place in reversed(range(len(listing))):
        each = listing[place]
        if each.op in FREE:
            continue
        reach, halo = _reach(each), halos[place]
        for source in _sources(listing, each):
            apart = each.op in ALONE or each.op == "stencil" or listing[source].op in ALONE
            ranks[source] = max(ranks[source], ranks[place] + apart)
            halos[source] = halos[source].joined(Halo(halo.rows + reach.rows, halo.columns + reach.columns))
        groups.setdefault((ranks[place], halo, place if each.op in ALONE else -1), []).append(place)
    order = sorted(groups, key=lambda key: (-key[0], -sum(key[1]), key[2]))
    return tuple(Stage(_abreast(listing, groups[key]), key[1], _length(listing, groups[key])) for key in order)


def _rings(listing: Listing, stages: tuple[Stage, ...], strip: int) -> dict[int, Ring]:
    stage_of = {place: stage for stage in stages for place in stage.places}
    rows: dict[int, int] = {}
    mirrored = set()
    for place, stage in stage_of.items():
        reach = _reach(listing[place])
        for source in _sources(listing, listing[place]):
            if (producer := stage_of[source]) is not stage:
                rows[source] = max(rows.get(source, 0), BAND + producer.halo.rows - stage.halo.rows + reach.rows)
                mirrored |= {source} if reach.columns else set()
    rings, offset = {}, 0
    for place, count in rows.items():
        each, halo = listing[place], stage_of[place].halo
        pixel = int(each.type[1]) * (each.options[0] if each.op in ("read", "fetch", "pack") else 1)
        stride = odd_lines((strip + 2 * halo.columns + SLACK) * pixel)
        rings[place] = Ring(offset, count, stride, pixel, halo, place in mirrored)
        offset += count * stride
    return rings


def schedule(listing: Listing) -> Schedule:
    """With the widest strips whose rings stay in the cache, unless those would be mostly halo."""
    stages = _stages(listing)
    halo = reduce(Halo.joined, (stage.halo for stage in stages))
    for strip, most in _STRIPS.items():
        rings = _rings(listing, stages, strip)
        size = sum(ring.rows * ring.stride for ring in rings.values())
        if size <= most or strip <= 24 * halo.columns:
            break
    # An aligned load may end a line later than the taps that are shifted out of it.
    return Schedule(listing, stages, rings, strip, halo, size + CACHE_LINE)
