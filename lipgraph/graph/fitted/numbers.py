"""Arrays in a graph file, to the last bit: small ones as lists, and large ones packed."""

import base64
import zlib
from math import prod
from typing import Any

import numpy as np

from lipgraph.kernels import Array
from lipgraph.wording import quoted

MOST_NUMBERS = 2**25
"""That are packed in one file: a 16-bit histogram for each of 512 bands."""
MOST_LISTED = 1024
PACKED_TYPES = {"uint64": np.dtype("<u8"), "float64": np.dtype("<f8")}
_MOST_AXES = 6


def to_json(array: Array, most_listed: int = MOST_LISTED) -> Any:
    is_finite = np.isfinite(array).all()
    is_counts = is_finite and not np.signbit(array).any() and (array < 2**53).all() and not (array % 1).any()
    if array.size <= most_listed and is_finite:
        return array.astype(np.int64).tolist() if is_counts else array.tolist()
    name = "uint64" if is_counts else "float64"
    # Bytes of equal significance side by side compress far better.
    planes = array.astype(PACKED_TYPES[name], order="C").reshape(-1, 1).view(np.uint8).T
    return {"shape": list(array.shape), "type": name, "packed": base64.b64encode(_deflated(planes)).decode()}


def _deflated(planes: Array) -> bytes:
    """Each plane is a block with a Huffman code of its own. Counts hardly repeat, but for runs."""
    packer = zlib.compressobj(9, strategy=zlib.Z_RLE)
    return b"".join(packer.compress(plane.tobytes()) + packer.flush(zlib.Z_BLOCK) for plane in planes) + packer.flush()


def count_packed(value: Any) -> int:
    """How many numbers the packed arrays in these objects would give."""
    if not isinstance(value, dict):
        return 0
    return prod(value["shape"]) if _is_packed(value) else sum(map(count_packed, value.values()))


def from_json(value: Any) -> Array:
    """Raises ValueError if it is no array."""
    if isinstance(value, dict):
        return _unpacked(value)
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError("its lists are of different lengths") from None
    if array.dtype.kind not in "iuf" or not array.size:
        raise ValueError(f"found {quoted(value)}, expected lists of numbers")
    return array.astype(float)


def _is_packed(value: dict[str, Any]) -> bool:
    shape, name, text = value.get("shape"), value.get("type"), value.get("packed")
    is_shape = isinstance(shape, list) and len(shape) <= _MOST_AXES and all(type(n) is int and n > 0 for n in shape)
    return len(value) == 3 and is_shape and name in list(PACKED_TYPES) and isinstance(text, str)


def _unpacked(value: dict[str, Any]) -> Array:
    if not _is_packed(value):
        raise ValueError(f"expected a 'shape', a 'type' ({' or '.join(PACKED_TYPES)}) and the 'packed' numbers")
    count, unpacker = prod(value["shape"]), zlib.decompressobj()
    try:
        raw = unpacker.decompress(base64.b64decode(value["packed"], validate=True), 8 * count + 1)
    except (ValueError, zlib.error):
        raw = b""
    if len(raw) != 8 * count or not unpacker.eof:
        raise ValueError(f"'packed' is damaged: expected {count} numbers")
    numbers = np.frombuffer(raw, np.uint8).reshape(8, count).T.copy().view(PACKED_TYPES[value["type"]])
    del raw
    return numbers.reshape(value["shape"]).astype(float, copy=False)
