"""Follow docs/plugins.md as a reader would."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import lipgraph.testing
from lipgraph.plugins import catalog

PAGE = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text(encoding="utf-8")
TUTORIAL, REFERENCE = PAGE.split("\n## Reference\n")
STEPS = re.findall(r"(.*?)```(\w+)\n(.*?)```", TUTORIAL, re.DOTALL)


def save(prose, code):
    """Add code to the last file that the prose before it names."""
    with Path(re.findall(r"`(\w+\.(?:py|json))`", prose)[-1]).open("a", encoding="utf-8") as file:
        file.write(code)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for prose, language, code in STEPS:
        if language in ("python", "json"):
            save(prose, code)


def test_every_command_works_at_its_place(cli):
    Path("examples").mkdir()
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (30, 40, 3), np.uint8)).save("examples/cat.jpg")
    for prose, language, code in STEPS:
        if language in ("python", "json"):
            save(prose, code)
        elif language == "toml":
            assert code in Path("dusk/pyproject.toml").read_text()
        for line in code.splitlines() if language == "sh" else ():
            catalog.cache_clear()  # Each command is a new process.
            outcome = cli(*shlex.split(line)[1:])
            assert outcome.status == 0, outcome.err
    assert Image.open("tangent.png").size == Image.open("emboss.png").size == (40, 30)


def test_its_tests_pass(saved):
    tests = [function for name, function in runpy.run_path("test_mine.py").items() if name.startswith("test_")]
    assert len(tests) == 2
    for test in tests:
        test()


def test_a_short_reach_fails_as_shown(saved, cli):
    source = Path("mine.py")
    source.write_bytes(source.read_bytes().replace(b"lambda distance: distance", b"1"))
    (shown,) = [code for _, language, code in STEPS if language == "text"]
    assert " ".join(shown.split()) in cli("plugin", "check", source).err


@pytest.mark.parametrize("module", [lipgraph.node, lipgraph.testing])
def test_the_reference_names_all_that_is_public(module):
    code = " ".join(re.findall("`(.*?)`", REFERENCE))
    assert [name for name in module.__all__ if not re.search(rf"\b{name}\b", code)] == []
