"""`lipgraph check`, `explain` and `draw`: looking at a graph without running it."""

from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

import numpy as np

from lipgraph.cli import options
from lipgraph.cli.messages import location
from lipgraph.errors import UsageError
from lipgraph.execute.conditions import inputs_for
from lipgraph.execute.executor import tiling_for
from lipgraph.execute.explain import explain
from lipgraph.execute.inputs import Inputs
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit, resolve
from lipgraph.io import array_source
from lipgraph.runs.files.planning import open_inputs, plan_outputs

_EXAMPLE_SHAPE = (16384, 16384)
# A graph that picks channels refuses a grey image.
_EXAMPLE_CHANNELS = (1, 3, 4, 16)


def check_arguments(parser: ArgumentParser) -> None:
    options.add_graph(parser)


def check_command(arguments: Namespace) -> None:
    outline = resolve(arguments.graph, options.params_of(arguments), complete=False).outline
    print(f"{outline.origin}: ok ({', '.join(outline.inputs)} -> {', '.join(outline.outputs)})")


def explain_arguments(parser: ArgumentParser) -> None:
    options.add_graph(parser)
    parser.add_argument(
        "source",
        nargs="?",
        type=location,
        metavar="INPUT",
        help="by default a large 8-bit image, grey if the graph allows",
    )
    options.add_running(parser)


def explain_command(arguments: Namespace) -> None:
    circuit, settings = options.circuit_of(arguments), options.settings_of(arguments)
    if arguments.source:
        inputs = open_inputs(circuit, options.sources_of(circuit, arguments.source, arguments), settings)
        return _explain(circuit, inputs, settings, str(arguments.source))
    fitted = circuit.conditions.inputs.values() if circuit.conditions else ()
    for channels in [each.channels for each in fitted if each.channels] or _EXAMPLE_CHANNELS:
        example = array_source(np.broadcast_to(np.uint8(0), (*_EXAMPLE_SHAPE, channels)), settings.value_range)
        try:
            return _explain(
                circuit,
                inputs_for(circuit, dict.fromkeys(circuit.outline.inputs, example), settings),
                settings,
                "an example image",
            )
        except UsageError as error:
            refusal = error
    raise UsageError(f"{refusal}; no example image suits the graph, so give an INPUT")


def _explain(circuit: Circuit, inputs: Inputs, settings: Settings, source: str) -> None:
    with closing(inputs):
        outputs = plan_outputs(circuit, inputs, dict.fromkeys(circuit.outputs, Path("output.tif")), settings)
        tiling = tiling_for(outputs.plan, inputs, settings, settings.worker_count, outputs.tile)
    header = inputs.header
    size = f"{header.width} x {header.height} x {header.channels}, levels: {header.levels}, planes: {header.planes}"
    print(f"{circuit.outline.origin} on {source} ({size}), to TIFF")
    print(*explain(outputs.plan, tiling), sep="\n")


def draw_arguments(parser: ArgumentParser) -> None:
    options.add_graph(parser)
    parser.add_argument(
        "target", nargs="?", type=location, metavar="OUTPUT", help="a .svg or .mmd file; by default printed"
    )
    parser.add_argument("--format", choices=("svg", "mermaid"), help="by default from the suffix, or else svg")
    options.add_overwrite(parser)


def draw_command(arguments: Namespace) -> None:
    from lipgraph.graph import drawing

    circuit, target = resolve(arguments.graph, options.params_of(arguments), complete=False), arguments.target
    format = arguments.format or {".svg": "svg", ".mmd": "mermaid"}.get(target.suffix.lower() if target else ".svg")
    if format is None:
        raise UsageError(f"{target}: expected a .svg or .mmd file, or --format")
    text = drawing.svg(circuit) if format == "svg" else drawing.mermaid(circuit)
    if target:
        options.write_file(target, text.encode(), overwrite=arguments.overwrite)
    else:
        print(text, end="")
