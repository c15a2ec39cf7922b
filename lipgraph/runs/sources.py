"""Opening the inputs of a graph as the options say."""

import os
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from lipgraph.execute.settings import Settings
from lipgraph.io import Source
from lipgraph.io.faults import opening_within
from lipgraph.plan.memory import LIBRARIES, MB
from lipgraph.runs.opening import open_source
from lipgraph.runs.stamps import InputWatch


def open_sources(paths: Mapping[str, Path], settings: Settings, watch: InputWatch | None = None) -> dict[str, Source]:
    """`--image` is for the first. `--bands` is for all, except a single channel beside others, such as a mask.

    The `watch` gets the named files before they are read, and then all that they lead to.
    """
    sources: dict[str, Source] = {}
    if watch:
        watch.add(filter(os.path.isfile, paths.values()), sidecars=True)
    with ExitStack() as stack:
        for index, (name, path) in enumerate(paths.items()):
            image, bands = None if index else settings.image, settings.bands
            held = sum(source.resident for source in sources.values())
            with opening_within(str(path), max(settings.memory_bytes - LIBRARIES - held, 8 * MB)):
                if bands and len(paths) > 1:
                    with closing(open_source(path, image=image, scratch=settings.scratch)) as whole:
                        bands = bands if whole.header.channels > 1 else ()
                source = open_source(path, settings.value_range, bands=bands, image=image, scratch=settings.scratch)
            sources[name] = stack.enter_context(closing(source))
            if watch:
                watch.add(source.files())
        stack.pop_all()
    return sources
