"""Checking what the page posts, and exporting it."""

import json
import shlex
from pathlib import Path

import pytest
from scenes import formulas, graph

import lipgraph
from lipgraph.cli.app import parser_for
from lipgraph.cli.options import params_of
from lipgraph.view.export import Invocation
from lipgraph.view.library import GraphLibrary
from lipgraph.view.review import review

INVOCATION = Invocation(Path("-my photo.jpg"), {"flat": Path("flat.tif")}, ["--channels", "each"])


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Begun with a graph that uses a file, which uses another by a parameter. A third lies beside them."""
    folder = tmp_path_factory.mktemp("graphs")
    files = {
        "mine": graph(params={"inner": "used.json"}, out=("graph", "image", {"use": "part.json", "which": "$inner"})),
        "part": graph(params={"which": "negative"}, out=("graph", "image", {"use": "$which"})),
        "used": graph(out=("negative", "image")),
        "private": graph(out=("negative", "image")),
    }
    for name, content in files.items():
        (folder / f"{name}.json").write_text(json.dumps(content))
    return GraphLibrary(str(folder / "mine.json"), {}, ["flat"])


def reviewed(library, name=None, old="", new="", **params):
    name = name or library.first.name
    assert old in library.texts[name]
    return review(
        library.first._replace(name=name, text=library.texts[name].replace(old, new), params=params),
        library,
        INVOCATION,
    )


def test_the_files_that_the_first_graph_uses_stay_usable_after_an_edit(library):
    found = reviewed(library, old='"out"', new='"renamed"')
    assert (found["problems"], found["nodes"]) == ([], ["image", "renamed"])


@pytest.mark.parametrize("path", ["private.json", "absent.json", "./../private.json"])
def test_no_other_file_is_read_or_even_looked_for(library, path):
    for found in (reviewed(library, old="part.json", new=path), reviewed(library, inner=path)):
        (problem,) = found["problems"]
        assert "only graphs that are known by name" in problem["message"]


@pytest.mark.parametrize(
    ("old", "new"),
    [('"op": "sub"', '"op": sub'), ('"in": "detail"', '"in": "detial"'), ('"gaussian"', '"gauss"'), ('"out"}', '"F"}')],
)
def test_a_mistake_is_placed_on_its_line(library, old, new):
    (problem,) = reviewed(library, "log_ratio", old, new)["problems"]
    assert old in library.texts["log_ratio"].splitlines()[problem["line"] - 1]


def test_a_wrong_value_is_blamed_on_its_parameter_and_not_on_the_text(library):
    (problem,) = reviewed(library, "log_ratio", sigma=-1)["problems"]
    assert (problem["param"], problem["inText"], problem["line"]) == ("sigma", False, None)


def test_both_exports_carry_the_tuning(library):
    params = {"algebra": "vorobel:p=2", "gains": [1, 2.5], "b": "0.5"}
    export = reviewed(library, "multiscale", gone=1, **params)["export"]
    assert lipgraph.load(json.loads(export["text"])).params == lipgraph.load("multiscale").params | params
    arguments = parser_for("run").parse_args(shlex.split(export["command"])[2:])
    assert params_of(arguments) == params
    assert (arguments.graph, arguments.sources, arguments.channels) == ("multiscale", [INVOCATION.source], "each")
    assert arguments.input == []


def test_the_command_names_the_further_inputs_that_the_graph_takes(library):
    assert "--input flat=flat.tif" in reviewed(library, "exposure_fusion")["export"]["command"]


def test_parameters_that_only_arithmetic_uses_get_fitting_controls_and_their_own_mistakes(library):
    text = json.dumps(formulas(params={"r": 2, "gain": 3}, out="$gain * lpf(image, kind='box', size=2 * $r + 1)"))
    found = review(library.first._replace(text=text, params={"gain": "high"}), library, INVOCATION)
    assert [param["schema"]["type"] for param in found["entry"]["params"].values()] == ["integer", "number"]
    assert [problem["param"] for problem in found["problems"]] == ["gain"]
