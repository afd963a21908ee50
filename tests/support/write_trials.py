"""Run by test_all_or_nothing.py in an empty folder. Each trial is the whole command, in a fork of this process."""

import functools
import gzip
import hashlib
import itertools
import json
import os
import resource
import shutil
import signal
import sys
import tempfile
import traceback
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from iso_graph._base.versions import DUCKDB
from iso_graph._cli.main import console, main
from iso_graph._io.write.sinks import Sink

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
FIT = ["fit", "../in.parquet", "--y", "y", "--x", "x", "--threads", "1"]
ALL = [*FIT, "--summary", "s.json", "--save-model", "m.parquet", "--out"]
RUNS = [
    *([*ALL, name] for name in ("o.parquet", "o.csv", "o.tsv.gz", "o.arrow")),
    [*ALL, "new.duckdb", "--into", "t"],
    [*ALL, "old.duckdb", "--into", "t", "--replace"],
    [*FIT, "--memory-limit", "50MB", "--summary", "s.json", "--out", "o.parquet"],
    ["sql", "FROM '../in.parquet'", "--out", "o.csv"],
    ["plot", *FIT[1:], "--max-points", "10", "--out", "o.svg"],
]


def content(path):
    if path.suffix == ".duckdb":
        with duckdb.connect(path, read_only=True, config={"threads": 1}) as con:
            data = repr(con.sql("FROM t").fetchall()).encode()
    elif path.suffix == ".svg":  # it holds a date and random ids
        data = path.read_bytes()[-7:]
    else:
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return hashlib.sha256(data).hexdigest()[:8]


def state():
    return {path.name: content(path) for path in [*Path().iterdir(), *Path("../tmp").iterdir()] if path.is_file()} | {
        path.name: "folder" for path in Path("../tmp").iterdir() if path.is_dir()
    }


def trial(arguments, prepare=lambda: None):
    """The exit status, and what the folder then holds."""
    for path in Path().iterdir():
        path.unlink()
    shutil.copytree("../old", ".", dirs_exist_ok=True)
    if not (child := os.fork()):
        try:
            sys.argv[1:] = arguments
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            prepare()
            console()
        except SystemExit as stop:
            os._exit(stop.code)
        except BaseException:
            traceback.print_exc(file=sys.stdout)
        finally:
            sys.stdout.flush()
            os._exit(99)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), state()


def limit_size(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def send(number, owner, name):
    """Sends the signal whenever a function returns."""
    real = getattr(owner, name)

    def call(*arguments, **named):
        result = real(*arguments, **named)
        os.kill(os.getpid(), number)
        return result

    signal.signal(number, signal.SIG_DFL)  # the tests may be running in the background, or under nohup
    setattr(owner, name, call)


def faults(kind, arguments, old, turn):
    if kind == "size":
        sizes = [path.stat().st_size for path in Path().iterdir() if content(path) != old.get(path.name)]
        limits = {0, max(sizes) // 3, max(sizes) * 2 // 3, max(sizes) - 4096, *(size - 1 for size in sizes), 1 << 22}
        return [functools.partial(limit_size, max(size, 0)) for size in sorted(limits)]
    moments = [(os, "fsync"), (Sink, "write"), (os, "replace"), (os, "remove")]
    numbers = SIGNALS[turn % 4 :] + SIGNALS[: turn % 4]
    return [functools.partial(send, number, *moment) for number, moment in zip(numbers, moments, strict=True)]


def set_up():
    for name in ("old", "tmp", "work"):
        os.mkdir(name)
    tempfile.tempdir = os.path.abspath("tmp")
    random = np.random.default_rng(0)
    rows = {"x": random.integers(0, 200, 5000), "y": random.random(5000), "other": random.random(5000)}
    pq.write_table(pa.table(rows), "in.parquet")
    for name in ("o.parquet", "o.csv", "o.arrow", "o.svg", "s.json"):
        Path("old", name).write_text("old")
    with duckdb.connect("old/old.duckdb") as con:
        con.execute("CREATE TABLE t AS SELECT 'old' AS a")
    os.chdir("work")
    for arguments in RUNS[-3:]:  # so that no fork has to import or compile
        assert main(arguments) == 0


def run(kind):
    set_up()
    old = trial(["--version"])[1]
    for turn, arguments in zip(itertools.count(), RUNS):
        status, new = trial(arguments)
        assert status == 0 and new != old, (arguments, status)
        assert not [name for name in new if "iso-graph" in name or ".wal" in name]
        statuses = []
        for fault in faults(kind, arguments, old, turn):
            status, found = trial(arguments, fault)
            if DUCKDB < (2,) and not status:  # whose commits go through the log, and stand even if the file cannot grow
                found.pop("old.duckdb.wal", None)
            assert found == (old if status else new), (arguments, fault, status, json.dumps([old, new, found]))
            statuses.append(status)
        assert set(statuses) == {0, 2 if kind == "size" else 130}, (arguments, statuses)


if __name__ == "__main__":
    run(sys.argv[1])
