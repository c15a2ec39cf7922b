"""Random formulas: they mean what Python's would, no text crashes the reader, and no result is NaN or infinite."""

import ast
import os
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st
from scenes import formulas, scene

import lipgraph
from lipgraph.graph import resolve

pytestmark = pytest.mark.filterwarnings("ignore::lipgraph.LipgraphWarning")
many = settings(max_examples=int(os.environ.get("LIPGRAPH_RANDOM_GRAPHS", 60)))


@st.composite
def built_from(draw, leaves, *forms):
    def text(depth):
        form = draw(st.sampled_from(forms if depth and draw(st.integers(0, depth)) else leaves))
        return form.format(*(text(depth - 1) for _ in range(form.count("{}"))))

    return text(4)


OPERATORS = [f"{{}} {symbol} {{}}" for symbol in ("+", "-", "*", "/", "**", "<", ">=", "==")]


@many
@given(built_from(["2.", "3.0", ".5", "15e-1"], *OPERATORS, "-{}", "+{}", "({})", "min({}, {}, {})", "abs({})"))
def test_precedence_is_pythons(text):
    parts = [ast.unparse(part) for part in ast.walk(ast.parse(text)) if isinstance(part, ast.BinOp)]
    try:
        assume(all(-1e9 < eval(part) < 1e9 for part in parts))
    except (ArithmeticError, TypeError):  # where Python gives up or turns complex, formulas have rules of their own
        reject()
    assert resolve(formulas(out=text)).outputs["result"].params["value"] == pytest.approx(float(eval(text)))


WORDS = "image F $k $list $word lpf graph where stack band to_e phi mean use= n= sigma= repeat= 'box' 'negative' 1 .5"
PIECES = [*WORDS.split(), *"+-*/()[],<>=⊕⊖⊗'`$. \n\0é", "**", "==", "true", "null", "1e30", "..."]


@settings(many, max_examples=3 * many.max_examples)
@given(
    st.text(max_size=12)
    | st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
    | built_from(
        ["image", "F", "$k", "$list", "$word", "$unset", "0", "'1/0'", "true", "null", "[]"],
        *OPERATORS,
        *("{} ⊕ {}", "{} ⊗ {}", "⊖{}", "[{}, {}]", "{}[{}]", "where({}, {}, {})", "stack({}, {})", "sqrt({})"),
        *("lpf({}, sigma={}, kind={})", "band({}, n={})", "mean({}, weight={})", "phi_inv({})", "shift({}, level={})"),
        *("graph({}, use={})", "graph({}, use='gamma', repeat={}, c={})", "fuzzy_merge(fuzzy_split({}, m={}))"),
    )
)
def test_any_text_is_read_or_refused(text):
    params = {"k": 2, "list": [1, 2], "word": "box", "unset": {}}
    try:
        lipgraph.load(formulas(params=params, F="to_e(image)", out=text))
    except lipgraph.GraphError as error:
        assert all(problem.startswith(("node 'out", "output 'result'")) for problem in error.problems)


def test_the_longest_and_deepest_formulas_run():
    image = scene(shape=(4, 4))
    assert (lipgraph.enhance(image, formulas(x="image", out="x" + "+x-x" * 999)) == image).all()
    assert (lipgraph.enhance(image, formulas(out="negative(" * 32 + "image" + ")" * 32)) == image).all()


@many
@given(
    built_from(
        ["image", "lpf(image, sigma=1)", "mean(image)", "0", "-3", "0.3", "1e30", "1e-30", "exp(200 * image)"],
        *(f"({form})" for form in OPERATORS),
        *(f"{name}({{}})" for name in ("ln", "exp", "sqrt", "to_linear", "from_linear", "mean", "variance", "norm")),
        *(f"{name}({{}})" for name in ("sin", "cos", "floor", "round")),
        *("where({}, {}, {})", "max({}, {})", "lpf({}, sigma=1)", "({} * 1e30 * 1e30 * 1e30 * 1e30 * 1e30 * 1e30)"),
    ),
    st.sampled_from(["u1", "f4"]),
)
def test_no_result_is_nan_or_infinite(text, dtype):
    image = scene(dtype, shape=(24, 36))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        # NaN equals nothing, and infinity less itself is NaN; an 8-bit result also tries float32.
        result = lipgraph.enhance(image, formulas(x=text, out="0 * image + (abs(x) >= 0) * (min(x, 1) - x <= 0)"))
        real = lipgraph.enhance(image, formulas(out=f"as_real({text})"))
    assert np.isfinite(real).all()
    assert (result == (255 if dtype == "u1" else 1)).all()
