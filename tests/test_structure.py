"""The boundaries between the package's parts."""

import ast
import collections
import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "asteroid_reach"
LAYERS = [
    "errors",
    "names",
    "machine",
    "background",
    "plugins",
    "optimiser",
    "trajectories",
    "pareto",
    "physics",
    "mission",
]
LAYERS += ["refinement", "grids", "transfer", "safety", "files", "plots", "cli"]
SOURCES = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}


def layer_of(path):
    return path.parts[0].removesuffix(".py")


def nodes():
    return [(path, node) for path, source in SOURCES.items() for node in ast.walk(ast.parse(source))]


def test_imports_go_one_way():
    for path, source in SOURCES.items():
        if layer_of(path) in LAYERS:
            imported = re.findall(r"from asteroid_reach(?:\.| import )(\w+)", source)
            assert all(LAYERS.index(name) <= LAYERS.index(layer_of(path)) for name in imported), path


def test_no_two_modules_share_a_name():
    counts = collections.Counter(path.name for path in SOURCES if path.name != "__init__.py")
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_package_uses_the_underscore_members_of_another():
    defined, used = collections.defaultdict(set), []
    for path, node in nodes():
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined[layer_of(path)].add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined[layer_of(path)].add(node.id)
        elif isinstance(node, ast.Attribute):
            if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
                defined[layer_of(path)].add(node.attr)
            used.append((path, node.attr))
        elif isinstance(node, ast.keyword | ast.alias):
            used.append((path, node.name if isinstance(node, ast.alias) else node.arg or ""))
    private = [(path, name) for path, name in used if re.match(r"_[^_]", name)]
    assert len(private) > 100
    assert [(path, name) for path, name in private if name not in defined[layer_of(path)]] == []


def test_threads_start_in_one_place():
    starting = [str(path) for path, source in SOURCES.items() if re.search(r"import threading|concurrent\.", source)]
    assert starting == ["background.py"]


def test_targets_and_grids_answer_for_themselves():
    kinds = r"\b(State|Orbit|\w*Target|\w*Band|Axes|Inertial|Elements|Cartesian|Direct\w*|Orbital\w*|Approach)\b"
    tests = [
        (path, ast.unparse(node))
        for path, node in nodes()
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
    ]
    by_kind = {layer_of(path) for path, call in tests if re.search(kinds, call)}
    assert by_kind == {"mission", "files"}
