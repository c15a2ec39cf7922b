"""Reference entries as text for a terminal, and as Markdown."""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence

from lipgraph.describe.entries import FAMILIES, Entry


def _signature(entry: Entry) -> str:
    if "footprint" in entry:
        ports = [
            f"{'[' * i['optional']}{i['name']}: {i['type']}{' ...' * i['repeats']}{']' * i['optional']}"
            for i in entry["inputs"]
        ]
        return f"{', '.join(ports)} → {entry['output']} ({entry['footprint']})"
    if "outputs" in entry:
        return f"{', '.join(entry['inputs'])} → {', '.join(entry['outputs'])}"
    return f"black {entry['black']}, white {entry['white']}"


def _default(param: Entry) -> str:
    if param["required"]:
        return "required"
    return "optional" if param.get("default") is None else json.dumps(param["default"])


def _expected(param: Entry) -> str:
    """The op's type, with a graph's own bounds in place of the op's where it gives both."""
    if "min" in param and "max" in param:
        noun = re.split(r" (?:from|above|of at least|up to) | \(", param["type"])[0]
        return f"{noun} from {param['min']:g} to {param['max']:g}"
    return param["type"] + "".join(f", {key} {param[key]:g}" for key in ("min", "max") if key in param)


def _plugin_summary(entry: Entry) -> str:
    contents = [f"{family}: {', '.join(entry[family])}" for family in FAMILIES if entry[family]]
    return "; ".join(
        filter(None, [entry["version"], f"broken: {entry['fault']}" if entry["fault"] else "ok", *contents])
    )


def format_summary(entry: Entry) -> str:
    uses = ["read"] * entry["reads"] + [f"written as {', '.join(entry['writes'])}"] * bool(entry["writes"])
    needs = f" Needs the {entry['extra']!r} extra." if entry["extra"] else ""
    return f"{entry['summary']} It is {' and '.join(uses)}.{needs}".strip()


def _summary(entry: Entry) -> str:
    if "state" in entry:
        return _plugin_summary(entry)
    return format_summary(entry) if "reads" in entry else entry["summary"]


def listing(entries: Sequence[Entry], width: int) -> Iterator[str]:
    """A name and a summary for each."""
    column = max((len(entry["name"]) for entry in entries), default=0) + 2
    for entry in entries:
        lines = textwrap.wrap(_summary(entry), max(30, width - column), break_on_hyphens=False, break_long_words=False)
        first, *rest = lines or [""]
        yield entry["name"].ljust(column) + first
        yield from (" " * column + line for line in rest)


def page(kind: str, entry: Entry) -> Iterator[str]:
    yield f"{entry['name']} ({kind}): {_signature(entry)}"
    yield textwrap.indent(entry.get("description") or entry["summary"], "  ")
    if entry["params"]:
        yield ""
    for name, param in entry["params"].items():
        yield f"  {name} = {_default(param)}: {_expected(param)}. {param['help']}".rstrip()


def _plain(text: str) -> str:
    """Text that Markdown shows as it is. Code spans are left alone, since nothing in them is markup."""
    parts = re.split(r"(`[^`\n]*`)", text)
    return "".join(
        part if index % 2 else re.sub(r"([\\*<>\[\]|#`&])", r"\\\1", part) for index, part in enumerate(parts)
    )


def markdown(title: str, entries: Sequence[Entry]) -> Iterator[str]:
    yield f"# {title.capitalize()}\n\nGenerated from the declarations by `lipgraph list {title} --markdown`."
    for entry in entries:
        yield f"\n## {_plain(entry['name'])}\n"
        if "params" not in entry:
            yield _plain(_summary(entry))
            continue
        yield f"{_plain(_signature(entry))}\n\n{_plain(entry.get('description') or entry['summary'])}"
        if entry["params"]:
            yield "\n| Parameter | Default | Type | Meaning |\n| --- | --- | --- | --- |"
        for name, param in entry["params"].items():
            cells = (
                " ".join(_plain(cell).split()) for cell in (name, _default(param), _expected(param), param["help"])
            )
            yield f"| {' | '.join(cells)} |"
