"""Imports go one way."""

import ast
import graphlib
import pkgutil
import re
from collections import Counter

from conftest import ROOT

LAYERS = ["errors", "limits", "patterns", "words", "progress", "notes"]
LAYERS += ["graph", "identify", "model", "planning", "engine", "files", "formats", "results"]
LAYERS += ["data", "fitting", "diagnostics", "questions", "inference", "estimators", "imputation", "bounding"]
LAYERS += ["pipeline", "checks", "answers", "render", "api", "cli"]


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


def test_questions_and_estimators_know_only_each_others_interface():
    for module, imported in imports():
        if module.startswith("causalq.estimators."):
            assert {other for other in imported if ".questions." in other} <= {"causalq.questions.question"}, module


def test_the_tests_mirror_the_packages():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders and folders <= set(LAYERS)


def test_the_api_and_the_commands_do_not_compute():
    for folder in ("api", "cli"):
        for path in (ROOT / "causalq" / folder).glob("*.py"):
            assert "import numpy" not in path.read_text(encoding="utf-8"), path


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "causalq").rglob("*.py"))
    names = Counter(node.name.lstrip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_page_on_the_architecture_names_real_code():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = [path for path in re.findall(r"`(\w+(?:\.\w+)+)`", page) if path.split(".")[0] in LAYERS]
    assert len(paths) > 20
    for path in paths:
        assert pkgutil.resolve_name(f"causalq.{path}")
