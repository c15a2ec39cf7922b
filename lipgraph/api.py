"""`enhance`, `run` and `fit`: the engine from Python."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from numbers import Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal, cast

from lipgraph.errors import UsageError
from lipgraph.execute.runner import ThreadRunner
from lipgraph.execute.scheduler import open_runner
from lipgraph.execute.settings import Channels, Fit, Settings
from lipgraph.graph import Graph, GraphLike, declared_params, load_text, resolve
from lipgraph.io import Depth, WriteOptions
from lipgraph.io.arrays import Planes
from lipgraph.runs.adapters import UNSET, AxisOptions, Unset, adapt
from lipgraph.runs.adapters.arrays import is_lazy
from lipgraph.runs.arguments import (
    as_params,
    as_path,
    file_settings,
    require,
    require_graph,
    require_names,
    require_switches,
    shared_settings,
)
from lipgraph.runs.arrays.eager import run_planes
from lipgraph.runs.files.dispatch import is_batch, is_collection, run_files
from lipgraph.runs.keywords import in_keywords
from lipgraph.runs.names import check_input_names
from lipgraph.runs.plan_cache import cached_circuit

PathOrName = str | PathLike[str]


def enhance(
    image: Any,
    /,
    graph: GraphLike = "auto",
    *,
    params: Mapping[str, Any] | None = None,
    chunk: int | None = None,
    workers: int | None = None,
    channels: Channels = "joint",
    range: tuple[float, float] | None = None,
    channel_axis: int | str | Unset | None = UNSET,
    has_alpha: bool | Unset = UNSET,
    fit: Fit | Unset = UNSET,
    **named_params: Any,
) -> Any:
    """Run a graph on a NumPy or dask array, a PIL image or an xarray DataArray, and return one of the same kind.

    An array is (Y, X) or (Y, X, C), unless `channel_axis` says which axis holds the channels, or is None for none.
    Of the remaining axes the last two are Y and X, and any others stack planes, which are enhanced each on its own,
    or with `fit="all"` by the statistics and the range of all. With `has_alpha`, the last channel is carried through.
    Integers span their type, and floats 0..1.

    Dask arrays stay lazy. The graph's parameters are keywords, or go in `params` if their names are taken. A graph
    with several inputs takes a dict of images, and one with several outputs returns a dict.
    """
    names = _names("the images", image)
    with in_keywords(run, graph, params, named_params, names):
        require_graph(graph, "second")
        own, options = _share_out(graph, channel_axis=channel_axis, has_alpha=has_alpha, fit=fit)
        values = as_params(params) | named_params | own
        circuit = cached_circuit(graph, values, names) or resolve(graph, values, inputs=names)
        settings = Settings(
            chunk=chunk, workers=workers, **shared_settings(range, channels, fit=options.pop("fit", "plane"))
        )
        given = image if isinstance(image, Mapping) else {circuit.outline.inputs[0]: image}
        check_input_names(circuit, given)
        adapted = adapt({name: given[name] for name in circuit.outline.inputs}, AxisOptions(**options))
        images = {name: each.planes for name, each in adapted.items()}
        if any(is_lazy(planes.array) for planes in images.values()):
            from lipgraph.runs.arrays.lazy import run_lazily

            outputs = run_lazily(circuit, images, settings)
        else:
            outputs = run_planes(circuit, images, settings)
        restore = next(iter(adapted.values())).restore
        results = {
            name: restore(outputs[name]._replace(is_restacked=circuit.restacks(node)))
            for name, node in circuit.outputs.items()
        }
    return results if len(results) > 1 else next(iter(results.values()))


def _share_out(graph: GraphLike, **keywords: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Of the keywords that release 1.0.0 left to graphs, those that this graph declares, and the rest."""
    given = {name: value for name, value in keywords.items() if value is not UNSET}
    declared = declared_params(graph) if given else ()
    return {name: given.pop(name) for name in declared if name in given}, given


def _names(what: str, given: Any) -> list[str]:
    if not isinstance(given, Mapping):
        return []
    require_names(what, given, "a dict")
    return list(given)


def _paths(what: str, given: PathOrName | Mapping[str, PathOrName], first: str) -> dict[str, Path]:
    named = {name: given[name] for name in _names(what, given)} if isinstance(given, Mapping) else {first: given}
    return {name: as_path(what, path) for name, path in named.items()}


def run(
    graph: GraphLike,
    source: PathOrName | Mapping[str, PathOrName],
    target: PathOrName | Mapping[str, PathOrName],
    *,
    params: Mapping[str, Any] | None = None,
    chunk: int | None = None,
    memory: int | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: PathOrName | None = None,
    resume: bool = False,
    depth: Literal[8, 16, "8", "16", "float"] | None = None,
    range: tuple[float, float] | None = None,
    channels: Channels = "joint",
    compress: str | None = None,
    quality: int | None = None,
    pyramid: bool = False,
    overwrite: bool = False,
    bands: Sequence[int | str] | None = None,
    image: int | str | None = None,
    layout: Literal["tiles", "strips"] | None = None,
    skip_existing: bool = False,
    suffix: str | None = None,
    fit: Fit = "plane",
) -> None:
    """Run a graph from a file to a file, of any size. The options are those of `lipgraph run`.

    `source` and `target` are paths, or dicts of paths by the graph's names for its inputs and outputs. A folder
    of images as the first source makes a batch, whose target is a folder. If a `distributed.Client` is current, the
    work goes to its cluster.
    """
    with in_keywords(run, graph, source, target, params, scratch, scheduler, bands, image, suffix):
        require_graph(graph, "first")
        circuit = resolve(graph, as_params(params), inputs=_names("source", source))
        require_switches(resume=resume, pyramid=pyramid, overwrite=overwrite, skip_existing=skip_existing)
        require("compress=", compress, str, "the name of a compression", optional=True)
        require("layout=", layout, str, "'tiles' or 'strips'", optional=True)
        require("suffix=", suffix, str, "a suffix such as '.tif'", optional=True)
        require("quality=", quality, Real, "a number from 1 to 100", optional=True)
        settings = Settings(
            chunk=chunk,
            workers=workers,
            resume=resume,
            overwrite=overwrite,
            write=WriteOptions(None if depth is None else cast(Depth, str(depth)), compress, quality, pyramid, layout),
            skip_existing=skip_existing,
            **file_settings(bands, image, scheduler),
            **shared_settings(range, channels, memory, scratch, fit),
        )
        sources = _paths("source", source, circuit.outline.inputs[0])
        targets = _paths("target", target, next(iter(circuit.outputs)))
        first = list(sources.values())[:1]
        is_folder = any(map(is_collection, first))
        in_batch = is_folder and not isinstance(target, Mapping) and is_batch(first, fspath(target))
        if suffix is not None and not in_batch:
            raise UsageError("suffix= is for a batch; the format of a single output follows from its name")
        with closing(open_runner(settings, None)) as runner:
            if in_batch:
                from lipgraph.runs.files.batch import run_batch

                run_batch(circuit, sources, next(iter(targets.values())), suffix, settings, runner)
            else:
                run_files(circuit, sources, targets, settings, runner)


def fit(
    graph: GraphLike,
    source: Any,
    target: PathOrName | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    memory: int | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: PathOrName | None = None,
    resume: bool = False,
    range: tuple[float, float] | None = None,
    channels: Channels = "joint",
    overwrite: bool = False,
    bands: Sequence[int | str] | None = None,
    image: int | str | None = None,
    channel_axis: int | str | Unset | None = UNSET,
    has_alpha: bool | Unset = UNSET,
) -> Graph:
    """The graph with its statistics and range frozen at those of all planes of some images, as by `lipgraph fit`.

    `source` is a path, a folder, an image in memory or a list of these. For a graph with several inputs it is a dict
    by their names, of which the first may hold many images. With a `target`, the graph is also saved there as JSON.
    """
    from lipgraph.runs.fitting.fit import fit_graph
    from lipgraph.runs.fitting.members import members_of

    with in_keywords(fit, graph, source, target, params, scratch, scheduler, bands, image):
        require_graph(graph, "first")
        circuit = resolve(graph, as_params(params), inputs=_names("source", source))
        require_switches(resume=resume, overwrite=overwrite)
        settings = Settings(
            workers=workers,
            resume=resume,
            overwrite=overwrite,
            **file_settings(bands, image, scheduler),
            **shared_settings(range, channels, memory, scratch),
        )
        given = source if isinstance(source, Mapping) else {circuit.outline.inputs[0]: source}
        members = members_of(circuit, given, settings, AxisOptions(channel_axis, has_alpha))
        path = None if target is None else as_path("target", target)
        on_disk = not any(isinstance(each, Planes) for member in members for each in member.values())
        if not on_disk and (resume or scheduler or bands is not None):
            raise UsageError("resume=, scheduler= and bands= are for files, but found an image in memory")
        with closing(open_runner(settings, None) if on_disk else ThreadRunner(settings.worker_count)) as runner:
            text = fit_graph(circuit, members, path, settings, runner)
        return load_text(text, str(path or f"fitted {Path(circuit.outline.origin).name}"))
