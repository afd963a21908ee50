import functools
import io
import os
import signal
from pathlib import Path
from types import SimpleNamespace

import duckdb
import pytest
from support import databases, postgres
from support.kept_kernels import Watch
from support.settings import SETTINGS

import iso_graph as iso
from iso_graph._base.compiler.jit import always_compile
from iso_graph._base.versions import DUCKDB
from iso_graph._cli.main import main

ROOT = Path(__file__).parent.parent

# Most inputs here are small, and would otherwise test only the kernels' plain runs. See engine/test_plain_runs.py
os.environ["ISO_GRAPH_ALWAYS_COMPILE"] = "1"
always_compile()

if DUCKDB < (2,):  # whose own export to Arrow is faulty under these. See test_old_duckdb.py
    SETTINGS["lossless"].remove("arrow_lossless_conversion = true")
    SETTINGS["views"].remove("produce_arrow_string_view = true")


def pytest_configure(config):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a shell's background job starts without
    if os.environ.get("ISO_GRAPH_TEST_NO_COMPILE") and not hasattr(config, "workerinput"):
        config.pluginmanager.register(Watch())


def pytest_generate_tests(metafunc):
    """The SQL tests run under each list of settings."""
    if "con" in metafunc.fixturenames and metafunc.module.__name__.startswith("test_sql"):
        metafunc.parametrize("con", SETTINGS.values(), ids=SETTINGS, indirect=True)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def flights():
    return str(ROOT / "examples/data/flights.parquet")


@pytest.fixture
def diamonds():
    return str(ROOT / "examples/data/diamonds.parquet")


@pytest.fixture
def con(request):
    """A connection with the SQL functions, under the settings that a test's parameter gives."""
    with duckdb.connect() as connection:
        for setting in getattr(request, "param", ()):
            connection.execute(f"SET {setting}")
        iso.register(connection)
        yield connection


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(capfd, monkeypatch):
    """Runs the command in this process."""

    def run(*arguments, stdin=b""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capfd.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture(scope="module")
def server():
    if postgres.programs() is None and not os.environ.get("ISO_GRAPH_TEST_POSTGRES"):
        pytest.skip("PostgreSQL's server is not installed")
    with postgres.server() as con:
        yield con


@pytest.fixture(params=["duckdb", "sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def database(request):
    run = getattr(databases, f"in_{request.param}")
    run = functools.partial(run, request.getfixturevalue("server")) if request.param == "postgres" else run
    return request.param, run
