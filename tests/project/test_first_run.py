"""Small jobs wait for no compiler, and larger or repeated ones do get compiled code."""

import os
import subprocess
import sys

import numpy as np
import pytest

from iso_graph._base.compiler import jit

JOBS = [
    "fit --x x",
    "fit --x x --x z",
    "fit --node id --parent parent",
    "fit --node id --edges edges.csv",
    "fit --x x --loss squared",
    "fit --x x --confidence 0.9",
    "bins --x x",
]
PROGRAM = """
import sys
from iso_graph._base.compiler import jit
from iso_graph._cli.main import main

for job in sys.argv[1:]:
    jit._BEFORE_LOADING.seconds *= 30  # so that a busy machine does not use it up
    command, *options = job.split()
    assert main([command, "rows.csv", "--y", "y", *options]) == 0
print(*sys.modules, file=sys.stderr)
"""


def test_small_jobs_load_no_numba_and_give_what_compiled_code_gives(here, cli):
    rng = np.random.default_rng(0)
    rows = (f"{k},{k // 3},{rng.random()},{rng.random()},{rng.normal()}\n" for k in range(100))
    (here / "rows.csv").write_text("id,parent,x,z,y\n" + "".join(rows))
    edges = (f"{k},{k + skip}\n" for k in range(97) for skip in (2, 3))
    (here / "edges.csv").write_text("lower,upper\n" + "".join(edges))
    environment = {**os.environ, "ISO_GRAPH_ALWAYS_COMPILE": "", "NUMBA_CACHE_DIR": str(here / "cache")}
    run = subprocess.run([sys.executable, "-c", PROGRAM, *JOBS], env=environment, capture_output=True, text=True)
    assert run.stdout == "".join(cli(job.split()[0], "rows.csv", "--y", "y", *job.split()[1:]).out for job in JOBS)
    assert run.returncode == 0 and not {"numba", "llvmlite", "polars", "prompt_toolkit"} & set(run.stderr.split())


def share_of_first(values):
    values[1] += 1
    return 1 / values[0]


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Makes the kernel above, as a new process would have it. They all share one cache folder."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit._Allowance, "withdrawn", False)

    def start():
        monkeypatch.setattr(jit, "_BEFORE_LOADING", jit._Allowance(jit._SECONDS_TO_LOAD))
        return jit.Kernel(share_of_first)

    return start


def state(kernel):
    if "compiled" not in vars(kernel):
        return "no numba"
    dispatcher = kernel.compiled.dispatcher
    return "plain" if not dispatcher.signatures else "from disk" if dispatcher.stats.cache_hits else "compiled"


def test_each_wait_comes_once_its_allowance_is_spent(new_process):
    kernel, values = new_process(), np.array([4.0, 0])
    assert kernel(values) == 0.25 and state(kernel) == "no numba"
    assert 0 < jit._BEFORE_LOADING.seconds < jit._SECONDS_TO_LOAD
    jit._BEFORE_LOADING.seconds = 0
    assert kernel(values) == 0.25 and state(kernel) == "plain"
    kernel._before_compiling.seconds = 0
    assert kernel(values) == 0.25 and state(kernel) == "compiled"
    kernel = new_process()
    jit._BEFORE_LOADING.seconds = 0
    assert kernel(values) == 0.25 and state(kernel) == "from disk" and values[1] == 4


@pytest.mark.parametrize(
    ("values", "result"), [(np.ones(2_000_000), 1), (np.zeros(2), np.inf)], ids=["large", "raises"]
)
def test_a_call_that_plain_python_cannot_serve_is_compiled(new_process, values, result):
    kernel, before = new_process(), values[1]
    assert kernel(values) == result and state(kernel) == "compiled" and values[1] == before + 1


def test_looking_on_disk_is_charged_to_the_allowance(new_process, monkeypatch):
    kernel = new_process()
    monkeypatch.setattr(jit._Allowance, "spend_on", lambda *_: "plain, and free")
    jit._BEFORE_LOADING.seconds = 0
    assert kernel(np.ones(2)) == "plain, and free" and kernel._before_compiling.seconds < jit._SECONDS_TO_COMPILE
