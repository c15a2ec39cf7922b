"""`lipgraph view`."""

import webbrowser
from argparse import ArgumentParser, Namespace
from contextlib import closing
from importlib.util import find_spec
from threading import Thread

import numpy as np

from lipgraph.cli import options
from lipgraph.cli.messages import location, say
from lipgraph.errors import missing_extra
from lipgraph.graph import resolve
from lipgraph.runs.names import check_input_names
from lipgraph.runs.regions.evaluator import MAIN, RegionEvaluator
from lipgraph.runs.stamps import InputWatch
from lipgraph.view.export import Invocation
from lipgraph.view.frames import Frames
from lipgraph.view.library import GraphLibrary


def view_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT [--graph GRAPH] [options]"
    add = parser.add_argument
    add("source", type=location, metavar="INPUT", help="an image of any size")
    add("--graph", default="auto", metavar="GRAPH", help="a shipped name, or a .json file; by default auto")
    options.add_set(parser)
    options.add_reading(parser)
    add("--port", type=int, default=0, metavar="N", help="on 127.0.0.1; by default any that is free")
    add("--no-browser", action="store_true", help="only print the page's address")


def _flags_that_change_pixels(arguments: Namespace) -> list[str]:
    flags = [word for path in arguments.plugin for word in ("--plugin", path)]
    if arguments.range:
        # In full, as argparse would take -1e+16 for an option.
        flags += ["--range", *(np.format_float_positional(end, trim="-") for end in arguments.range)]
    if arguments.bands:
        flags += ["--bands", ",".join(arguments.bands)]
    if arguments.image is not None:
        flags += ["--image", arguments.image]
    if arguments.fit != "plane":
        flags += ["--fit", arguments.fit]
    return flags if arguments.channels == "joint" else [*flags, "--channels", arguments.channels]


def view_command(arguments: Namespace) -> None:
    if not (find_spec("starlette") and find_spec("uvicorn")):
        raise missing_extra("lipgraph view", "view")
    from lipgraph.view.routes import application
    from lipgraph.view.server import address_of, listen, serve

    params, names = options.params_of(arguments), options.named(arguments.input, "--input")
    circuit = resolve(arguments.graph, params, inputs=names, complete=False)
    paths = options.sources_of(circuit, arguments.source, arguments)
    check_input_names(circuit, paths)
    further = {name: paths[name] for name in names}
    library = GraphLibrary(arguments.graph, params, further)
    settings, watch = options.settings_of(arguments), InputWatch()
    with (
        listen(arguments.port) as listener,
        closing(RegionEvaluator({MAIN: arguments.source, **further}, settings, watch=watch)) as evaluator,
        closing(Frames(evaluator, watch)) as frames,
    ):
        for note in evaluator.notes:
            say(f"note: {note}")
        app = application(frames, library, Invocation(arguments.source, further, _flags_that_change_pixels(arguments)))
        print(address_of(listener), flush=True)
        say("the viewer is at that address; Ctrl-C stops it")
        if not arguments.no_browser:
            # Some browsers do not return until they are closed.
            Thread(target=webbrowser.open, args=[address_of(listener)], daemon=True).start()
        serve(app, listener)
