"""A run that is failed at many sizes, and stopped at many moments, leaves all of its outputs new or all of them old."""

import contextlib
import os
import re
import signal
import subprocess
import sys

import duckdb
import pytest

import iso_graph as iso

pytestmark = pytest.mark.slow

FIT = ("fit", "in.csv", "--y", "y", "--x", "x")
OUTPUTS = ("--summary", "s.json", "--save-model", "m.parquet", "--out")


@pytest.mark.parametrize("fault", ["size", "signal"])
def test_every_format(here, root, fault):
    """The trials are forked from a process of their own, which has no threads."""
    run = subprocess.run(
        [sys.executable, root / "tests/support/write_trials.py", fault], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.fixture
def old(here):
    """Old outputs, and a function that says whether they are all still there, alone."""
    (here / "in.csv").write_text("x,y\n1,3\n2,1\n")
    for name in ("s.json", "out.csv"):
        (here / name).write_text("old")
    with duckdb.connect("db.duckdb") as con:
        con.execute("CREATE TABLE t AS SELECT 'old' AS a")

    def intact():
        with duckdb.connect("db.duckdb") as con:
            rows = con.sql("FROM t").fetchall()
        texts = {(here / name).read_text() for name in ("s.json", "out.csv")}
        return rows == [("old",)] and texts == {"old"} and len(os.listdir()) == 4

    return intact


def fail_calls(monkeypatch, name, when):
    real = getattr(os, name)

    def call(*arguments):
        if when(*arguments):
            raise OSError(5, "Input/output error")
        return real(*arguments)

    monkeypatch.setattr(os, name, call)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("out", [["out.csv"], ["db.duckdb", "--into", "t", "--replace"]])
def test_a_failed_rename_puts_the_old_files_back(cli, old, monkeypatch, out, links):
    fail_calls(monkeypatch, "replace", lambda _, target: str(target).endswith("s.json"))
    fail_calls(monkeypatch, "link", lambda *_: not links)
    run = cli(*FIT, *OUTPUTS, *out)
    assert run.status == 2 and "cannot write 's.json'" in run.err and old()


def test_a_folder_that_fails_to_sync_is_no_success(cli, old, monkeypatch):
    fail_calls(monkeypatch, "fsync", os.path.isdir)
    assert cli(*FIT, *OUTPUTS, "out.csv").status == 2 and old()


def test_an_old_file_that_cannot_be_put_back_is_kept(cli, old, here, monkeypatch):
    renames = []
    fail_calls(
        monkeypatch, "replace", lambda new, _: ".iso-graph-" in str(new) and len(renames.append(0) or renames) > 1
    )
    run = cli(*FIT, "--out", "out.csv", "--summary", "s.json")
    (kept,) = here.glob(".iso-graph-*")
    assert run.status == 2 and kept.name in run.err and kept.read_text() == "old"


def test_python_gets_its_signal_after_the_renames(here, monkeypatch):
    fit, replace = iso.fit({"x": [1], "y": [2]}, y="y", x="x"), os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: signal.raise_signal(signal.SIGINT) or replace(*paths))
    with pytest.raises(KeyboardInterrupt):
        fit.save("m.parquet")
    assert os.listdir() == ["m.parquet"] and iso.load("m.parquet").loss == 0


def test_a_database_that_the_caller_has_open(here):
    with duckdb.connect("db.duckdb") as con:
        con.execute("CREATE TABLE t AS SELECT 1 AS x, 2 AS y")
        settings = con.sql("SELECT name, value FROM duckdb_settings()").fetchall()
        iso.fit_batched("t", "db.duckdb", into="u", y="y", x="x", con=con, memory_limit="50MB")
        assert con.sql("FROM u").fetchall() == [(1, 2, 2)]
        assert con.sql("SELECT name, value FROM duckdb_settings()").fetchall() == settings


@contextlib.contextmanager
def files_limited_to(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["o.csv", "o.tsv.gz", "o.parquet", "o.arrow", "o.duckdb"])
def test_a_full_disk_is_one_plain_line(cli, here, name):
    command = ["sql", "SELECT hash(i) FROM range(200000) r(i)", "--out", name, *["--into", "t"] * ("duckdb" in name)]
    with files_limited_to(100_000):
        run = cli(*command)
    assert run.status == 2 and os.listdir() == []
    assert re.fullmatch(f"iso-graph: error: cannot write (to )?'{name}': File too large[^{{\n]*\n", run.err)
    assert "iso-graph-" not in run.err and ("TMPDIR" in run.err) == ("sv" in name)


def test_a_full_disk_in_a_query_is_one_plain_line(cli, here):
    with files_limited_to(100_000):
        run = cli("sql", "COPY (SELECT hash(i) FROM range(200000) r(i)) TO 'o.csv'")
    assert run.status == 2 and re.fullmatch(r'[^{\n]*o\.csv": File too large\n', run.err)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is always full")
@pytest.mark.parametrize("command", [FIT, (*FIT, "--memory-limit", "50MB"), ("export", *FIT[1:])])
def test_a_full_standard_output_is_named(old, command):
    with open("/dev/full", "wb") as full:
        run = subprocess.run([sys.executable, "-m", "iso_graph", *command], stdout=full, stderr=subprocess.PIPE)
    assert run.returncode == 2
    assert run.stderr == b"iso-graph: error: cannot write standard output: No space left on device\n"
