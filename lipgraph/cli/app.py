"""Choosing the subcommand, and turning whatever happens into a message and an exit status."""

import io
import os
import re
import sys
import traceback
import warnings
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, NoReturn

from lipgraph.cli.messages import say, status_of
from lipgraph.errors import LipgraphError, LipgraphWarning, UsageError
from lipgraph.io.url import without_secrets
from lipgraph.version import __version__
from lipgraph.wording import suggestion


class Command(NamedTuple):
    """Its module, imported only if it is chosen, has the functions NAME_arguments and NAME_command."""

    module: str
    summary: str


COMMANDS = {
    "run": Command("run", "Run a graph on an image, or on a batch of them."),
    "fit": Command("fit", "Save a graph with its statistics frozen at those of some images."),
    "view": Command("view", "Tune a graph live on an image of any size, in the browser."),
    "report": Command("report", "Write a page that shows what a graph does to an image."),
    "stats": Command("report", "Print the statistics that a graph fits to an image, as JSON."),
    "spectrum": Command("spectrum", "Show an image's spectrum, and its power inside given radii."),
    "check": Command("graphs", "Check a graph, and report all its mistakes."),
    "explain": Command("graphs", "Show a graph's passes, fused steps, halos and memory."),
    "draw": Command("graphs", "Draw a graph as SVG or Mermaid text."),
    "list": Command("catalog", "List the nodes, graphs, algebras, formats or plugins."),
    "show": Command("catalog", "Describe a node, a graph, an algebra or a format."),
    "schema": Command("catalog", "Print the JSON Schema of graph files, for editors."),
    "plugin": Command("plugin", "Start a new plugin, or check one."),
}


def _overview() -> str:
    commands = "".join(f"  {name:<10}{command.summary}\n" for name, command in COMMANDS.items())
    return (
        "usage: lipgraph COMMAND ... | --version\n\n"
        f"Logarithmic image enhancement as JSON graphs, on images of any size.\n\n{commands}\n"
        "Try: lipgraph run auto photo.jpg better.jpg\nEach command has its own --help."
    )


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_secrets(message))


def parser_for(name: str) -> ArgumentParser:
    command = COMMANDS[name]
    parser = _Parser(
        f"lipgraph {name}", description=command.summary, allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter
    )
    module = import_module(f"lipgraph.cli.{command.module}")
    getattr(module, f"{name}_arguments")(parser)
    parser.add_argument("--plugin", action="append", default=[], metavar="FILE.py", help="load a plugin from a file")
    parser.add_argument("--debug", action="store_true", help="show the traceback of an error")
    parser.set_defaults(handler=getattr(module, f"{name}_command"))
    return parser


def _instead_of(flag: str, flags: list[str]) -> str:
    # Without the dashes, which would make any two short flags look alike.
    nearest = suggestion(flag[2:], [each[2:] for each in flags if each.startswith("--")])
    if nearest.endswith("?"):
        return nearest.replace("'", "'--", 1)
    return f"a graph's parameter is given as --set {flag[2:]}=VALUE" if "--set" in flags else "--help lists them"


def _parse(words: list[str]) -> Namespace:
    if words[0] == "--debug" and len(words) > 1:
        words = [*words[1:], words[0]]
    if words[0] not in COMMANDS:
        raise UsageError(f"unknown command {words[0]!r}; {suggestion(words[0], COMMANDS)}")
    parser = parser_for(words[0])
    # argparse takes -1e3 for a flag, unless a space comes first.
    words = [f" {word}" if re.fullmatch(r"-[\d.]+[eE][-+]?\d+", word) else word for word in words]
    flags = [flag for action in parser._actions for flag in action.option_strings]
    for word in words[1 : words.index("--") if "--" in words else None]:
        if word.startswith("--") and (flag := word.partition("=")[0]) not in flags:
            raise UsageError(f"unknown option {flag}; {_instead_of(flag, flags)}")
    return parser.parse_args(words[1:]) if "--" in words else parser.parse_intermixed_args(words[1:])


def _show_warning(said: set[str], message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
    """Each text once, though every block of an image may give it."""
    if (text := str(message)) in said:
        return
    said.add(text)
    say(f"note: {message}" if issubclass(category, LipgraphWarning) else f"{category.__name__}: {message}")


def _run(words: list[str]) -> int:
    if words[:1] == ["help"] and words[1:]:
        words = [words[1], "--help"]
    if not words or words[0] in ("-h", "--help", "help", "--version"):
        print(f"lipgraph {__version__}" if words[:1] == ["--version"] else _overview())
        return 0 if words else 2
    arguments = _parse(words)
    for path in arguments.plugin:
        from lipgraph.plugins.loading import add_plugin

        add_plugin(path)
    status: int | None = arguments.handler(arguments)
    sys.stdout.flush()
    return status or 0


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What is redirected is a file of JSON, SVG or Markdown, whose encoding must not depend on the machine's.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, set())
        warnings.simplefilter("always", LipgraphWarning)
        try:
            return _run(words)
        except SystemExit as stop:  # argparse has said its piece
            return int(stop.code or 0)
        except KeyboardInterrupt:
            say("interrupted")
            return 130
        except BrokenPipeError:  # as when piped into `head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except Exception as error:
            if "--debug" in words:
                sys.stderr.write(without_secrets(traceback.format_exc()))
            known = isinstance(error, LipgraphError | OSError | ImportError)
            say(f"error: {error}" if known else f"error: {type(error).__name__}: {error} (--debug shows where)")
            return status_of(type(error))
