"""OpenCV, loaded on first use: that takes longer than a small picture does, and compiled passes do without it."""

import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from lipgraph.errors import LipgraphError

__all__ = ["cv2", "is_worth_loading"]

_SAMPLES_IN_A_LOAD = 2**21
"""What NumPy sends through a table, or counts, in about the time that loading OpenCV takes."""
_done_without = 0


def is_worth_loading(samples: int) -> bool:
    """For work on which NumPy gives the very same result. It is left to NumPy until that has cost what loading does."""
    global _done_without
    _done_without += samples
    return _done_without >= _SAMPLES_IN_A_LOAD or "cv2" in sys.modules


def _checked() -> ModuleType:
    """Several packages install a module called cv2, each over the last, and pip does not notice."""
    try:
        import cv2

        found = f"is {cv2.__version__}"
        # Its lookup tables take 16-bit codes from this version on.
        if [int(part) for part in cv2.__version__.split(".")[:2]] >= [4, 13]:
            return cv2
    except (ImportError, AttributeError) as error:
        found = f"does not load ({error})"
    raise LipgraphError(
        f"lipgraph needs OpenCV 4.13 or later, but cv2 {found}. Another package may have replaced it; "
        'run pip install --force-reinstall --no-deps "opencv-python-headless>=4.13"'
    )


class _LazyOpenCV:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Whatever searches a module asks for such names.
            raise AttributeError(name)
        value = vars(self)[name] = getattr(_checked(), name)
        return value


if TYPE_CHECKING:
    import cv2
else:
    cv2 = _LazyOpenCV()
