"""The boundaries between the package's parts."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "asteroid_reach"
# A module may import from its own layer and from the earlier ones. It belongs to the longest name that it begins with.
LAYERS = [
    *("errors", "names", "units", "background"),
    *("reach.numerics", "reach.method", "reach.price", "reach.definition", "shooting", "reach"),
    *(f"spacecraft.{name}" for name in ("physics", "mission", "flights", "spiral", "search", "grids", "run")),
    *("spacecraft", "files", "own_dynamics", "stored_scenario", "plots", "cli"),
]
SOURCES = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
MODULES = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in SOURCES}


def layer_of(module):
    return max((layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")), key=len, default=None)


def imports_of(module):
    """Yields the package's modules that `module` imports, inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(SOURCES[MODULES[module]])):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("asteroid_reach"):
            for alias in node.names:
                name = f"{node.module}.{alias.name}".removeprefix("asteroid_reach.")
                yield name if name in MODULES else name.rpartition(".")[0]


IMPORTS = {module: set(imports_of(module)) - {""} for module in MODULES}


def test_imports_go_one_way():
    assert {module for module in MODULES if not layer_of(module)} == {"__init__", "__main__"}
    for module in filter(layer_of, MODULES):
        later = [name for name in IMPORTS[module] if LAYERS.index(layer_of(name)) > LAYERS.index(layer_of(module))]
        assert later == [], module


def test_there_is_no_circle_of_imports():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)
