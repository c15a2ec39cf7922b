"""Parts of messages: a value as it was typed, the name that was meant, and a crash on one line."""

import json
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path

_NOT_PLUGINS = {"lipgraph", "numpy", "pluggy", "dask", *sys.stdlib_module_names}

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


def quoted(value: object) -> str:
    """A value as the user would have typed it, cut to fit a message."""
    try:
        text = json.dumps(value, ensure_ascii=False, default=str)
    except (ValueError, TypeError, RecursionError):
        text = f"a {type(value).__name__}"
    return text if len(text) <= 60 else text[:57] + "..."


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


def describe_crash(error: BaseException) -> str:
    """An exception on one line, with the last place in a plugin's own code that it passed through."""
    frames = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_PLUGINS
    ]
    return f"{type(error).__name__}: {' '.join(str(error).split())}{frames[-1] if frames else ''}"
