"""Imports go one way."""

import ast
import graphlib

from conftest import ROOT

LAYERS = ["errors", "effort", "limits", "words", "progress"]
LAYERS += ["graph", "identify", "model", "engine", "fitting", "formats", "results", "render", "api", "cli"]


def imports():
    """Each module with the modules of ours that it imports, anywhere in it."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "causalq").rglob("*.py")}
    for module, path in paths.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                named |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
                assert "causalq" not in {alias.name for alias in node.names} or ".cli." in module
        if module not in ("causalq.__init__", "causalq.__main__"):
            yield module, named & paths.keys()


def test_a_layer_imports_only_from_those_below_it():
    for module, imported in imports():
        for other in imported:
            assert LAYERS.index(other.split(".")[1]) <= LAYERS.index(module.split(".")[1]), f"{module} imports {other}"


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(dict(imports())).static_order())) > len(LAYERS)
