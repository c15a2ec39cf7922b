"""A wrong formula is refused with its column and a cure, and a parameter that does nothing earns a note."""

import json
import warnings
from xml.etree import ElementTree

import jsonschema
import pytest
from scenes import formulas, graph, scene

import lipgraph
from lipgraph.wording import suggestion


def problems(source):
    with pytest.raises(lipgraph.GraphError) as caught:
        lipgraph.load(source)
    return caught.value.problems


@pytest.mark.parametrize(
    ("before", "rest", "words"),
    [
        ("image * (2 +", "", "the end of the formula"),
        ("image * ", "(2 + 1", "never closed"),
        ("1 + ", "imgae", "did you mean 'image'"),
        ("", "image.__class__", "neither a node nor an input"),
        ("", "__import__('os')", "unknown op"),
        ("2 ", "image", "needs its *"),
        ("0", ",5 * image", "with a point"),
        ("", "image²", "**"),
        ("image[", ":, :, 0]", "band(x, n=1)"),
        ("", "rgb2gray(image)", "luminosity(x)"),
        ("", "kuwahara(image)", "lipgraph list nodes"),
        ("image ", "^ 2", "**"),
        ("image ", "% 0.25", "a - b * floor(a / b)"),
        ("image /", "/ 2", "floor(a / b)"),
        ("", "ceil(image)", "-floor(-x)"),
        ("image ", "if image else 1", "where("),
        ("image * ", "k", "$k"),
        ("image * ", "$K", "did you mean 'k'"),
        ("image * ", "$word", "expected a number"),
        ("image * ", "1e99", "1e+30"),
        ("image * ", "[[1, 2]]", "for each channel"),
        ("image", "[0]", "band("),
        ("$k", "[0]", "a list"),
        ("[1, 2]", "[2]", "from 0 to 1"),
        ("[1, 2] ", "+ [1, 2, 3]", "same length"),
        ("my ", "node", "`my node`"),
        ("lpf(image, kind=", "box)", "'box'"),
        ("lpf(image, sigma=1, ", "sigma=2)", "twice"),
        ("", "lpf(image, 2)", "sigma=..."),
        ("", "percentile(image, 99)", "q=..."),
        ("", "percentile(image, 100 - $k)", "q=..."),
        ("", "guided(image, 9)", "size=..."),
        ("", "lpf(image, sigma=-$k)", "found -2"),
        ("gamma(image, gamma=", "mean(image))", "before a pixel is read"),
        ("", "graph(image, use='fuzzy', m=mean(image))", "before a pixel is read"),
        ("", "graph(image, use='fuzzy', repeat=2.5)", "whole number"),
        ("", "fuzzy(image)", "graph(x, use='fuzzy')"),
        ("", "median(image)", "kind='median'"),
        ("", "invert(image)", "negative"),
        ("1 + ", "physical(1 - image)", "one of the graph's inputs"),
        ("", "min(image)", "min_channel"),
        ("F ", "+ image", "to_e"),
        ("F ", "⊕ 0.1", "shift("),
        ("F ⊖ F ", "⊕ to_e(image, algebra='linear')", "never mix"),
        ("image ", "⊗ F", "as_real"),
        ("F ", "* F", "phi"),
        ("1 ", "/ F", "phi"),
        ("F ", "> 0", "phi"),
        ("image ", "⊕ image", "works on elements"),
        ("", "fft_filter(F)", "put phi"),
        ("", "scale(F, image)", "as_real"),
        ("", "equalize(phi(F))", "as_image"),
        ("", "where(image, F, 0)", "same type"),
        ("(" * 33, "1" + ")" * 33, "limit of 32"),
        ("1+" * 2000, "1", "limit of 4000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_has_a_column_and_a_cure(before, rest, words):
    [problem] = problems(
        formulas(params={"k": 2, "word": "x"}, **{"my node": "image"}, F="to_e(image)", out=before + rest)
    )
    assert problem.startswith(f"node 'out', column {len(before) + 1}: ")
    assert words in problem


def test_the_command_points_at_the_place(cli, tmp_path):
    (tmp_path / "mine.json").write_text(json.dumps(formulas(out="image +\timgae")))
    status, _, err = cli("check", tmp_path / "mine.json")
    assert status == 2
    assert err.splitlines()[1:] == ["    image + imgae", "            ^"]


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ('"lpf(image, kind="box")"', "single quotes"),
        ('"image +\n  1"', "on the line where it starts"),
        ("image + 1", "go in double quotes"),
        ('"image ? image"', "UTF-8"),
    ],
)
def test_a_formula_that_is_badly_saved(tmp_path, written, words):
    (tmp_path / "mine.json").write_text(json.dumps(formulas(out="@")).replace('"@"', written))
    assert words in problems(tmp_path / "mine.json")[0]


def test_all_mistakes_come_together_and_none_twice():
    found = problems(formulas(a="imgae + lfp(image)", b="a * (", c="d", d="c", out="a + b + c"))
    assert sorted(problem.node for problem in found) == ["a", "a", "b", "c"]


def test_repeated_arithmetic_is_limited(tmp_path):
    (tmp_path / "step.json").write_text(json.dumps(formulas(unused=f"[{'1,' * 1000}][0]", out="image")))
    (tmp_path / "mine.json").write_text(json.dumps(formulas(out="graph(image, use='step.json', repeat=1000)")))
    assert "limit of 100000" in problems(tmp_path / "mine.json")[0]


@pytest.mark.parametrize(("n", "words"), [("4", "3 channels"), ("'gren'", "did you mean 'green'")])
def test_a_channel_that_is_not_there(n, words):
    with pytest.raises(lipgraph.UsageError, match=words):
        lipgraph.enhance(scene(channels=3), formulas(out=f"band(image, n={n})"))


def test_suggestions_know_what_words_mean():
    assert "did you mean" not in suggestion("min", ["mean", "variance"])
    assert "did you mean" not in suggestion("median", ["mean", "variance"])
    with pytest.raises(lipgraph.UsageError, match="did you mean 'lowpass'"):
        lipgraph.load("blur")
    assert "scale" in problems(graph(out=("multiply", "image")))[0]


def notes(source, **params):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lipgraph.enhance(scene(shape=(8, 8)), source, **params)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("source", "params", "words"),
    [
        (formulas(out="lpf(image, size=31)"), {}, "node 'out': parameter 'size' has no effect"),
        (graph(out=("lpf", "image", {"kind": "box", "sigma": 3})), {}, "'sigma' has no effect"),
        (formulas(params={"n": 3}, out="lpf(image, size=$n)"), {"n": 5}, "'size' has no effect"),
        (formulas(out="graph(image, use='log_ratio', size=9)"), {}, "node 'out': parameter 'size' has no effect"),
        (formulas(params={"k": 1}, out="image"), {}, "no node uses $k"),
        ("log_ratio", {"size": 9}, 'not "gaussian"'),
        ("multiscale", {"size": 9}, "'size' has no effect"),
        ("lowpass", {"order": 3}, "butterworth"),
    ],
)
def test_a_parameter_with_no_effect_earns_one_note(source, params, words):
    [note] = notes(source, **params)
    assert words in note


@pytest.mark.parametrize(
    ("source", "params"),
    [
        ("log_ratio", {"size": 5}),
        ("multiscale", {"size": 9, "kind": "box"}),
        (formulas(params={"kind": "box"}, out="lpf(image, kind=$kind, size=3, sigma=1)"), {}),
        (formulas(params={"kind": "box", "s": 1}, out="$s * lpf(image, kind=$kind, sigma=$s)"), {"s": 2}),
    ],
)
def test_a_parameter_that_may_have_an_effect_earns_none(source, params):
    assert notes(source, **params) == []


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("log(1 + image) / log(2)", "the logarithm is ln"),
        ("image > 128", "128/255"),
        ("255 - lpf(luminosity(image))", "255/255"),
        ("4000 <= image", "4000/65535"),
        ("image / 255", "no division by 255"),
    ],
)
def test_a_habit_from_other_tools_earns_one_note(formula, words):
    [note] = notes(formulas(out=formula))
    assert words in note


@pytest.mark.parametrize(
    "formula",
    [
        "log(image, c=1)",
        "image / lpf(image) > 2",
        "physical(image) > 128",
        "ln(2 + image)",
        "255 * image",
        "255 / image",
    ],
)
def test_a_formula_that_may_be_meant_earns_none(formula):
    assert notes(formulas(out=formula)) == []


def test_a_formula_is_drawn_as_one_node_with_its_text():
    text = "where(image < 0.5, lpf(image, kind='box', size=3), 1 - image) * 0.75 + 0.25 * image ** 2"
    drawing = ElementTree.fromstring(lipgraph.load(formulas(out=text))._repr_svg_())
    nodes = {each.get("data-node"): " ".join(each.itertext()) for each in drawing if each.get("data-node")}
    assert nodes == {"image": "image (input) image", "out": f"out = {text} image → result"}


def test_the_schema_takes_formulas(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").out))
    assert validator.is_valid(formulas(out="1 - image"))
    assert validator.is_valid(graph(out=("graph", "image", {"use": "negative", "repeat": 2})))
    assert not validator.is_valid(formulas(out=1))
