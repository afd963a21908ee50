"""`iso-graph compile`, the notice that a first run gives, and kernels kept where they cannot be written."""

import os
import shutil
import subprocess
import sys

import pytest

from iso_graph._base.compiler import compiled, jit
from iso_graph._compile import build

pytestmark = pytest.mark.slow

ONE_KERNEL = "import numpy as np; from iso_graph._base.arrays import bucket; bucket(np.zeros(3, np.int32), 1)"
COUNT = (
    "; from iso_graph._base.compiler.jit import KERNELS"
    "; print(sum(len(k.compiled.dispatcher.stats.cache_misses) for k in KERNELS.values()))"
)
ONLY_THAT_KERNEL = f"""
import sys
from iso_graph._cli.main import main
from iso_graph._compile import build
every, name = build.all_kernels(), "iso_graph._base.arrays._bucket"
build.all_kernels, build.trials = lambda: {{name: every[name]}}, lambda: [lambda: exec({ONE_KERNEL!r})]
sys.exit(main(["compile", "--threads", "1", *sys.argv[1:]]))
"""


def python(code, *arguments, cwd=None, **environment):
    environment = {**os.environ, **{name: str(value) for name, value in environment.items()}}
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True)


def test_it_reaches_every_kernel_and_fails_if_there_is_one_more(cli, root, monkeypatch):
    count = sum(path.read_text().count("\n@kernel\n") for path in root.glob("iso_graph/**/*.py"))
    run = cli("compile", "--threads", 1)
    assert run.status == 0 and f"{count} kernels" in run.err
    monkeypatch.setitem(jit.KERNELS, "iso_graph.unreached", jit.Kernel(python))
    monkeypatch.setattr(build, "trials", list)
    run = cli("compile", "--threads", 1)
    assert run.status == 2 and "reaches 'iso_graph.unreached'" in run.err


def test_for_another_cpu(tmp_path, cli):
    run = python(ONLY_THAT_KERNEL, "--cpu", "generic", NUMBA_CACHE_DIR=tmp_path)
    assert run.returncode == 0 and "NUMBA_CPU_NAME=generic and NUMBA_CPU_FEATURES set but empty" in run.stderr
    advised = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert python(ONE_KERNEL + COUNT, NUMBA_CACHE_DIR=tmp_path, **advised).stdout == "0\n"
    assert len(list(tmp_path.glob("*/*.nbc"))) == 2
    assert "--cpu must be" in cli("compile", "--cpu", "abacus").err


@pytest.mark.parametrize("place", ["beside the package", "in a chosen folder"])
def test_kernels_are_read_from_a_folder_that_cannot_be_written(here, root, place):
    """As in an image that root built, whose layers keep no exact file times."""
    shutil.copytree(root / "iso_graph", here / "iso_graph", ignore=shutil.ignore_patterns("__pycache__"))
    settings = {"cwd": here, "NUMBA_CACHE_DIR": here / "cache" if "chosen" in place else ""}
    assert python(ONE_KERNEL + COUNT, **settings).stdout == "1\n"
    if "beside" in place:  # as when Spark unpacks an environment
        (here / "moved").mkdir()
        (here / "iso_graph").rename((here := here / "moved") / "iso_graph")
        settings["cwd"] = here
    os.utime(here / "iso_graph/_base/arrays.py", (0, 0))
    read_only = "import tempfile\ndef refuse(**_): raise PermissionError\ntempfile.TemporaryFile = refuse\n"
    assert python(read_only + ONE_KERNEL + COUNT, **settings).stdout == "0\n"


@pytest.mark.parametrize(
    ("setting", "times"),
    [("sys.stderr.isatty = lambda: True", 1), ("sys.modules['ipykernel'] = sys", 1), ("pass", 0)],
    ids=["terminal", "notebook", "log"],
)
def test_python_says_once_that_it_is_compiling(tmp_path, setting, times):
    others = "import numba; numba.njit(lambda: 1)(); print('mine', file=sys.stderr)"
    second = "from iso_graph._base.sorting import float_keys; float_keys(np.zeros(2))"
    run = python(f"import sys, iso_graph; {setting}; {others}; {ONE_KERNEL}; {second}", NUMBA_CACHE_DIR=tmp_path)
    assert run.returncode == 0 and run.stderr.startswith("mine") and run.stderr.count("compiling") == times


def test_the_suite_can_be_made_to_fail_on_compiling(root, tmp_path):
    test = f"{__file__}::{test_a_subprocess_runs_a_kernel.__name__}"
    code = f"import pytest, sys; sys.exit(pytest.main(['-q', '-p', 'no:cacheprovider', {test!r}]))"
    first, second = (python(code, cwd=root, NUMBA_CACHE_DIR=tmp_path, ISO_GRAPH_TEST_NO_COMPILE=1) for _ in range(2))
    assert first.returncode == 1 and "arrays._bucket" in first.stdout and second.returncode == 0


def test_a_subprocess_runs_a_kernel():
    assert python(ONE_KERNEL + "; print(bucket(np.int32([1, 0]), 2)[0])").stdout == "[1 0]\n"


WORDS = """
import numpy as np
from iso_graph._base.compiler import jit, words

def count(a, k):
    words.prefetch(a, 99)
    return words.leading_zeros(a[0]), words.trailing_zeros(a[0]), words.shifted(a[0], k)

compiled = jit.Kernel(count)
for k, word in enumerate([0, -(2**63), -1, *(bits << shift for shift, bits in enumerate(range(61, 3, -1)))]):
    assert compiled(np.array([word]), 63 - k) == count([word], 63 - k)
print(len(compiled.compiled.dispatcher.signatures))
"""


@pytest.mark.parametrize("setting", ["pass", "sys.modules['iso_graph._base.compiler.intrinsics'] = None"])
def test_compiled_words_with_and_without_numbas_internals(tmp_path, setting):
    (tmp_path / "count.py").write_text(WORDS)
    run = python(f"import sys; {setting}; import count", cwd=tmp_path)
    assert (run.stdout, run.stderr) == ("1\n", "")
    assert compiled.numba_flags(nogil=True, _nrt=False, gone=True) == {"nogil": True, "_nrt": False}
