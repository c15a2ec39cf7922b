"""Running a circuit through the engine, whole and in chunks, against the plain evaluator."""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lipgraph.errors import LipgraphWarning
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit
from lipgraph.kernels import Array
from lipgraph.plan.plain import evaluate_plainly
from lipgraph.plan.watching import NotANumber
from lipgraph.runs.arrays.eager import run_arrays
from lipgraph.testing.samples import difference, picture

_SHAPE = (29, 37)
_CHUNK = 16
_CHANNEL_COUNTS = (3, 4, 2, 1, *range(5, 17), 64, 256)
_ONE_LEVEL = 1.01 / 255


def fitting_channels(circuit: Circuit) -> int:
    """A count of channels that the circuit can work on, since an op may need a fourth band. Three if any will do."""
    for count in _CHANNEL_COUNTS:
        images = dict.fromkeys(circuit.outline.inputs, np.moveaxis(picture(4, 5, 0, count), 0, -1))
        with suppress(Exception):
            if all(result.size for result in evaluate_plainly(circuit, images, 256).values()):
                return count
    return _CHANNEL_COUNTS[0]


def _not_numbers(circuit: Circuit, channels: int) -> Iterator[str]:
    for name, level in (("black", 0.0), ("grey", 0.5), ("white", 1.0)):
        flat = dict.fromkeys(circuit.outline.inputs, np.full((4, 4, channels), level))
        if any(np.isnan(result).any() for result in evaluate_plainly(circuit, flat, 256).values()):
            yield f"it gives NaN for an image that is all {name}"


def _hidden_by_rounding(circuit: Circuit, channels: int) -> Iterator[str]:
    """The NaN that a run would note: in each op's own result, before anything clips it, at any 8-bit code."""
    noise = np.moveaxis(picture(*_SHAPE, 0, channels), 0, -1) * 255
    for codes in (noise, *(np.full_like(noise, level) for level in (0, 128, 255))):
        with warnings.catch_warnings(record=True, action="always", category=LipgraphWarning) as notes:
            run_arrays(circuit, dict.fromkeys(circuit.outline.inputs, codes.astype(np.uint8)), Settings(workers=1))
        yield from (str(note.message) for note in notes if note.category is NotANumber)


def _disagreements(circuit: Circuit, channels: int, dtype: type, white: int, levels: int) -> Iterator[str]:
    arrays: dict[str, Array] = {
        name: (np.moveaxis(picture(*_SHAPE, seed, channels), 0, -1) * white).astype(dtype)
        for seed, name in enumerate(circuit.outline.inputs)
    }
    plain = evaluate_plainly(circuit, {name: array / white for name, array in arrays.items()}, levels, physical=arrays)
    for chunk, how in ((None, "in one piece"), (_CHUNK, f"in chunks of {_CHUNK}")):
        for name, result in run_arrays(circuit, arrays, Settings(chunk=chunk, workers=1)).items():
            is_real = circuit.outputs[name].type.kind == "real"
            found, expected = np.broadcast_arrays(result if is_real else result / white, plain[name])
            if np.isnan(expected).any():
                yield "it gives NaN for an image of noise"
            if at := difference(found, expected, _ONE_LEVEL * max(1, np.abs(expected).max())):
                yield (
                    f"the pixel at y={at[0]}, x={at[1]} of a {np.dtype(dtype)} image is {found[at]:.4g} when the "
                    f"engine works {how}, but {expected[at]:.4g} node by node: an op breaks its footprint"
                )


def engine_faults(circuit: Circuit) -> Iterator[str]:
    channels = fitting_channels(circuit)
    yield from _not_numbers(circuit, channels)
    yield from _hidden_by_rounding(circuit, channels)
    # Codes go through lookup tables and histograms, and floats do not.
    yield from _disagreements(circuit, channels, np.uint8, white=255, levels=256)
    yield from _disagreements(circuit, channels, np.float32, white=1, levels=65536)
