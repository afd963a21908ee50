"""The shape of the project, and what a small job imports. The direction of imports is checked by `make lint`."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter


def test_solve_needs_no_igraph_and_no_extra():
    code = "import sys, iso_graph; iso_graph.solve([1, 2, 3], [(0, 2), (1, 2)]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"igraph", "matplotlib", "sklearn", "pandas", "openpyxl"} & set(loaded)


def test_the_oldest_versions_tested_are_those_declared(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    pinned = dict(re.findall(r"^(\S+)==(\S+)", (root / ".ci/oldest.txt").read_text(), re.M))
    declared = dict(line.split(">=") for line in [*project["dependencies"], *extras["plot"], *extras["sklearn"]])
    assert pinned == {name: least + ".0" * (2 - least.count(".")) for name, least in declared.items()}


def modules(folder):
    return {path: ast.parse(path.read_text()) for path in folder.rglob("*.py")}


def test_no_folder_is_crowded_and_each_says_what_it_holds(root):
    paths = [path for top in ("iso_graph", "tests") for path in (root / top).rglob("*.py")]
    sizes = Counter(path.parent for path in paths if not path.name.startswith("__"))
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}
    package = modules(root / "iso_graph")
    assert all(ast.get_docstring(package[path.with_name("__init__.py")]) for path in package)


def test_no_two_classes_share_a_name(root):
    nodes = (node for tree in modules(root / "iso_graph").values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_test_module_imports_another(root):
    for path in (root / "tests").rglob("*.py"):
        assert not re.findall(r"^\s*(?:from|import) (?:[\w.]+\.)?(?:test_|conftest)", path.read_text(), re.M), path
