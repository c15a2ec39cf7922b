"""The arguments that several commands share."""

import json
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from lipgraph.errors import UsageError
from lipgraph.execute.settings import FITS, Settings
from lipgraph.graph import Circuit, resolve
from lipgraph.io import DTYPES, WriteOptions
from lipgraph.io.url import is_url, located
from lipgraph.runs.outputs.staging import check_target, staging_for


def _graph(text: str) -> str:
    if is_url(text):
        raise ArgumentTypeError("found a URL, expected a shipped name or a local file: a graph is never fetched")
    return text


def add_graph(parser: ArgumentParser) -> None:
    parser.add_argument("graph", type=_graph, metavar="GRAPH", help="a shipped name, or a .json file")
    add_set(parser)


def add_set(parser: ArgumentParser) -> None:
    help = "a parameter of the graph; VALUE is JSON if it parses, else text"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=help)


def add_running(parser: ArgumentParser) -> None:
    """The arguments that bear on the plan."""
    add_reading(parser)
    parser.add_argument("--chunk", type=int, metavar="N", help="the side of the blocks that are computed at a time")
    parser.add_argument("--depth", choices=DTYPES, help="of the output; by default the input's")


def add_reading(parser: ArgumentParser) -> None:
    """How inputs are read and fitted, and what the work may use."""
    add_inputs(parser)
    help = "take statistics, and a range from the data, from each plane by itself or from all planes of all inputs"
    parser.add_argument("--fit", choices=FITS, default="plane", help=help)


def add_inputs(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--input", action="append", default=[], metavar="NAME=PATH", help="a further input of the graph")
    add("--channels", choices=("joint", "each"), default="joint", help="treat bands as colours, or one by one")
    add_limits(parser)


def _bands(text: str) -> tuple[str, ...]:
    return tuple(band.strip() for band in text.split(","))


def add_limits(parser: ArgumentParser) -> None:
    """The part of `add_inputs` that needs no graph."""
    add = parser.add_argument
    add("--range", nargs=2, type=float, metavar=("LO", "HI"), help="black and white, in the file's physical units")
    add("--bands", type=_bands, metavar="LIST", help="read only these channels, such as 3,2,1: from 1, or by name")
    add("--image", metavar="N", help="which of a file's images to read: from 1, or by name")
    add("--memory", metavar="SIZE", help="the most memory to use, such as 512MB")
    add("--workers", type=int, metavar="N", help="how many threads; by default one for each core")
    add("--scratch", type=Path, metavar="FOLDER", help="where temporary files go")


def add_plane(parser: ArgumentParser) -> None:
    parser.add_argument("--plane", type=int, default=0, metavar="N", help="which plane of a stack, counted from 0")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def check_plane(plane: int, planes: int) -> None:
    if not 0 <= plane < planes:
        raise UsageError(f"--plane: found {plane}, expected 0 to {planes - 1}")


def add_cluster(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--scheduler", metavar="ADDRESS", help="run on a dask.distributed cluster")
    add("--resume", action="store_true", help="record progress, and go on where the same command was stopped")


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace an output that exists")


def named(pairs: Iterable[str], flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise UsageError(f"{flag}: found {pair!r}, expected NAME=VALUE")
        if found.setdefault(name.strip(), value) != value:
            raise UsageError(f"{flag}: {name.strip()} is given twice, as {found[name.strip()]!r} and {value!r}")
    return found


def params_of(arguments: Namespace) -> dict[str, Any]:
    def value(text: str) -> Any:
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            # People type .5 and +2, which JSON lacks.
            return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else text

    return {name: value(text) for name, text in named(arguments.set, "--set").items()}


def circuit_of(arguments: Namespace) -> Circuit:
    return resolve(arguments.graph, params_of(arguments), inputs=named(arguments.input, "--input"))


def named_paths(pairs: Iterable[str], flag: str) -> dict[str, Path]:
    return {name: located(path).expanduser() for name, path in named(pairs, flag).items()}


def paths_of(names: Iterable[str], main: Path, further: Iterable[str], flag: str) -> dict[str, Path]:
    """The files for a graph's inputs or outputs: `main` goes to the first that the flag does not name."""
    paths = named_paths(further, flag)
    first = next((name for name in names if name not in paths), None)
    if first is None:
        raise UsageError(f"{flag} names every one that the graph has, so none is left for {main}")
    return {first: main, **paths}


def sources_of(circuit: Circuit, source: Path, arguments: Namespace) -> dict[str, Path]:
    return paths_of(circuit.outline.inputs, source, arguments.input, "--input")


def settings_of(arguments: Namespace) -> Settings:
    """The settings from whichever of the flags the command has."""
    given = vars(arguments)
    write = WriteOptions(**{key: given[key] for key in WriteOptions._fields if key in given})
    value_range = tuple(given["range"]) if given.get("range") else None
    own = {key: given[key] for key in Settings._fields if given.get(key) is not None}
    return Settings(**own, value_range=value_range, write=write)


def write_file(path: Path, content: bytes, *, overwrite: bool) -> None:
    """Write a small output whole or not at all."""
    check_target(path, overwrite=overwrite)
    with closing(staging_for(path, "small")) as stage:
        (result := stage.folder / "result").write_bytes(content)
        stage.seal(result)
        check_target(path, overwrite=overwrite)
        stage.publish(result)
