"""Imports run one way."""

import re
import subprocess
import sys

LAYERS = [
    ["_errors", "_version", "_limits", "_options", "_jit", "_workers", "_arrays", "_sorting"],
    ["_tables"],
    ["_order"],
    ["_engine"],
    ["_result"],
    ["_plot"],
    ["_fit", "_solve", "_relations"],
    ["_batched", "_sql"],
    ["_cli", "integrations", "__init__", "__main__"],
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imports(path):
    """Those at the top of a file."""
    return set(re.findall(r"^from iso_graph\.(\w+)", path.read_text(), re.M))


def test_no_import_points_back(root):
    for path in (root / "iso_graph").rglob("*.py"):
        own = path.relative_to(root / "iso_graph").parts[0].removesuffix(".py")
        assert all(RANK[name] <= RANK[own] for name in imports(path)), path
        assert own != "_engine" or "_tables" not in imports(path), path
        assert ("import igraph" in path.read_text()) == (path.name == "network.py"), path


def test_the_checker_shares_nothing_with_the_solver(root):
    for name in ("certificate", "audit", "dominance"):
        assert "_engine" not in imports(root / f"iso_graph/_result/{name}.py")


def test_solve_needs_no_igraph_and_no_extra():
    code = "import sys, iso_graph; iso_graph.solve([1, 2, 3], [(0, 2), (1, 2)]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"igraph", "matplotlib", "sklearn", "pandas", "openpyxl"} & set(loaded)
