"""What stops the Neo4j integration before it connects."""

import socket
import sys

import pytest

import iso_graph as iso
from benchmarks.bolt_server import free_port
from iso_graph.integrations.neo4j import fit

FLAGS = ("--nodes", "Term", "--relationships", "IS_A", "--y", "score")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "bolt://me:secret@{}", *FLAGS), "NEO4J_PASSWORD"),
        (("fit", "neo4j+s://{}?password=secret", *FLAGS), "NEO4J_PASSWORD"),
        (("check", "bolt://me:secret@{}", "--y", "y", "--x", "x"), "only as the DATA of fit"),
        (("fit", "in.csv", "--y", "y", "--node", "n", "--edges", "bolt://me:secret@{}"), "only as the DATA of fit"),
        (("fit", "bolt://{}", *FLAGS[2:]), "needs --nodes and --relationships"),
        (("fit", "bolt://{}", *FLAGS, "--edges", "e.csv"), "--edges does not apply"),
        (("fit", "bolt://{}", *FLAGS, "--memory-limit", "1GB"), "--memory-limit does not apply"),
        (("fit", "bolt://{}", *FLAGS, "--certificate", "c.parquet"), "--certificate does not apply"),
        (("fit", "bolt://{}", *FLAGS, "--missing", "-9"), "--missing does not apply"),
        (("fit", "bolt://{}", *FLAGS, "--parent", "boss"), "parent does not apply"),
        (("fit", "bolt://{}", *FLAGS, "--database", "graph", "--into", "t"), "--into needs --out"),
        (("fit", "in.csv", "--y", "y", "--x", "x", "--write"), "--write is for a graph database"),
        (("fit", "in.csv", *FLAGS), "--nodes is for a graph database"),
    ],
)
def test_the_command_refuses_in_one_line_without_the_password(cli, here, arguments, message):
    run = cli(*(argument.format(f"127.0.0.1:{free_port()}") for argument in arguments))
    assert (run.status, run.err.count("\n")) == (2, 1) and message in run.err and "secret" not in run.err
    assert not list(here.iterdir())


def test_the_command_names_the_missing_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "neo4j", None)
    assert "needs the neo4j extra" in cli("fit", f"bolt://127.0.0.1:{free_port()}", *FLAGS).err


def test_a_host_that_cannot_be_looked_up_gets_one_line(cli, monkeypatch):
    def fail(*_, **__):
        raise socket.gaierror(socket.EAI_SERVICE, "no such name")

    address = f"bolt://127.0.0.1:{free_port()}"
    monkeypatch.setattr(socket, "getaddrinfo", fail)
    run = cli("fit", address, *FLAGS)
    assert (run.status, run.err.count("\n")) == (2, 1) and "cannot reach the database" in run.err


def test_an_address_is_no_driver():
    with pytest.raises(iso.InputError, match=r"must be a neo4j\.Driver, not str$"):
        fit("an address", "Term", "IS_A", y="score")
