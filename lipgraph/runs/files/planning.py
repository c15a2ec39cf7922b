"""From paths to the opened inputs, the plan and the sinks. No pixel is read, and nothing is written."""

from collections.abc import Mapping
from math import lcm
from pathlib import Path
from typing import NamedTuple

from lipgraph.execute.conditions import inputs_for
from lipgraph.execute.inputs import Inputs
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit
from lipgraph.io import Sink
from lipgraph.plan import Plan, Target, make_plan
from lipgraph.runs.fingerprint import graph_digest
from lipgraph.runs.names import check_input_names
from lipgraph.runs.opening import open_sink
from lipgraph.runs.plan_cache import cached_plan
from lipgraph.runs.sources import open_sources
from lipgraph.runs.stamps import InputWatch

_SMALL = 2**22


class Outputs(NamedTuple):
    plan: Plan
    sinks: list[Sink]

    @property
    def tile(self) -> tuple[int, int]:
        return lcm(*(sink.tile[0] for sink in self.sinks)), lcm(*(sink.tile[1] for sink in self.sinks))


def open_inputs(
    circuit: Circuit, paths: Mapping[str, Path], settings: Settings, watch: InputWatch | None = None
) -> Inputs:
    check_input_names(circuit, paths)
    sources = open_sources(paths, settings, watch)
    return inputs_for(circuit, sources, settings)


def _history(circuit: Circuit, settings: Settings) -> str:
    """What was done to the pixels, in words and without paths: "clahe (clip=2), range -1000 to 400, graph 3fa9c2d1"."""
    name = Path(circuit.outline.origin).name.removesuffix(".json")
    params = ", ".join(f"{key}={value}" for key, value in sorted(circuit.given.items()))
    parts = [
        f"{name} ({params})" if params else name,
        settings.value_range and "range {:.10g} to {:.10g}".format(*settings.value_range),
        settings.bands and f"bands {','.join(map(str, settings.bands))}",
        "each channel by itself" * (settings.channels == "each"),
        "one fit for all planes" * (settings.fit == "all"),
        f"graph {graph_digest(circuit)[:8]}",  # A graph that was edited under its name starts another DICOM series.
    ]
    return ", ".join(part for part in parts if part)


def plan_outputs(
    circuit: Circuit, inputs: Inputs, paths: Mapping[str, Path], settings: Settings, images: int = 1
) -> Outputs:
    """The plan needs each sink's depth, and each sink the channel count that only a plan tells.

    `images` is the size of the batch.
    """
    header = inputs.header._replace(history=_history(circuit, settings))

    def sink(name: str, channels: int) -> Sink:
        node = circuit.outputs[name]
        metadata = header.metadata.restacked() if circuit.restacks(node) else header.metadata
        own = header._replace(channels=channels, unbounded=node.type.kind == "real", metadata=metadata)
        return open_sink(paths[name], own, settings.write)

    targets = [Target(circuit.outputs[name], sink(name, 1).dtype) for name in paths]
    # Planning is much of the work on each small image of a batch. A large one's plan would hold memory.
    planner = cached_plan if header.rect.area <= _SMALL else make_plan
    plan = planner(circuit, inputs.facts(settings.channels)._replace(images=images), targets)
    return Outputs(plan, [sink(name, channels) for name, channels in zip(paths, plan.channels, strict=True)])
