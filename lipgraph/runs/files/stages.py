"""The staging folders of a run's outputs, and whether they outlast a failure."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from lipgraph.errors import Cancelled, LipgraphError, UsageError
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit
from lipgraph.io.url import TransferError
from lipgraph.runs.fingerprint import fingerprint
from lipgraph.runs.outputs.staging import Staging, staging_for
from lipgraph.runs.stamps import InputChanged, InputWatch


@contextmanager
def staged(
    circuit: Circuit,
    sources: Mapping[str, Path],
    targets: Mapping[str, Path],
    settings: Settings,
    watch: InputWatch,
    holds_work: Callable[[Path], bool],
) -> Iterator[list[Staging]]:
    """A folder for each output. After a failure they are kept, if a later run with --resume can build on them."""
    with ExitStack() as stack:
        stages: list[Staging] = []
        try:
            work = os.urandom(16).hex()
            if settings.resume:  # Only then has the work a name that a later run can arrive at.
                places = [{name: path.resolve() for name, path in each.items()} for each in (sources, targets)]
                work = fingerprint(circuit, watch.paths, *places, settings.of_result())
            made = (staging_for(path, work, settings.scratch) for path in targets.values())
            stages.extend(stack.enter_context(closing(stage)) for stage in made)
            yield stages
        except BaseException as error:
            if isinstance(error, Exception) and not isinstance(error, InputChanged | Cancelled):
                with suppress(TransferError, OSError):
                    watch.check()  # It would explain an input that looks damaged.
            is_useless = isinstance(error, InputChanged) or (
                isinstance(error, UsageError) and not any(holds_work(stage.folder) for stage in stages)
            )
            for stage in stages:
                stage.keep_work = settings.resume and not is_useless
            if isinstance(error, OSError):
                first = next(iter(targets.values()))
                raise LipgraphError(f"{first}: cannot be written: {error.strerror or error}") from error
            raise
