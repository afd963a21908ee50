"""What takes a process of its own: kills, a full disk, Ctrl-C, terminals, first runs and read-only installs."""

import os
import pty
import shutil
import signal
import subprocess
import sys
import termios
import time

import duckdb
import pytest

pytestmark = pytest.mark.slow

FIT = ["fit", "in.csv", "--y", "y", "--x", "x"]
OUT = "x,y,fitted\n1,3,2.0\n2,1,2.0\n"

# Runs the command, with a result that stalls after its first rows.
STALLING = """
import pathlib, time, pyarrow as pa
from iso_graph._cli.main import console
from iso_graph._io.write.sinks import Sink

def stalled(reader):
    batch = reader.read_next_batch()
    yield from [batch.take([0] * 200_000)] * 5
    pathlib.Path("stalled").touch()
    time.sleep(60)

write = Sink.write
Sink.write = lambda sink, rows, *rest: write(sink, pa.RecordBatchReader.from_batches(rows.schema, stalled(rows)), *rest)
console()
"""


@pytest.fixture(autouse=True)
def _input(here):
    (here / "in.csv").write_text("x,y\n1,3\n2,1\n")


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], **{**pipes, **options})


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


def table_rows():
    with duckdb.connect("out.duckdb") as con:
        return con.sql("FROM t").fetchall()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_kill_leaves_the_old_file(cli, here, stop):
    cli(*FIT, "--out", "out.parquet")
    old = (here / "out.parquet").read_bytes()
    with start("-c", STALLING, *FIT, "--out", "out.parquet") as process:
        wait_for(here / "stalled", process)
        assert [path for path in here.glob(".*.tmp") if path.stat().st_size]
        process.send_signal(stop)
    assert (here / "out.parquet").read_bytes() == old
    assert stop == signal.SIGKILL or not list(here.glob(".*.tmp"))


def test_a_kill_leaves_the_old_table(cli, here):
    command = [*FIT, "--out", "out.duckdb", "--into", "t", "--replace"]
    cli(*command)
    with start("-c", STALLING, *command) as process:
        wait_for(here / "stalled", process)
        process.kill()
    assert table_rows() == [(1, 3, 2), (2, 1, 2)]


@pytest.mark.parametrize(
    "out", [["out.parquet"], ["out.csv"], ["out.arrow"], ["out.duckdb", "--into", "t", "--replace"]]
)
def test_a_full_disk_leaves_the_old_output(cli, here, out):
    cli(*FIT, "--out", *out)
    old = (here / out[0]).read_bytes()
    duckdb.sql("COPY (SELECT random() x, random() y FROM range(300000)) TO 'large.parquet'")
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20,) * 2); import iso_graph.__main__ as m"
    )
    with start("-c", limited + "; m.console()", "fit", "large.parquet", *FIT[2:], "--out", *out) as process:
        error = process.stderr.read()
    assert process.returncode == 2 and "cannot write" in error and "Traceback" not in error
    assert table_rows() == [(1, 3, 2), (2, 1, 2)] if len(out) > 1 else (here / out[0]).read_bytes() == old
    assert not list(here.glob(".*.tmp"))


# The real search for a flow, begun again until it is told to stop: a fit that would never end.
ENDLESS = """
import pathlib, numpy as np, iso_graph as iso
from iso_graph._engine.rounds import graphs
from iso_graph._cli.main import console

def endless(order, chosen, loss, terms, workers, rounds, solve=graphs.solve_pieces):
    def again(*arguments):
        while not workers.stop[0]:
            rounds(*arguments)
            pathlib.Path("started").touch()
        return 0
    solve(order, chosen, loss, terms, workers, again)

graphs.solve_pieces = endless
"""


@pytest.mark.parametrize(
    ("call", "arguments", "status"),
    [
        ("iso.solve([1, 2, 3], [(0, 1), (1, 2), (0, 2)])", [], -signal.SIGINT),
        ("console()", ["fit", "in.csv", "--y", "y", "--node", "x", "--edges", "e.csv"], 130),
        ("console()", ["sql", "FROM iso_fit('in.csv', y := 'y', node := 'x', edges := 'e.csv')"], 130),
    ],
)
def test_ctrl_c_stops_a_fit(here, call, arguments, status):
    (here / "e.csv").write_text("lower,upper\n1,2\n2,3\n1,3\n")
    with start("-c", ENDLESS + call, *arguments) as process:
        wait_for(here / "started", process)
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(30) == status
        finally:
            process.kill()
        assert not arguments or "Traceback" not in process.stderr.read()


def on_a_terminal(*arguments):
    master, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with start(*arguments, stdout=terminal, stderr=terminal):
        os.close(terminal)
        shown = b""
        while True:
            try:
                shown += os.read(master, 4096)
            except OSError:
                os.close(master)
                return shown.decode()


def test_a_terminal_gets_a_table_and_long_work_a_bar(here):
    assert "│ fitted │" in on_a_terminal("-m", "iso_graph", *FIT)
    slow = (
        "import time; from iso_graph._order.graph import reduction as r; from iso_graph._cli.main import console;"
        "run = r._reduce; r._reduce = lambda *a: time.sleep(1.5) or run(*a); console()"
    )
    command = ["-c", slow, "cover", "in.csv", "--edge-columns", "x", "y"]
    assert "covering:" in on_a_terminal(*command)
    assert "covering:" not in start(*command).communicate()[1]


def test_four_first_runs_at_once(here):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(here / "cache")}
    runs = [start("-m", "iso_graph", *FIT, env=environment) for _ in range(4)]
    results = [run.communicate() for run in runs]
    assert [out for out, _ in results] == [OUT] * 4 and any("compiling" in err for _, err in results)
    cached = {path.name.split(".")[0] for path in here.glob("cache/*/*.nbi")}
    assert "chains" in cached and not cached & {"graphs", "planes", "rendezvous"}
    out, err = start("-m", "iso_graph", *FIT, env=environment).communicate()
    assert out == OUT and "compiling" not in err

    for path in here.glob("cache/*/scores*"):
        path.write_bytes(path.read_bytes()[:40])
    assert start("-m", "iso_graph", *FIT, env=environment).communicate()[0] == OUT


def test_an_install_with_nowhere_to_write(here, root):
    """Files stand where the cache folders would go, which stops even a user whom permissions do not."""
    shutil.copytree(root / "iso_graph", here / "iso_graph", ignore=shutil.ignore_patterns("__pycache__"))
    for package in here.glob("iso_graph/**/__init__.py"):
        (package.parent / "__pycache__").touch()
    nowhere = str(here / "in.csv" / "cache")
    environment = {**os.environ, "HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere}
    out, err = start("-m", "iso_graph", *FIT, env=environment).communicate()
    assert out == OUT and "compiling" in err
