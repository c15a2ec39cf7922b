"""`lipgraph list`, `show` and `schema`: what there is to build graphs from."""

import json
import shutil
from argparse import ArgumentParser, Namespace

from lipgraph.describe import manual
from lipgraph.describe.entries import algebra_entry, entries, format_entry, graph_entry, node_entry
from lipgraph.describe.schema import graph_schema
from lipgraph.errors import UsageError
from lipgraph.graph import resolve
from lipgraph.graph.text import read_text
from lipgraph.plugins import catalog
from lipgraph.wording import suggestion


def list_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("family", choices=("nodes", "graphs", "algebras", "formats", "plugins"))
    parser.add_argument("--json", action="store_true", help="everything about each, for programs")
    parser.add_argument("--markdown", action="store_true", help="everything about each, as a reference page")


def list_command(arguments: Namespace) -> None:
    found = entries(arguments.family)
    if arguments.json:
        print(json.dumps(found, indent=2, default=str))
    elif arguments.markdown:
        print(*manual.markdown(arguments.family, found), sep="\n")
    else:
        print(*manual.listing(found, shutil.get_terminal_size((120, 24)).columns), sep="\n")


def show_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a node, a graph, an algebra, a format or a .json file")
    parser.add_argument("--source", action="store_true", help="print a graph's JSON, to start your own from")


def show_command(arguments: Namespace) -> None:
    name, known, pages = arguments.name, catalog(), []
    if arguments.source:
        if name not in known.graphs:
            raise UsageError(f"unknown graph {name!r}; {suggestion(name, known.graphs)}")
        print(read_text(known.graphs[name]), end="")
        return
    if name in known.graphs or name.lower().endswith(".json"):
        pages.append(manual.page("graph", graph_entry(name, resolve(name, complete=False))))
    if name in known.nodes:
        pages.append(manual.page("node", node_entry(known.nodes[name])))
    if name in known.algebras:
        pages.append(manual.page("algebra", algebra_entry(known.algebras[name])))
    if name in known.formats:
        pages.append(iter([f"{name} (format)", f"  {manual.format_summary(format_entry(known.formats[name]))}"]))
    if not pages:
        nearest = suggestion(name, [*known.graphs, *known.nodes, *known.algebras, *known.formats])
        raise UsageError(f"no node, graph, algebra or format is called {name!r}; {nearest}")
    print("\n\n".join("\n".join(page) for page in pages))


def schema_arguments(parser: ArgumentParser) -> None:
    """It has none of its own."""


def schema_command(arguments: Namespace) -> None:
    print(json.dumps(graph_schema(), indent=2))
