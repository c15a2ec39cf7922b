"""How a batch grows with the number of files: python benchmarks/many_files.py [COUNT...]

The images are tiny, so this is what a file costs besides its pixels. All lie in one folder.
"""

import os
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
from measuring import LIPGRAPH, heading, measure, row, scene

SIDE = 16


def main(*counts: int) -> None:
    whole = scene(512, 512)
    heading("Files", "`--fit`", "Processor time for each", "That of the fewest = 1", "Largest process")
    first: dict[str, float] = {}
    with TemporaryDirectory() as folder:
        (source := Path(folder, "tiny")).mkdir()
        target = Path(folder, "enhanced")
        for count in sorted(counts):
            for index in range(count):
                top, left = divmod(index % 400**2, 400)
                cv2.imwrite(str(source / f"{index}.png"), whole[top : top + SIDE, left : left + SIDE])
            for fit in ("plane", "all"):
                before = sum(os.times()[2:4])
                cost = measure(LIPGRAPH, "run", "affine", source, f"{target}/", "--fit", fit, "--quiet")
                each = (sum(os.times()[2:4]) - before) / count
                assert sorted(path.name for path in target.iterdir()) == sorted(path.name for path in source.iterdir())
                shutil.rmtree(target)
                growth = each / first.setdefault(fit, each)
                row(f"{count:,}", fit, f"{1000 * each:.1f} ms", f"{growth:.2f}", f"{cost.megabytes:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or (1000, 10_000)))
