"""Finding a design by its name or file, before any of its parameters are changed."""

import os
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NamedTuple

from lvpsim.designs import plugins
from lvpsim.designs.library import MODELS, is_file, library, split_level
from lvpsim.errors import InputError, unknown
from lvpsim.files import PathLike, beside
from lvpsim.hardware.prefetchers.interface import PrefetcherParameters
from lvpsim.hardware.rules import storage
from lvpsim.hardware.rules.prefetch.version_1 import table as version_1_table
from lvpsim.hardware.rules.prefetch.version_1.saved import SavedTable1
from lvpsim.hardware.rules.prefetch.version_1.upgrade import upgraded
from lvpsim.hardware.rules.saved import SavedTable
from lvpsim.settings import Settings, checked, read_toml


class DesignFile(Settings):
    """The keys of a design's TOML file."""

    version: Literal[1] = 1
    description: str = ""
    model: str
    parameters: dict[str, Any] = {}  # noqa: RUF012


class Template(NamedTuple):
    """A model, and the parameters that a design's file gives it, which are not yet checked."""

    path: Path
    description: str
    model: str
    module: ModuleType
    values: dict[str, Any]
    seed: SavedTable | None = None

    @property
    def is_prefetcher(self) -> bool:
        return issubclass(self.module.Parameters, PrefetcherParameters)


def _module(model: str, path: Path) -> ModuleType:
    """A built-in model, a plug-in's file beside `path`, or an installed plug-in."""
    if model.lower() in MODELS:
        return MODELS[model.lower()]
    if model.lower().endswith(".py"):
        return plugins.load(beside(path, model))
    if entry_point := plugins.installed().get(model.lower()):
        return plugins.load(entry_point)
    raise InputError(f"{path}: {unknown('model', model, [*MODELS, *plugins.installed()])}")


def _of_file(path: Path, file: DesignFile) -> Template:
    model = file.model.strip()
    model = model.lower() if model.lower() in MODELS else model
    values = dict(file.parameters)
    if str(values.get("source")).lower().endswith(".py"):
        values["source"] = str(beside(path, values["source"]))
    if model == "replay" and "list" in values:
        values["list"] = str(beside(path, str(values["list"])))
    return Template(path, file.description, model, _module(model, path), values)


def _of_table(path: Path, table: SavedTable) -> Template:
    module = version_1_table if isinstance(table, SavedTable1) else MODELS[table.model]
    values = table.parameters.model_dump() | {"source": None}
    return Template(path, f"mined from {table.origin.trace}", table.model, module, values, table)


def for_mining(found: Template) -> Template:
    """The same design, in a table that a miner can go on from."""
    if isinstance(found.seed, SavedTable1):
        return _of_table(found.path, upgraded(found.seed))
    return found


def find(spec: PathLike) -> Template:
    """A design from the library, a file or an entry point. A level after its name is ignored."""
    name, _ = split_level(spec)
    path = Path(name) if is_file(name) else library().get(name.lower())
    if path is None:
        if name.lower() in plugins.installed():
            return _of_file(Path(f"{name}.toml"), DesignFile(model=name))
        if os.path.isfile(name):
            raise InputError(f"{name}: a design's file is a .toml, a .py or a saved table's .json")
        raise InputError(unknown("design", name, [*library(), *plugins.installed()]))
    if path.suffix.lower() == ".toml":
        return _of_file(path, checked(DesignFile, read_toml(path, 1), name))
    if path.suffix.lower() == ".py":
        return _of_file(path, DesignFile(model=path.name))
    return _of_table(path, storage.load(path))
