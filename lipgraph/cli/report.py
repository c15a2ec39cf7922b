"""`lipgraph report` and `stats`: what a graph does to an image, as a page or as JSON."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from lipgraph.cli import options
from lipgraph.cli.messages import location, say
from lipgraph.cli.progress import progress_bar
from lipgraph.errors import UsageError
from lipgraph.report import numbers_of, page_of
from lipgraph.runs.names import check_input_names
from lipgraph.runs.outputs.staging import check_target
from lipgraph.runs.regions.evaluator import RegionEvaluator
from lipgraph.runs.stamps import InputWatch
from lipgraph.survey.preview import Preview


def _add_preview(parser: ArgumentParser) -> None:
    options.add_graph(parser)
    parser.add_argument("source", type=location, metavar="INPUT", help="an image of any size")
    options.add_reading(parser)
    options.add_plane(parser)


@contextmanager
def _preview_of(arguments: Namespace) -> Iterator[Preview]:
    circuit, settings = options.circuit_of(arguments), options.settings_of(arguments)
    sources = options.sources_of(circuit, arguments.source, arguments)
    check_input_names(circuit, sources)
    with (
        InputWatch().checking() as watch,
        progress_bar(quiet=arguments.quiet) as progress,
        closing(
            RegionEvaluator({name: sources[name] for name in circuit.outline.inputs}, settings, progress, watch)
        ) as evaluator,
    ):
        options.check_plane(arguments.plane, evaluator.header.planes)
        for note in evaluator.notes:
            say(f"note: {note}")
        yield Preview(evaluator, arguments.graph, options.params_of(arguments), arguments.plane)


def report_arguments(parser: ArgumentParser) -> None:
    _add_preview(parser)
    parser.add_argument("target", type=location, metavar="OUT.html", help="one page, which needs no other file")
    options.add_overwrite(parser)


def report_command(arguments: Namespace) -> None:
    target = arguments.target
    if target.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{target}: expected an .html file")
    check_target(target, overwrite=arguments.overwrite)
    with _preview_of(arguments) as preview:
        page = page_of(preview, f"{Path(arguments.graph).name} on {arguments.source.name}")
    options.write_file(target, page, overwrite=arguments.overwrite)


def stats_arguments(parser: ArgumentParser) -> None:
    _add_preview(parser)
    parser.add_argument("--measures", action="store_true", help="add the report's measures, before and after")


def stats_command(arguments: Namespace) -> None:
    with _preview_of(arguments) as preview:
        numbers = numbers_of(preview, measures=arguments.measures)
    heading = {"graph": arguments.graph, "input": str(arguments.source), "plane": arguments.plane}
    print(json.dumps(heading | numbers, indent=2))
