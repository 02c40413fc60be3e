"""Imports go one way, between packages and between modules."""

import ast
import graphlib
from pathlib import Path

import pytest

import lvpsim

ROOT = Path(lvpsim.__file__).parent
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path.relative_to(ROOT).parts[0] not in ("bundled", "__init__.py", "__main__.py")
}
MAY_IMPORT = {
    "trace": set(),
    "mining": {"trace"},
    "hardware": {"trace"},
    "sources": {"trace", "mining", "hardware"},
    "designs": {"trace", "mining", "hardware", "sources"},
    "sim": {"trace", "mining", "hardware", "sources", "designs"},
    "plugin": {"hardware", "sources"},
    "report": set(),
    "experiment": {"trace", "hardware", "designs", "sim", "report"},
    "cli": {"report"},
}
IN_HARDWARE = {
    "predictors": set(),
    "prefetchers": set(),
    "rules": {"predictors", "prefetchers"},
    "memory": {"prefetchers"},
    "core": {"memory"},
}


def imported_by(module):
    """Also the imports inside functions, and those that only a type checker follows."""
    names = []
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    own = [name.removeprefix("lvpsim.") for name in names if name.startswith("lvpsim.")]
    return {name if name in FILES else name.rpartition(".")[0] for name in own} & FILES.keys()


IMPORTS = {module: imported_by(module) for module in FILES}


@pytest.mark.parametrize(("prefix", "allowed"), [("", MAY_IMPORT), ("hardware.", IN_HARDWARE)])
def test_packages_import_only_those_below_them(prefix, allowed):
    def package(module):
        return module.removeprefix(prefix).partition(".")[0] if module.startswith(prefix) else None

    for module, imported in IMPORTS.items():
        if own := package(module):
            used = set(map(package, imported)) & allowed.keys()
            assert used <= allowed.get(own, set()) | {own}, module


def test_modules_form_no_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())  # a circle raises
    assert order.index("trace.cornell") < order.index("trace.reader") < order.index("sim.simulate")
