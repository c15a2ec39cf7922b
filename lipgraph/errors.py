"""The errors that lipgraph raises on purpose."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar

rewording: ContextVar[Callable[[str], str]] = ContextVar("rewording", default=str)
"""Puts a warning, which is written for the command line, in the terms of the caller."""

# What other tools say, and what it is called here: as an op, a graph, a parameter or a choice.
_SYNONYMS = {
    "blur smooth gaussian gaussian_blur": "lpf lowpass",
    "median": "lpf",
    "invert inverse negate": "negative",
    "sharpen unsharp_mask usm": "unsharp",
    "multiply mul times": "scale",
    "subtract minus difference": "sub",
    "plus sum": "add",
    "average avg": "mean",
    "min minimum": "min low",
    "max maximum": "max high",
    "minimum_filter min_filter erosion": "erode",
    "maximum_filter max_filter dilation": "dilate",
    "absolute": "abs",
    "if select": "where",
    "channel": "band",
    "merge concatenate dstack": "stack",
    "gray grey grayscale greyscale luminance luma": "luminosity",
    "convolve correlate convolution filter2d kernel": "mask weights",
    "quantile": "percentile",
    "normalize normalise autocontrast": "stretch",
    "histeq": "equalize",
    "binarize binarise": "threshold",
    "radius window ksize": "size sigma",
}


class LipgraphError(Exception):
    """Something failed on the way, such as a full disk. The message names the cause."""


class UsageError(LipgraphError, ValueError):
    """The caller's mistake: a wrong graph or option, an unreadable input, an output that exists."""


class LackOfMemory(UsageError):
    """More memory would cure it, so work that had only a share can be tried again with all."""


class GraphError(UsageError):
    """A graph is wrong. `problems` holds one sentence for each mistake."""

    def __init__(self, origin: str, problems: Iterable[str]) -> None:
        self.origin = origin
        self.problems = tuple(problems)
        super().__init__(origin, self.problems)

    def __str__(self) -> str:
        problems = [problem + getattr(problem, "excerpt", "") for problem in self.problems]
        if len(problems) == 1:
            return f"{self.origin}: {problems[0]}"
        return "\n  ".join([f"{self.origin}: {len(problems)} mistakes", *problems])


class Cancelled(LipgraphError):
    """The work was given up on request."""


class LipgraphWarning(UserWarning):
    """Something to know that does not stop the work, such as a plugin left out or a depth that had to be cut."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(rewording.get()(arg) if isinstance(arg, str) else arg for arg in args))


def suggestion(found: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the choices."""
    from difflib import get_close_matches

    names = {name.lower(): name for name in known}
    word = str(found).strip().lower()[:100]
    meant = [name for words, each in _SYNONYMS.items() if word in words.split() for name in each.split()]
    # A word with a meaning of its own is no misspelling of another.
    spelt = get_close_matches(word, names, n=1, cutoff=0.85 if meant else 0.6)
    if nearest := [name for name in (word, *meant, *spelt) if name in names]:
        return f"did you mean {names[nearest[0]]!r}?"
    choices = sorted(names.values())
    if not choices:
        return "there are none"
    return f"expected one of {', '.join(choices[:40])}{', ...' if len(choices) > 40 else ''}"


def missing_extra(feature: str, extra: str) -> UsageError:
    """The error for a feature whose optional dependencies are not installed."""
    return UsageError(f'{feature} needs the {extra!r} extra: in the lipgraph folder, run pip install ".[{extra}]"')
