"""`lipgraph fit`."""

from argparse import ArgumentParser, Namespace
from contextlib import closing

from lipgraph.cli import options
from lipgraph.cli.messages import location
from lipgraph.cli.progress import progress_bar
from lipgraph.execute.scheduler import open_runner
from lipgraph.runs.adapters import AxisOptions
from lipgraph.runs.fitting.fit import fit_graph
from lipgraph.runs.fitting.members import members_of


def fit_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_graph(parser)
    add("sources", nargs="+", type=location, metavar="INPUT", help="an image, a stack, a plate or a folder of them")
    add("target", type=location, metavar="FITTED.json", help="the graph, with its statistics and range frozen")
    options.add_inputs(parser)
    options.add_cluster(parser)
    options.add_overwrite(parser)
    add("--quiet", action="store_true", help="show no progress")


def fit_command(arguments: Namespace) -> None:
    circuit, settings = options.circuit_of(arguments), options.settings_of(arguments)
    sources = options.sources_of(circuit, arguments.sources[0], arguments)
    members = members_of(circuit, {**sources, next(iter(sources)): arguments.sources}, settings, AxisOptions())
    with progress_bar(quiet=arguments.quiet) as progress, closing(open_runner(settings, progress)) as runner:
        fit_graph(circuit, members, arguments.target, settings, runner)
