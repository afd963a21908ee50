"""`iso-graph sql` with a pipe, with several statements, and as a prompt in a real terminal."""

import signal
import time

import duckdb
import pytest
from support.terminals import READY, exit_status, terminal

from iso_graph._cli.prompt import is_complete

SQL = ("-m", "iso_graph", "sql")
SCRIPT = "SELECT 6 * 7 AS a; CREATE TABLE t AS SELECT 'p' AS x; INSERT INTO t VALUES ('q'); SELECT count(*) AS b FROM t"
ENDLESS = "SELECT sum(hash(i)) FROM range(1_000_000_000_000) r(i)"


def test_a_pipe_needs_no_dash(cli):
    assert cli("sql", stdin=SCRIPT.encode()).out == "b\n2\n"


def test_all_prints_each_result_that_there_is(cli):
    assert cli("sql", "--all", SCRIPT).out == "a\n42\n\nb\n2\n"
    more = "; PIVOT t ON x; DELETE FROM t WHERE x = 'p' RETURNING x; SELECT 1 AS c LIMIT 0; DROP TABLE t"
    assert cli("sql", "--all", SCRIPT + more).out == "a\n42\n\nb\n2\n\np,q\n1,1\n\nx\np\n\nc\n"


def test_all_stops_at_an_error_and_judges_the_last_statement(cli):
    run = cli("sql", "--all", "SELECT 1 AS a; FROM absent; SELECT 2 AS b")
    assert (run.status, run.out) == (2, "a\n1\n") and "absent" in run.err
    assert cli("sql", "--all", "--fail-if-rows", "SELECT 1; SELECT 1 LIMIT 0").status == 0
    assert cli("sql", "--all", "--fail-if-rows", "SELECT 1 LIMIT 0; SELECT 1").status == 1


def test_all_does_not_go_with_a_file(cli, here):
    run = cli("sql", "--all", SCRIPT, "--out", "o.csv")
    assert run.status == 2 and "--all prints" in run.err and not list(here.iterdir())


@pytest.mark.parametrize("text", ["SELECT 1;", "SELECT 'éé'; -- why", "FROM t SELECT *;\n", "SELEKT;", " ", ".quit"])
def test_what_enter_sends(text):
    assert is_complete(text)


@pytest.mark.parametrize("text", ["SELECT 1", "SELECT 'a;", 'SELECT "a;', "SELECT 1 -- ;", "SELECT 1; FROM", "/* ;"])
def test_what_enter_continues(text):
    assert not is_complete(text)


@pytest.mark.slow
def test_a_terminal_gets_every_result_and_a_file_the_last(here):
    with terminal(here, *SQL, SCRIPT) as child:
        assert exit_status(child) == 0 and child.before.count("┌") == 2 and "42" in child.before
    with terminal(here, *SQL, SCRIPT, "--out", "o.csv") as child:
        assert exit_status(child) == 0 and "┌" not in child.before and (here / "o.csv").read_text() == "b\n2\n"
    with terminal(here, *SQL, "--out", "o.csv") as child:
        assert exit_status(child) == 2 and "need a query" in child.before


def enter(child, keys, shown=None):
    child.expect(READY)
    child.send(keys)
    if shown is not None:
        child.expect_exact(shown)


@pytest.mark.slow
def test_the_prompt(here):
    with terminal(here, *SQL, "--database", "shop.duckdb") as child:
        enter(child, "CREATE TABLE t AS FROM (VALUES (1, 500), (2, 300)) v(x, y);\r")
        enter(child, "SELECT sum(fitted) AS \"a;\rb\"\rFROM iso_fit('t',\ry := 'y', x := 'x');\r", "800.0")
        enter(child, "FROM iso_fit('t', y := 'z', x := 'x');\r", "error: y: there is no column 'z'")
        enter(child, "SELEKT;\r", "syntax error")
        enter(child, "DROP TABLE t\x03")  # which discards the line
        for threads in (2, 1, 2):  # with one, the thread that should take the signal is the one at work
            enter(child, f"SET threads = {threads}; SELECT 6 * 7000; {ENDLESS}; DROP TABLE t;\r", "42000")
            time.sleep(0.3)
            child.sendintr()
            child.expect_exact("interrupted")
        enter(child, "SELECT sum(y) + 1 FROM t;\r", "801")
        enter(child, "\x04")
        assert exit_status(child) == 0
    assert (here / ".iso_graph_history").stat().st_mode & 0o077 == 0
    with terminal(here, *SQL, "--database", "shop.duckdb", "--read-only") as child:
        enter(child, "", "iso>")
        time.sleep(0.3)  # the history loads after the first drawing
        child.send("\x1b[A\r")
        child.expect_exact("801")
        enter(child, ".quit\r")
        assert exit_status(child) == 0
    with duckdb.connect("shop.duckdb") as con:
        assert len(con.table("t")) == 2


@pytest.mark.slow
@pytest.mark.parametrize("busy", [False, True])
def test_a_signal_to_stop_ends_the_prompt_even_with_no_home(here, busy):
    with terminal(here / "absent", *SQL) as child:
        enter(child, f"SELECT 6 * 7000; {ENDLESS * busy};\r", "42000")
        time.sleep(0.3)
        child.kill(signal.SIGTERM)
        assert exit_status(child) == 130
