"""`lipgraph run`."""

import time
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

from lipgraph.cli import options
from lipgraph.cli.messages import location, say, status_of
from lipgraph.cli.progress import progress_bar
from lipgraph.errors import LipgraphError, UsageError
from lipgraph.execute.scheduler import open_runner
from lipgraph.execute.settings import LAYOUTS, Settings
from lipgraph.graph import Circuit
from lipgraph.io.url import located
from lipgraph.runs.files.dispatch import is_batch, run_files
from lipgraph.runs.names import check_input_names


def run_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s GRAPH INPUT OUTPUT [options]\n       %(prog)s GRAPH INPUT... FOLDER/ [options]"
    add = parser.add_argument
    options.add_graph(parser)
    add("sources", nargs="+", type=location, metavar="INPUT", help="an image of any size, or a folder of them")
    add("target", metavar="OUTPUT", help="a file, whose suffix picks the format; or FOLDER/ for a batch")
    add("--output", action="append", default=[], metavar="NAME=PATH", help="a further output of the graph")
    options.add_running(parser)
    options.add_cluster(parser)
    add("--compress", metavar="NAME", help="for TIFF: none, deflate, zstd, lzw or jpeg; Zarr has some of them")
    add("--quality", type=int, metavar="N", help="of JPEG, WebP, AVIF and JPEG XL, 1 to 100")
    add("--pyramid", action="store_true", help="add reduced levels to a TIFF")
    add("--layout", choices=LAYOUTS, help="of a TIFF; by default strips, unless it is large or compressed")
    add("--suffix", metavar=".EXT", help="the format of a batch's outputs; by default each input's")
    options.add_overwrite(parser)
    add("--skip-existing", action="store_true", help="leave an output that exists alone, and count it as done")
    add("--quiet", action="store_true", help="show no progress and no summary")


def run_command(arguments: Namespace) -> int:
    circuit, settings = options.circuit_of(arguments), options.settings_of(arguments)
    if is_batch(arguments.sources, arguments.target):
        return _run_batch(circuit, settings, arguments)
    source, target = arguments.sources[0], located(arguments.target)
    if len(arguments.sources) > 1:
        raise UsageError(
            f"found {len(arguments.sources)} inputs for the one output {target}; end a batch with FOLDER/, "
            "give a graph's further inputs as --input NAME=PATH, and put --set before each parameter"
        )
    if arguments.suffix:
        raise UsageError("--suffix is for a batch; the format of a single output follows from its name")
    sources = options.sources_of(circuit, source, arguments)
    check_input_names(circuit, sources)
    targets = options.paths_of(circuit.outputs, target, arguments.output, "--output")
    with progress_bar(quiet=arguments.quiet) as progress, closing(open_runner(settings, progress)) as runner:
        run_files(circuit, sources, targets, settings, runner)
    return 0


def _run_batch(circuit: Circuit, settings: Settings, arguments: Namespace) -> int:
    from lipgraph.runs.files.batch import Batch
    from lipgraph.runs.files.listing import list_batch
    from lipgraph.runs.files.tally import in_words

    def report(source: Path, error: Exception) -> None:
        if arguments.debug and not isinstance(error, LipgraphError):
            raise error
        say(f"error: {in_words(source, error)}")

    if arguments.output:
        raise UsageError("--output names one file, so it cannot be used in a batch")
    started, further = time.perf_counter(), options.named_paths(arguments.input, "--input")
    listing = list_batch(arguments.sources, located(arguments.target), arguments.suffix, further.values())
    batch = Batch(circuit, listing, further, settings)
    with progress_bar(quiet=arguments.quiet) as progress, closing(open_runner(settings, None)) as runner:
        summary = batch.run(runner, report, progress, may_spawn=not arguments.debug)
    if summary.failed or not arguments.quiet:
        say(summary.describe(time.perf_counter() - started))
    return min(map(status_of, summary.failed.values()), default=0)
