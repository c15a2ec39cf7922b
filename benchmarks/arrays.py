"""Race `enhance` against OpenCV on arrays in memory: python benchmarks/arrays.py

Both run in one process, in turns, and each side's best time counts. So LLVM is loaded and the code compiled.
"""

import hashlib
import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable
from functools import partial
from threading import Event, Thread
from typing import Any

import cv2
from measuring import heading, row, scene
from rivals import opencv

import lipgraph

GRAPHS = ("affine", "fuzzy", "log_ratio", "multiscale", "homomorphic", "clahe", "auto")
IMAGES = {"8-bit grey": (4096, 8192, 1, 8), "8-bit RGB": (3072, 4096, 3, 8), "16-bit grey": (4096, 8192, 1, 16)}
_NAP = 5e-5


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def rival(graph: str, image: Any) -> Callable[[], object] | None:
    """OpenCV has nothing like `auto`, so its far simpler `fuzzy` is the yardstick."""
    if graph == "clahe":
        return partial(cv2.createCLAHE(2, (8, 8)).apply, image) if image.ndim == 2 else None
    return partial(opencv.enhance, "fuzzy" if graph == "auto" else graph, image)


def _lateness(work: Callable[[], object]) -> float:
    """Another thread naps over and over, and wakes late by as long as the work holds the lock."""
    done, naps, interval = Event(), list[float](), sys.getswitchinterval()

    def nap() -> None:
        while not done.is_set():
            naps.append(seconds(partial(time.sleep, _NAP)))

    sys.setswitchinterval(1)
    (thread := Thread(target=nap)).start()
    try:
        total = seconds(work)
    finally:
        done.set()
        thread.join()
        sys.setswitchinterval(interval)
    usual = sorted(naps)[len(naps) // 2]
    return sum(each - usual for each in naps if each > usual) / total


def share_with_gil(work: Callable[[], object]) -> float:
    """A busy machine wakes threads late too, which hashing shows, since it holds no lock."""
    control = partial(hashlib.sha256, bytes(2**26))
    own, anyway = map(min, zip(*((_lateness(work), _lateness(control)) for _ in range(7)), strict=True))
    return max(0, own - anyway)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    heading("Graph", *IMAGES, "Holds the GIL")
    images = [scene(height, width, channels=channels, bits=bits) for height, width, channels, bits in IMAGES.values()]
    for graph in GRAPHS:
        cells = []
        for image in images:
            ours, theirs = partial(lipgraph.enhance, image, graph), rival(graph, image)
            ours()
            times = [(seconds(ours), seconds(theirs) if theirs else 0) for _ in range(rounds)]
            best, rivals_best = map(min, zip(*times, strict=True))
            cells.append(f"{best / image.size * 1e9:.1f} ns" + f", **{rivals_best / best:.1f}x**" * bool(theirs))
        row(f"`{graph}`", *cells, f"{share_with_gil(partial(lipgraph.enhance, images[0], graph, workers=1)):.0%}")


if __name__ == "__main__":
    main()
