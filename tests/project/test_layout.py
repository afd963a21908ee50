"""What a small job imports. The direction of imports is checked by `make lint`."""

import re
import subprocess
import sys
import tomllib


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
