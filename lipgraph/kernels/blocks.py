"""The contrast of each small block of pixels."""

import numpy as np

from lipgraph.kernels import Array
from lipgraph.kernels.opencv import cv2

EME_BLOCK = 8


def block_contrasts(codes: Array, valid: Array | None) -> Array:
    """20 log10(greatest / least) in each block that has a valid pixel. Their mean is the EME.

    Both get 1/255 of white added, so that black gives a finite figure, and the same one at every depth.
    """
    white, block = np.iinfo(codes.dtype).max, np.ones((EME_BLOCK, EME_BLOCK), np.uint8)
    least = cv2.erode(codes if valid is None else np.where(valid, codes, white), block, anchor=(0, 0))
    greatest = cv2.dilate(codes if valid is None else codes * valid, block, anchor=(0, 0))
    low, high = (ends[::EME_BLOCK, ::EME_BLOCK] + white / 255 for ends in (least, greatest))
    return 20 * np.log10((high / low)[high >= low])
