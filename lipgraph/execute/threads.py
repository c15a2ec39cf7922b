"""One thread to a core. The tasks are the parallelism, and threads inside them would only fight over the cores."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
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


def spreading(workers: int) -> Callable[[], None]:
    """What each thread of a pool calls first. If the pool fills the cores, it moves each to one of its own, unpinned.

    Linux may start them all on one core, and leave them there for as long as a short pass lasts.
    """
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_setaffinity") else set()
    free = list(allowed) if len(allowed) == workers else []

    def move() -> None:
        if free:
            with suppress(OSError):
                os.sched_setaffinity(0, {free.pop()})
                os.sched_setaffinity(0, allowed)

    return move
