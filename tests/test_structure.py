"""The boundaries between the package's parts."""

import ast
import collections
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "asteroid_reach"
# A module may import from its own layer and from the earlier ones. It belongs to the longest name that it begins with.
LAYERS = [
    *("errors", "names", "background"),
    *("reach.numerics", "reach.controls", "shooting", "reach.method", "reach.price", "reach.posing", "reach"),
    *("spacecraft.physics", "spacecraft.mission", "spacecraft", "spacecraft.run"),
    *("files", "own_dynamics", "plots", "cli"),
]
SOURCES = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
MODULES = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in SOURCES}


def package_of(path):
    return path.parts[0].removesuffix(".py")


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


def nodes():
    return [(path, node) for path, source in SOURCES.items() for node in ast.walk(ast.parse(source))]


def test_imports_go_one_way():
    assert {module for module in MODULES if not layer_of(module)} == {"__init__", "__main__", "_api"}
    for module in filter(layer_of, MODULES):
        later = [name for name in IMPORTS[module] if LAYERS.index(layer_of(name)) > LAYERS.index(layer_of(module))]
        assert later == [], module


def test_there_is_no_circle_of_imports():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_no_folder_is_crowded():
    counts = collections.Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert max(counts.values()) <= 15


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []


def test_no_two_modules_share_a_name():
    counts = collections.Counter(path.name for path in SOURCES if path.name != "__init__.py")
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_package_uses_the_underscore_members_of_another():
    defined, used = collections.defaultdict(set), []
    for path, node in nodes():
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined[package_of(path)].add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined[package_of(path)].add(node.id)
        elif isinstance(node, ast.Attribute):
            if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
                defined[package_of(path)].add(node.attr)
            used.append((path, node.attr))
        elif isinstance(node, ast.keyword | ast.alias):
            used.append((path, node.name if isinstance(node, ast.alias) else node.arg or ""))
    private = [(path, name) for path, name in used if re.match(r"_[^_]", name)]
    assert len(private) > 100
    assert [(path, name) for path, name in private if name not in defined[package_of(path)]] == []


def test_threads_start_in_one_place():
    starting = [str(path) for path, source in SOURCES.items() if re.search(r"import threading|concurrent\.", source)]
    assert starting == ["background.py"]


def test_a_cast_never_stands_in_for_a_type_test():
    assert [str(path) for path, source in SOURCES.items() if re.search(r"\bcast\(", source)] == []


def test_targets_and_grids_answer_for_themselves():
    kinds = r"\b(State|Orbit|\w*Target|\w*Band|Axes|Inertial|Elements|Cartesian)\b"
    tests = [
        (path, ast.unparse(node))
        for path, node in nodes()
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
    ]
    by_kind = {layer_of(".".join(path.parts)) for path, call in tests if re.search(kinds, call)}
    assert by_kind == {"spacecraft.mission", "files"}
