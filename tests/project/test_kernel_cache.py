"""Kernels kept on disk, and numba set up in other ways."""

import os
import subprocess
import sys

import numba
import pytest
from numba.core import caching, event

from iso_graph._base.compiler.jit import kernel


def triple(value):
    return 3 * value


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Calls a kernel as a new process would, and returns whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def call(value=7):
        with event.install_recorder("numba:compile") as recorder:
            assert kernel(triple)(value) == 3 * value
        return bool(recorder.buffer)

    return call


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
def test_a_damaged_kernel_is_compiled_again(compiles, tmp_path, ending):
    assert compiles() and not compiles()
    (path,) = tmp_path.glob(f"*/*.{ending}")
    whole = path.read_bytes()
    for start in range(0, len(whole), 512):
        path.write_bytes(damaged := whole[:start] + bytes(len(whole[start : start + 512])) + whole[start + 512 :])
        assert damaged == whole or compiles()
    assert not compiles()


def test_one_signatures_code_is_never_run_for_another(compiles, tmp_path):
    assert compiles(7) and compiles(0.5)
    first, second = sorted(tmp_path.glob("*/*.nbc"))
    second.write_bytes(first.read_bytes())
    assert compiles(0.5) and not compiles(7)


def test_other_internals_get_numbas_own_cache(compiles, monkeypatch):
    monkeypatch.delitem(sys.modules, "iso_graph._base.compiler.kernel_cache")
    monkeypatch.delattr(caching, "FunctionCache")
    assert compiles() and not compiles()


def test_without_the_compiler_a_fit_says_what_to_unset():
    command = [sys.executable, "-m", "iso_graph", "fit", "-", "--y", "y", "--x", "x"]
    options = {"input": "x,y\n1,3\n2,1\n", "capture_output": True, "text": True}
    run = subprocess.run(command, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}, **options)
    assert run.returncode == 2 and "Unset NUMBA_DISABLE_JIT" in run.stderr and "Traceback" not in run.stderr
    assert subprocess.run(command, **options).stdout == "x,y,fitted\n1,3,2.0\n2,1,2.0\n"
