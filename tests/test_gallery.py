"""The gallery shows every shipped graph, and its pictures are what its commands give."""

import runpy
from pathlib import Path

import numpy as np
from pages import ROOT
from PIL import Image

DOCS = ROOT / "docs"
SCRIPT = runpy.run_path(str(DOCS / "gallery.py"))
SHIPPED = sorted(path.stem for path in (ROOT / "graphs").glob("*.json"))


def test_every_shipped_graph_has_an_entry():
    shown = sorted((graph, Path(picture).stem) for picture, (_, graph, *_) in SCRIPT["entries"]())
    assert shown == [(name, name) for name in SHIPPED]
    assert sorted(path.stem for path in (DOCS / "images" / "gallery").iterdir()) == SHIPPED
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    assert [name for name in SHIPPED if f"[`{name}`](#{name})" not in page] == []


def test_the_pictures_are_current(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SCRIPT["make"](tmp_path)
    errors = {}
    for picture, _ in SCRIPT["entries"]():
        with Image.open(picture) as made, Image.open(DOCS / picture) as committed:
            errors[picture] = np.abs(np.asarray(made, float) - committed).mean()
    # Another JPEG encoder moves the pixels by a level or so.
    assert [picture for picture, error in errors.items() if error > 2] == [], "run python docs/gallery.py"
