"""The ways to one fit for many images: before a batch or a plate is run, or to be saved as a fitted graph."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from lipgraph.errors import UsageError
from lipgraph.execute.journal import Journal
from lipgraph.execute.pooling import fit_journal, statistics_behind
from lipgraph.execute.runner import Runner
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit, Node
from lipgraph.graph.fitted.freezing import substituted
from lipgraph.graph.fitted.section import Conditions, FittedInput
from lipgraph.graph.fitted.writing import fitted_text
from lipgraph.node.frozen import Constant
from lipgraph.runs.fingerprint import fingerprint
from lipgraph.runs.fitting.pool import Member, Pool, Workplace
from lipgraph.runs.outputs.staging import Staging, check_target, staging_for
from lipgraph.runs.scratch import temporary_scratch
from lipgraph.runs.shares import FileList
from lipgraph.runs.stamps import InputChanged, InputWatch


def _workplace(stage: Staging, settings: Settings, runner: Runner) -> Workplace:
    return Workplace(runner, stage.scratch(settings.scratch), fit_journal(stage.folder, settings))


def pool_for_run(circuit: Circuit, members: Sequence[Member], settings: Settings) -> Pool:
    return Pool(circuit, members, statistics_behind(circuit), settings)


def fitted_circuit(pool: Pool, stage: Staging, runner: Runner) -> Circuit:
    """The circuit that gives each of the pool's images, run by itself, the fit of all."""
    values = _fit(pool, _workplace(stage, pool.settings, runner))
    return substituted(pool.circuit, values)[0]


def _fit(pool: Pool, place: Workplace) -> dict[Node, Constant]:
    (watch := InputWatch()).add(pool.files)
    values = pool.fit(place)
    watch.check()
    return values


@contextmanager
def staged_fit(pool: Pool, target: Path) -> Iterator[Staging]:
    """A place to work beside the target. With --resume it is kept after a failure."""
    settings, work = pool.settings, os.urandom(16).hex()
    if settings.resume:
        images = [{name: os.path.realpath(str(path)) for name, path in each.items()} for each in pool.members]
        work = fingerprint(pool.circuit, pool.files, images, settings.of_result())
    with closing(staging_for(target, work, settings.scratch)) as stage:
        try:
            yield stage
        except BaseException as error:
            stage.keep_work = (
                settings.resume and any(stage.folder.glob("fit/*")) and not isinstance(error, InputChanged)
            )
            raise


def _conditions(pool: Pool, values: Mapping[Node, Constant]) -> Conditions:
    found, settings = pool.circuit.conditions or Conditions(), pool.settings
    differ = any(value.channels > 1 or value.shape[0] > 1 for value in values.values())
    inputs = {}
    for name, header in pool.headers.items():
        fitted = found.inputs.get(name, FittedInput(range=settings.value_range))
        inputs[name] = fitted._replace(channels=header.channels if differ and header.channels > 1 else None)
    return found._replace(inputs=inputs)


def _note(pool: Pool) -> str:
    def counted(count: int, thing: str) -> str:
        return f"{count} {thing}{'s' * (count > 1)}"

    bands = f", read with --bands {','.join(map(str, pool.settings.bands))}" if pool.settings.bands else ""
    return f"Fitted to {counted(pool.planes, 'plane')} of {counted(len(pool.members), 'image')}{bands}."


def fit_graph(
    circuit: Circuit, members: Sequence[Member], target: Path | None, settings: Settings, runner: Runner
) -> str:
    """The text of the fitted graph, which is also written to the target if there is one."""
    if circuit.outline.fitted:
        raise UsageError(f"{circuit.outline.origin} is fitted already; fit the graph that it was made from")
    if target:
        if target.suffix.lower() != ".json":
            raise UsageError(f"{target}: expected a .json file for the fitted graph, after the images")
        check_target(target, overwrite=settings.overwrite)
    elif settings.resume:
        raise UsageError("--resume needs a target, beside which the work is kept")
    files = FileList.of(each for member in members for each in member.values() if isinstance(each, Path))
    pool = Pool(circuit, members, [each.node for each in circuit.statistics.values()], files.leaves(settings))

    def text_from(place: Workplace) -> str:
        with files.explaining():
            values = _fit(pool, place)
        return fitted_text(circuit, values, _conditions(pool, values), _note(pool))

    if not target:
        with temporary_scratch(settings.scratch) as scratch:
            return text_from(Workplace(runner, scratch(), Journal()))
    with staged_fit(pool, target) as stage:
        text = text_from(_workplace(stage, settings, runner))
        (result := stage.folder / "result").write_bytes(text.encode())
        stage.seal(result)
        check_target(target, overwrite=settings.overwrite)
        stage.publish(result)
    return text
