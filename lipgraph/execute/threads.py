"""One thread inside each task: the tasks are the parallelism, and more would only fight over the cores."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from lipgraph.kernels.opencv import cv2

_lock = Lock()
_users = 0
_restore = ExitStack()


def _is_told(*variables: str) -> bool:
    """Whether the environment holds libraries to one thread, as the command does. Then they need not be loaded."""
    return all(os.environ.get(variable) == "1" for variable in variables)


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block makes glibc keep smaller ones. Otherwise each block's arrays would fault in afresh."""
    np.empty(30 * 2**20, np.uint8)


@cache
def _blas_controller() -> Any:
    if _is_told("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"):
        return None
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS and OpenCV to one thread. The last of any overlapping users restores the caller's settings."""
    global _users
    with _lock:
        if not _users:
            _keep_freed_memory()
            if (controller := _blas_controller()) is not None:
                _restore.enter_context(controller.limit(limits=1, user_api="blas"))
            if "cv2" in sys.modules or not _is_told("OPENCV_FOR_THREADS_NUM"):
                _restore.callback(cv2.setNumThreads, cv2.getNumThreads())
                cv2.setNumThreads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _restore.close()
