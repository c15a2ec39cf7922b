"""Array maths on one block. Nothing here knows of graphs, dask or files.

A field is channels x Y x X, so that each channel is a contiguous plane and one channel broadcasts at full speed.
A constant is channels x 1 x 1. A windowed value has two more axes in front: windows down, and windows across.
"""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
CHANNELS = -3
"""The axis of the channels."""
