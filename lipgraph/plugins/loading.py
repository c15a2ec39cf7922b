"""Taking in packages, files and modules as plugins. A broken one is set aside whole, with one warning."""

import importlib.util
import sys
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from types import ModuleType

from lipgraph.errors import LipgraphWarning, UsageError
from lipgraph.plugins import ENTRY_POINT_GROUP, Catalog, Plugin, catalog
from lipgraph.plugins.offers import HOOKS, collect
from lipgraph.wording import describe_crash, suggestion


def add_plugin(plugin: str | PathLike[str] | ModuleType) -> None:
    """Make a plugin available in this process: a `.py` file, or an imported module.

    Adding a file again after an edit, or a module after a reload, replaces it. A broken one is left out with a
    `LipgraphWarning`.
    """
    _warn_if_broken(_include(catalog(), plugin))


def load_installed(known: Catalog) -> None:
    from importlib.metadata import entry_points

    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        _warn_if_broken(_load(known, entry.name, entry.dist.version if entry.dist else "", entry.load))


def find_plugin(source: str | PathLike[str] | ModuleType) -> Plugin:
    """The plugin of this name, or else the file or module, taken in."""
    if not isinstance(source, str) or source.endswith(".py"):
        return _include(catalog(), source)
    named = {plugin.name: plugin for plugin in catalog().plugins}
    if (plugin := named.get(source) or named.get(short_name(source))) is None:
        raise UsageError(f"{source!r} is neither a .py file nor an installed plugin; {suggestion(source, named)}")
    return plugin


def short_name(package: str) -> str:
    """The usual name of the plugin in a package: "my_dusk" for "lipgraph-my-dusk"."""
    return package.lower().replace("-", "_").removeprefix("lipgraph_")


def _load(known: Catalog, name: str, version: str, load: Callable[[], object]) -> Plugin:
    """Take in all of a plugin or none of it. The result's `fault` tells which."""
    plugin = Plugin(name, version)
    try:
        plugin.module = load()
        plugin.code, plugin.hooks = plugin.code_on_disk(), _hooks_of(plugin.module)
        collect(plugin.module, plugin)
        _refuse_clashes(known, plugin)
    except (Exception, SystemExit) as error:
        plugin.fault = str(error) if isinstance(error, UsageError) else describe_crash(error)
    known.add(plugin)
    return plugin


def _refuse_clashes(known: Catalog, plugin: Plugin) -> None:
    for owner in known.plugins:
        for family, names in owner.reserved.items():
            if taken := sorted(getattr(plugin, family).keys() & names):
                raise UsageError(f"the {family[:-1]} name {taken[0]!r} is already taken by {owner.name}")


def _replace(known: Catalog, old: Plugin, load: Callable[[], object]) -> Plugin:
    known.remove(old)
    return _load(known, old.name, old.version, load)


def _include(known: Catalog, source: str | PathLike[str] | ModuleType) -> Plugin:
    """Take in a Python file or a module. One that is in already is replaced if it has changed."""
    working = [plugin for plugin in known.plugins if not plugin.fault]
    if isinstance(source, ModuleType):
        if old := next((plugin for plugin in working if plugin.module is source), None):
            return _refresh(known, old)
        return _load(known, source.__name__, getattr(source, "__version__", ""), lambda: source)
    path = Path(source).expanduser()
    if path.is_dir():
        raise UsageError(f"{path}: found a folder, expected a .py file; a package is installed with pip")
    if not path.is_file():
        raise UsageError(f"{path}: no such plugin file")
    if old := next((plugin for plugin in working if plugin.file == path.resolve()), None):
        return old if old.code == old.code_on_disk() else _replace(known, old, lambda: _import_file(path))
    return _load(known, str(path), "", lambda: _import_file(path))


def _refresh(known: Catalog, old: Plugin) -> Plugin:
    """Ask a module's hooks again. After `importlib.reload` they are other functions."""
    if old.hooks != _hooks_of(old.module):
        return _replace(known, old, lambda: old.module)
    if old.code != old.code_on_disk():
        stale = f"{old.file} has changed since it was imported; call importlib.reload on the module first"
        warnings.warn(f"plugin {old.name} keeps its old code: {stale}", LipgraphWarning, stacklevel=4)
    return old


def _hooks_of(module: object) -> list[object]:
    return [getattr(module, name, None) for name in HOOKS]


def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"lipgraph_plugin_file_{path.stem}", path.resolve())
    if spec is None or spec.loader is None:
        raise UsageError("expected a .py file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        # Not through the loader, whose bytecode cache misses an edit made within the same second.
        exec(compile(path.read_bytes(), str(spec.origin), "exec"), vars(module))
    finally:
        # What cannot be imported is pickled by value, so dask workers get it without having the file.
        del sys.modules[spec.name]
    return module


def _warn_if_broken(plugin: Plugin) -> None:
    if plugin.fault:
        warnings.warn(f"plugin {plugin.name} is left out: {plugin.fault}", LipgraphWarning, stacklevel=3)
