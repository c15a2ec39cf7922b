"""Start-up on one small photo, and batches of small and of large ones: python benchmarks/photos.py"""

import os
import shutil
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import cv2
from measuring import LIPGRAPH, heading, measure, row, scene

BATCHES = (200, 600, 800), (12, 3000, 4000)
"""The count, the height and the width."""
# What one would write by hand: a thread for each core, each with a photo of its own.
_OPENCV_BATCH = """
import os, sys, cv2
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from rivals import opencv
graph, source, target = sys.argv[1], *map(Path, sys.argv[2:])
cv2.setNumThreads(1)
target.mkdir()
with ThreadPoolExecutor(os.cpu_count()) as pool:
    list(pool.map(lambda path: opencv.main(graph, str(path), str(target / path.name)), source.iterdir()))
"""


def start_up(folder: Path) -> None:
    source, target = folder / "small.jpg", folder / "enhanced.jpg"
    cv2.imwrite(str(source), scene(256, 256, channels=3))
    heading("One photo of 256 x 256", "Seconds", "`import numpy, cv2` = 1")
    for graph in ("affine", "auto"):
        ours = (LIPGRAPH, "run", graph, source, target, "--overwrite")
        pairs = [(measure(*ours).seconds, measure(sys.executable, "-c", "import numpy, cv2").seconds) for _ in range(5)]
        row(f"`{graph}`", f"{median(a for a, _ in pairs):.2f}", f"{median(a / b for a, b in pairs):.2f}")


def batch(folder: Path, count: int, height: int, width: int) -> None:
    source, target = folder / f"photos of {width}", folder / "enhanced"
    source.mkdir()
    whole = scene(height + 5 * count, width + 6 * count, channels=3)
    for index in range(count):
        cv2.imwrite(str(source / f"{index}.jpg"), whole[5 * index :, 6 * index :][:height, :width])
    heading(f"{count} JPEGs of {width} x {height}", "lipgraph", f"Cores busy, of {os.cpu_count()}", "OpenCV")
    for graph in ("affine", "fuzzy", "log_ratio"):
        before = os.times()
        ours = measure(LIPGRAPH, "run", graph, source, f"{target}/", "--quiet")
        busy = (sum(os.times()[2:4]) - sum(before[2:4])) / ours.seconds
        shutil.rmtree(target)
        theirs = measure(sys.executable, "-c", _OPENCV_BATCH, graph, source, target)
        shutil.rmtree(target)
        row(f"`{graph}`", f"{ours.seconds:.1f} s", f"{busy:.1f}", f"{theirs.seconds / ours.seconds:.1f}x")


def main() -> None:
    with TemporaryDirectory() as folder:
        start_up(Path(folder))
        for size in BATCHES:
            print()
            batch(Path(folder), *size)


if __name__ == "__main__":
    main()
