"""What a small job imports. The direction of imports is checked by `make lint`."""

import subprocess
import sys


def test_solve_needs_no_igraph_and_no_extra():
    code = "import sys, iso_graph; iso_graph.solve([1, 2, 3], [(0, 2), (1, 2)]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"igraph", "matplotlib", "sklearn", "pandas", "openpyxl"} & set(loaded)
