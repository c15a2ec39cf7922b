import numpy as np
import pytest
from scenes import fractions, levels_of

import lipgraph
from lipgraph.compile import kernel, segment
from lipgraph.graph import resolve
from lipgraph.plan.plain import evaluate_plainly


@pytest.fixture
def listings(monkeypatch):
    """Everything is compiled, and this holds the listing of each kernel that is asked for."""
    monkeypatch.setenv("LIPGRAPH_COMPILE", "always")
    monkeypatch.setattr(segment, "_remembered", lambda meaning: [])
    seen, machine_code = [], kernel.machine_code
    monkeypatch.setattr(
        kernel, "machine_code", lambda listing, poll: seen.append(listing) or machine_code(listing, poll)
    )
    return seen


@pytest.fixture
def three_ways(listings, monkeypatch):
    """Checks that a graph gives the plain pixels, both compiled and interpreted. Masked ones are invalid."""

    def check(graph, images, params=None, *, ways=("never", "always"), must_compile=True, **options):
        images = images if isinstance(images, dict) else {"image": images}
        first = next(iter(images.values()))
        valid, top = ~np.atleast_3d(np.ma.getmaskarray(first)).any(axis=2), levels_of(first) - 1
        plain = evaluate_plainly(
            resolve(graph, params or {}),
            {name: fractions(np.asarray(image)) for name, image in images.items()},
            top + 1,
            None if valid.all() else valid,
            {name: np.atleast_3d(np.asarray(image)) for name, image in images.items()},
        )
        for way in ways:
            monkeypatch.setenv("LIPGRAPH_COMPILE", way)
            before, results = len(listings), lipgraph.enhance(images, graph, params=params, **options)
            assert (len(listings) > before) == (way == "always") or not must_compile
            results = results if isinstance(results, dict) else dict.fromkeys(plain, results)
            for name, result in results.items():
                error = np.abs(fractions(np.asarray(result)) - plain[name])[valid] * top
                error /= np.abs(plain[name][valid]).max(initial=1)
                assert error.max(initial=0) <= (0.75 if top == 255 else 1), (way, name)

    return check
