"""The vector code of each ufunc, against NumPy in float64."""

import numpy as np
import pytest

from lipgraph.compile.expressions import Block, Located, read, write
from lipgraph.compile.kernel import Kernel
from lipgraph.compile.ufuncs import lowered
from lipgraph.geometry import Rect


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-13), ("f4", 3e-6)])
def test_ufuncs(dtype, tolerance):
    dtype, rng = np.dtype(dtype), np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-8, 8, 3000), rng.normal(0, 1e-4, 100), [0, 1, -1, 2, -3]]).astype(dtype)
    (sample,) = read("x", dtype)
    cases = [(f, [sample], [x]) for f in (np.sin, np.cos, np.tan, np.arctan, np.sinh, np.cosh, np.exp, np.exp2)]
    cases += [(f, [sample], [x]) for f in (np.log, np.log2, np.log10, np.sqrt, np.cbrt, np.reciprocal, np.sign)]
    cases += [(f, [sample], [x]) for f in (np.floor, np.ceil, np.rint, np.trunc, np.expm1, np.log1p, np.tanh)]
    cases += [(np.power, [sample, sample * 0 + n], [x, n]) for n in (3, -2, 0.3)]
    cases += [(np.power, [sample, lowered(np.rint, sample)], [x, np.rint(x)]), (np.hypot, [sample] * 2, [x, x])]
    outs = {index: Located(np.empty((1, len(x), 1), dtype)) for index in range(len(cases))}
    sinks = [write(index, dtype, [lowered(function, *args)]) for index, (function, args, _) in enumerate(cases)]
    rect = Rect.of_size(1, len(x))
    Kernel(sinks, dtype, lambda: None)(Block(rect, rect, {"x": Located(x[None, :, None]), **outs}))
    for (function, _, values), out in zip(cases, outs.values(), strict=True):
        with np.errstate(all="ignore"):
            expected = function(*(np.asarray(value, float) for value in values))
        floor = tolerance / 10 * (function in (np.tanh, np.expm1, np.log1p, np.sinh))
        np.testing.assert_allclose(out.array.ravel(), expected, tolerance, floor, err_msg=function.__name__)
