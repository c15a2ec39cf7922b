"""The command and its routes, over HTTP."""

import json
import os
import re
from select import select
from urllib.parse import urlsplit

import pytest
from scenes import graph
from view.driver import edited

CORNER = {"plane": 0, "area": {"top": 0, "left": 0, "bottom": 8, "right": 8}}


def chain(op, length, **params):
    return graph(**{f"n{index}": (op, f"n{index - 1}" if index else "image", params) for index in range(length)})


@pytest.mark.parametrize(("route", "body"), [("/", None), ("/main.js", None), ("/start", None), ("/frame", CORNER)])
def test_only_its_own_page_is_answered(viewer, route, body):
    port = urlsplit(viewer.address).port
    for host in (f"127.0.0.1:{port}", "localhost:9000"):
        assert viewer.ask(route, body, Host=host, Origin=f"http://{host}")[0] == 200
    for host in ("example.org", f"localhost.example.org:{port}", f"127.0.0.1.example.org:{port}", ""):
        assert viewer.ask(route, body, Host=host)[0] == 403
    for origin in ("http://example.org", "null", f"http://127.0.0.1:{port + 1}"):
        assert viewer.ask(route, body, Origin=origin)[0] == 403


def test_it_is_on_loopback_and_serves_no_file_but_the_page(viewer):
    assert urlsplit(viewer.address).hostname == "127.0.0.1"
    assert [viewer.ask(route)[0] for route in ("/big.tif", "/../routes.py", "/%2e%2e/routes.py")] == [404] * 3


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"{", "not JSON"),
        (b"[]", "'plane'"),
        (CORNER | {"plane": 1}, "expected 0 to 0"),
        (CORNER | {"step": 0}, "cannot be shown"),
        (CORNER | {"area": {"top": 0, "left": 0, "bottom": 8, "right": 10**9}}, "expected one inside"),
        (CORNER | {"edited": edited(chain("negative", 1)), "node": "n00"}, "did you mean 'n0'?"),
        (CORNER | {"edited": edited(chain("negative", 1), name="plugin.py")}, "unknown graph"),
        (CORNER | {"edited": edited(chain("lpf", 500, sigma=500))}, "reach 1000000 pixels"),
    ],
)
def test_a_bad_request_is_refused_in_words(viewer, body, words):
    status, answer = viewer.ask("/frame", body)
    assert status == 400
    assert words in json.loads(answer)["error"]


def test_a_node_that_fails_is_named(viewer):
    status, answer = viewer.ask("/frame", CORNER | {"edited": edited(chain("explode", 1))})
    assert status == 500
    assert re.fullmatch(
        r"node 'n0' failed: RuntimeError: boom \(op explode, .*\.py, line \d+\)", json.loads(answer)["error"]
    )


def test_slow_frames_hold_up_nothing_and_are_dropped_when_the_page_hangs_up(viewer):
    # Each would take minutes, and there are more of them than the server has threads for frames.
    slow = {
        "plane": 0,
        "area": {"top": 0, "left": 0, "bottom": 1200, "right": 2000},
        "edited": edited(chain("dawdle", 50)),
    }
    connections = [viewer.send("/frame", slow) for _ in range(min(32, os.cpu_count() + 4) + 1)]
    while not (viewer.folder / "dawdling").exists():
        answered, _, _ = select([connection.sock for connection in connections], [], [], 0.05)
        assert not answered
    assert viewer.ask("/check", {"edited": edited(chain("negative", 1))})[0] == 200
    for connection in connections:
        connection.close()
    assert viewer.ask("/frame", CORNER)[0] == 200


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "strenght=1"], "did you mean 'strength'?"),
        (["--graph", "fuzy"], "did you mean 'fuzzy'?"),
        (["--input", "other=big.tif"], "no input 'other'"),
        (["--port", "70000"], "cannot listen on 70000"),
        (["--port", "TAKEN"], "cannot listen on"),
    ],
)
def test_mistakes_on_the_command_line(viewer, cli, words, message):
    words = [urlsplit(viewer.address).port if word == "TAKEN" else word for word in words]
    status, _, err = cli("view", viewer.folder / "big.tif", "--no-browser", *words)
    assert status == 2
    assert message in err


def test_without_the_extra_it_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setattr("lipgraph.cli.view.find_spec", lambda name: None)
    status, _, err = cli("view", "any.tif")
    assert status == 2
    assert 'pip install ".[view]"' in err
