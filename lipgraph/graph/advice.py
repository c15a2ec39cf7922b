"""What to write instead, for the mistakes that come from habits formed in other tools."""

import re
from collections.abc import Collection, Iterable

from lipgraph.node.op import REQUIRED, Op
from lipgraph.wording import suggestion

_FORMULAS = {
    "blur gaussian gauss gaussian_blur gaussian_filter smooth": "lpf(x, sigma=2)",
    "box box_filter boxfilter uniform_filter mean_filter": "lpf(x, kind='box', size=5)",
    "median median_filter median_blur": "lpf(x, kind='median', size=3), or percentile(x, q=50) for the whole image",
    "multiply mul times product": "a * b, or scale(a, by=2)",
    "divide div ratio": "a / b",
    "pow power square": "a ** b",
    "std stddev stdev deviation": "sqrt(variance(x))",
    "log2 log10": "ln(x) / ln(10)",
    "log1p": "ln(1 + x)",
    "rgb2gray rgb2grey rgb_to_grayscale": "luminosity(x), or dot(x, [0.299, 0.587, 0.114]) for luma",
    "hypot": "sqrt(a ** 2 + b ** 2)",
    "sign": "(x > 0) - (x < 0)",
    "sigmoid": "1 / (1 + exp(-x))",
    "tan": "sin(x) / cos(x)",
    "ceil": "-floor(-x)",
    "mod fmod remainder": "a - b * floor(a / b)",
    "tanh": "1 - 2 / (exp(2 * x) + 1)",
    "open opening": "dilate(erode(x, size=5), size=5)",
    "close closing": "erode(dilate(x, size=5), size=5)",
    "lerp mix blend": "a + t * (b - a)",
}
_TOO_FEW = {
    "min": "the least is also min_channel(x) across channels, erode(x) nearby and percentile(x, q=0) overall",
    "max": "the greatest is also max_channel(x) across channels, dilate(x) nearby and percentile(x, q=100) overall",
}
_CONSTANTS = {"True": "true", "False": "false", "None": "null", "pi": "3.141592653589793", "e": "exp(1)"}


def is_source_text(name: str) -> bool:
    """Whether what should name a graph looks like a formula, or like the JSON itself."""
    return not name.lower().endswith(".json") and any(sign in name for sign in ("(", "{", "*", " + ", " - ", " / "))


def for_unknown_op(name: str, ops: Collection[str], graphs: Collection[str], *, in_formula: bool) -> str:
    if name in graphs:
        written = f"graph(x, use='{name}')" if in_formula else f'"op": "graph", "use": "{name}"'
        return f"for the graph of that name write {written}"
    if formula := next((text for words, text in _FORMULAS.items() if name.lower() in words.split()), None):
        return f"{'write' if in_formula else 'as a formula it is'} {formula}"
    if name in ("atan", "arctan"):
        return "a plugin can add it in a few lines"
    nearest = suggestion(name, [*ops, "graph"])
    return nearest if nearest.endswith("?") else "`lipgraph list nodes` shows all that there are"


def for_input_count(op: Op, count: int, *, in_formula: bool) -> str:
    if count < len(op.inputs):
        return _TOO_FEW.get(op.name, "") if op.inputs[-1].repeats and count == 1 else ""
    if not in_formula:
        return ""
    if op.name == "clip":
        return "for other limits write min(max(x, low), high)"
    required = [key for key, param in op.params.items() if param.default is REQUIRED]
    named = ", ".join(f"{key}=..." for key in (required or list(op.params))[:3])
    return named and f"its parameters are given by name: {named}"


def for_odd_names(formula: str, names: Iterable[str]) -> str:
    """Such a name as my-node reads as arithmetic."""
    odd = (name for name in names if not re.fullmatch(r"[^\W\d]\w*(\.\w+|\.\.\.)?|[\d.]*", name))
    unquoted = re.sub("`[^`]*`", " ", formula)
    return next((f"the name {name!r} needs backquotes: `{name}`" for name in odd if name in unquoted), "")


def for_unknown_name(name: str, params: Collection[str], *, is_setting: bool) -> str:
    if name in params:
        return f"the parameter is written ${name}"
    if name in _CONSTANTS:
        return f"write {_CONSTANTS[name]}"
    if name.endswith(("²", "³")):
        return "write a power as **"
    return f"text goes in quotes: '{name}', and a parameter of the graph is written ${name}" if is_setting else ""
