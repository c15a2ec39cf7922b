"""Make the pictures of gallery.md, by running each command on that page.

`python docs/gallery.py` rewrites docs/images/gallery/. Given a folder, it leaves the inputs, the results and the
pictures there instead.
"""

import argparse
import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

from lipgraph.cli import main

DOCS = Path(__file__).resolve().parent
WIDTH, HEIGHT, GAP = 360, 240, 4
Y, X = np.mgrid[0 : 1 : HEIGHT * 1j, 0 : 1 : WIDTH * 1j][..., None]
DISPLAY_GAMMA = 2.2


def reduced(photo):
    """Y x X x channels, as fractions of white. Inputs have the size shown, so that no resizing hides a result."""
    return np.atleast_3d(Image.fromarray(photo).resize((WIDTH, HEIGHT), Image.LANCZOS)) / 255


def blurred(picture, sigma):
    return gaussian_filter(picture, (sigma, sigma, 0))


def noisy(picture, levels):
    return np.random.default_rng(0).normal(picture, levels / 255)


def spot(y, x, radius):
    return np.exp(-((Y - y) ** 2 + ((X - x) * WIDTH / HEIGHT) ** 2) / radius**2)


def inputs():
    """Each input by its file's name."""
    astronaut, camera = reduced(data.astronaut()[:341]), reduced(data.camera()[40:381])
    cat, coffee, coins = reduced(data.chelsea()), reduced(data.coffee()), reduced(data.coins()[20:276])
    cell, galaxies = reduced(data.cell()[200:567]), reduced(data.hubble_deep_field()[200:680, 200:920])
    tissue, writing = reduced(data.immunohistochemistry()[:341]), reduced(data.text()[:, 95:353])
    gravel = reduced(data.gravel()[:341])
    horse = reduced(np.pad(~data.horse(), [(0, 0), (46, 46)]).astype("u1") * 255) > 0.5

    light = astronaut**DISPLAY_GAMMA * 60 ** (X - 0.2)
    field = spot(0.45, 0.55, 1) * (1 - 0.5 * spot(0.3, 0.3, 0.05)) * (1 - 0.5 * spot(0.7, 0.6, 0.04))
    shadow = 1 - 0.55 * blurred(1.0 * (X + 0.4 * Y > 0.75), 6)
    clearness = 0.25 + 0.35 * Y
    return {
        "camera.png": camera,
        "cell.png": cell,
        "coins.png": coins,
        "galaxies.png": galaxies,
        "tissue.png": tissue,
        "dim.png": cat**2.2,
        "pale.png": camera**0.14,
        "murky.png": (256 ** (0.85 * camera**0.7) - 1) / 255,
        "faint.png": noisy(0.06 + 0.5 * galaxies**DISPLAY_GAMMA, 0.5),
        "faded.png": 0.4 + 0.3 * coffee,
        "uneven.png": cat * (0.15 + 1.1 * X),
        "spotlit.png": coins * (0.12 + spot(0.35, 0.7, 0.55)),
        "patchy.png": gravel * (0.15 + spot(0.2, 0.2, 0.35)) + 0.65 * spot(0.8, 0.85, 0.45),
        "hdr.tif": light,
        "short.png": (0.06 * light) ** (1 / DISPLAY_GAMMA),
        "long.png": (0.6 * light) ** (1 / DISPLAY_GAMMA),
        "vignetted.png": tissue * field,
        "empty.png": field,
        "hazy.png": coffee * clearness + 0.85 * (1 - clearness),
        "tungsten.png": astronaut * [1.05, 0.92, 0.6],
        "restained.png": tissue[::-1, ::-1] ** [0.5, 0.9, 0.45],
        "soft.png": blurred(cat, 0.8),
        "grainy.png": noisy(blurred(camera, 1.2), 2),
        "blurred.png": blurred(camera, 1.5),
        "screened.png": camera + 0.15 * np.cos(2 * WIDTH * X) * np.cos(2 * HEIGHT * Y),
        "striped.png": cat + np.random.default_rng(0).normal(0, 0.06, (1, WIDTH, 1)),
        "page.png": 1.5 * writing * shadow * [1, 0.92, 0.72],
        "radiograph.png": 0.05 + 0.26 * np.minimum(X * 4 // 1, 3) + 0.12 * coins,
        "marked.png": (np.rint(camera * 255) // 2 * 2 + horse) / 255,
        "twelve_bits.tif": np.rint(camera * 4095).astype("u2"),
    }


def as_8_bits(picture):
    return Image.fromarray(np.rint(picture.clip(0, 1) * 255).astype("u1").squeeze())


def save(name, picture):
    if name.endswith(".png"):
        as_8_bits(picture).save(name, compress_level=1)
    elif picture.dtype.kind == "f":
        tifffile.imwrite(name, picture.astype("f4"), photometric="rgb")
    else:
        tifffile.imwrite(name, picture.squeeze())


def shown(name):
    """Floats in colour are linear light, and floats in grey are an index, shown from its least to its greatest."""
    if not name.endswith(".tif"):
        with Image.open(name) as file:
            return file.resize((WIDTH, HEIGHT), Image.LANCZOS)
    picture = tifffile.imread(name)
    if picture.dtype.kind == "u":
        return as_8_bits(picture / 65535)
    if picture.ndim == 3:
        return as_8_bits(picture ** (1 / DISPLAY_GAMMA))
    return as_8_bits((picture - picture.min()) / np.ptp(picture))


def side_by_side(names):
    sheet = Image.new("RGB", (len(names) * (WIDTH + GAP) - GAP, HEIGHT), "white")
    for index, name in enumerate(names):
        sheet.paste(shown(name), (index * (WIDTH + GAP), 0))
    return sheet


def entries():
    """The path of each picture, and the arguments of the command under it."""
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    found = re.findall(r"!\[.*\]\((.*)\)\n\n```sh\nlipgraph (.*)\n```", page)
    return [(path, shlex.split(line)) for path, line in found]


def make(docs):
    """Run the commands in the current folder, and save their pictures under `docs`."""
    shutil.copytree(DOCS.parent / "examples", "examples", dirs_exist_ok=True)
    for name, picture in inputs().items():
        save(name, picture)
    for path, words in entries():
        if status := main([*words, "--quiet", "--overwrite"]):
            raise SystemExit(status)
        _, _, source, result, *options = words
        further = re.findall(r"--input \w+=(\S+)", " ".join(options))
        (docs / path).parent.mkdir(parents=True, exist_ok=True)
        sheet = side_by_side(dict.fromkeys([source, *further, result]))
        sheet.save(docs / path, quality=72, optimize=True, progressive=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    if folder := parser.parse_args().folder:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder):
            make(Path())
    else:
        with tempfile.TemporaryDirectory() as temporary, contextlib.chdir(temporary):
            make(DOCS)
