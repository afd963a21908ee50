import io
from pathlib import Path
from types import SimpleNamespace

import duckdb
import pytest

import iso_graph as iso
from iso_graph._cli.main import main

ROOT = Path(__file__).parent.parent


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
def con():
    with duckdb.connect() as connection:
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
