"""The Neo4j integration, through the official driver, against a real Bolt server on loopback."""

import datetime as dt
import os
import signal
import socket
import threading
import time

import neo4j
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import pytz
from neo4j.time import Date, DateTime, Duration, Time
from support.inputs.reference_data import EXTRA, commit_history, needs_extra
from support.snippets import PAGES, blocks, platform_of, run_blocks

import iso_graph as iso
from benchmarks.bolt_server import AUTH, bolt_server, free_port, load
from iso_graph.integrations import _bolt
from iso_graph.integrations.neo4j import fit

pytestmark = pytest.mark.platform

FLAGS = ("--nodes", "Term", "--relationships", "IS_A", "--y", "score")
BERLIN = pytz.timezone("Europe/Berlin")


@pytest.fixture(scope="module")
def address():
    with bolt_server() as address:
        yield address


@pytest.fixture
def driver(address, monkeypatch):
    """A driver of an empty graph. The environment names the server and the login."""
    for name, value in zip(("NEO4J_URI", "NEO4J_USERNAME", "NEO4J_PASSWORD"), (address, *AUTH), strict=True):
        monkeypatch.setenv(name, value)
    with neo4j.GraphDatabase.driver(address, auth=AUTH, initial_retry_delay=0.01) as driver:
        driver.execute_query("MATCH (n) DETACH DELETE n")
        yield driver


def chain(driver, scores, **more):
    """Terms numbered by `k`, each below the next."""
    load(driver, {"k": range(len(scores)), "score": scores, **more}, [(k, k + 1) for k in range(len(scores) - 1)])


def stored(driver, name="fitted"):
    return [value for (value,) in driver.execute_query(f"MATCH (n:Term) RETURN n.{name} ORDER BY n.k").records]


def test_only_the_label_the_types_and_the_properties_in_use_are_read(driver, address, cli):
    driver.execute_query("""
        CREATE (a:Term {k: 0, score: 6, note: 'a'})-[:IS_A]->(b:Term {k: 1, note: 2}),
            (b)-[:PART_OF]->(c:Term {k: 2, score: 4.0}), (c)-[:LIKES]->(a),
            (c)-[:IS_A]->(:Other {score: 0})-[:IS_A]->(a)""")
    result = fit(driver, "Term", ["IS_A", "PART_OF", "IS_A"], y="SCORE")
    ids = [name for (name,) in driver.execute_query("MATCH (n:Term) RETURN elementId(n) ORDER BY n.k").records]
    assert sorted(result.table.to_pylist(), key=lambda row: ids.index(row["node"])) == [
        {"node": name, "score": score, "fitted": 5} for name, score in zip(ids, [6, None, 4], strict=True)
    ]
    assert "loss 2," in cli("fit", address, *FLAGS, "--relationships", "PART_OF").err
    assert fit(driver, "Term", "IS_A", y="score").loss == 0 and stored(driver) == [None] * 3


def test_options_mean_what_they_do_for_tables(driver):
    columns = {"w": [1, 3, 1, 2], "floor": [None, 5.0, None, None], "team": ["a", "a", "a", "b"]}
    chain(driver, [6, 4, 1, 0], **columns)
    driver.execute_query("MATCH (a)-[r]->() SET r.gap = a.k, r.team = 'neither'")
    options = {"weight": "w", "at_least": "floor", "by": "team", "min_step": "gap", "quantile": [0.2, 0.8]}
    edges = {"lower": [0, 1, 2], "upper": [1, 2, 3], "gap": [0, 1, 2]}
    expected = iso.fit({"k": range(4), "y": [6, 4, 1, 0], **columns}, y="y", node="k", edges=edges, **options)
    result = fit(driver, "Term", "IS_A", y="score", write=True, detail=True, **options)
    assert result.loss == expected.loss and None not in stored(driver, "block_p20")
    assert stored(driver, "fitted_p80") == expected.table["fitted_p80"].to_pylist()
    assert fit(driver, "Term", "IS_A", y="score", decreasing=True).loss == 0
    assert fit(driver, "Term", "IS_A", y="score", max_step="0").loss == 9


def test_another_database(driver, address, cli):
    driver.execute_query("CREATE (:Term {score: 3})-[:IS_A]->(:Term {score: 1})", database_="other")
    assert fit(driver, "Term", "IS_A", y="score", database="other").loss == 2
    assert "loss 2," in cli("fit", address, *FLAGS, "--database", "other").err
    with pytest.raises(iso.IsoGraphError, match="absent"):
        fit(driver, "Term", "IS_A", y="score", database="absent")


def test_a_property_is_replaced_only_when_asked(driver):
    chain(driver, [6, 4], fitted=["old", "old"], Score=[0, 0])
    driver.execute_query("CREATE (:Term {k: 2, fitted: 'stale'})")
    with pytest.raises(iso.InputError, match="already has the property 'fitted'"):
        fit(driver, "Term", "IS_A", y="score", write=True)
    with pytest.raises(iso.InputError, match="two different properties"):
        fit(driver, "Term", "IS_A", y="score", write=True, output="Score")
    assert fit(driver, "Term", "IS_A", y="score").loss == 2 and stored(driver) == ["old", "old", "stale"]
    fit(driver, "Term", "IS_A", y="score", write=True, replace=True)
    fit(driver, "Term", "IS_A", y="score", write=True, output="score")
    assert stored(driver) == stored(driver, "score") == [5, 5, None] and stored(driver, "Score") == [0, 0, None]


def test_names_stay_text(driver):
    name = "a` b) DETACH DELETE n // {$x} é"
    quoted = "`" + name.replace("`", "``") + "`"
    kind = "`r" + quoted[1:]  # this server keeps labels and types in one namespace
    driver.execute_query(f"CREATE (:{quoted} {{{quoted}: 6}})-[:{kind} {{{quoted}: 2}}]->(:{quoted} {{{quoted}: 4}})")
    assert fit(driver, name, "r" + name, y=name, min_step=name, output=name + "2", write=True).loss == 4
    assert sorted(node[name + "2"] for (node,) in driver.execute_query("MATCH (n) RETURN n").records) == [4, 6]
    with pytest.raises(iso.InputError, match="Cypher would read as an escape"):
        fit(driver, name, "r" + name, y=name, output="a\\u0060", write=True)


def test_properties_named_as_our_own_columns(driver):
    driver.execute_query("CREATE (:Term {k: 0, node: 6})-[:IS_A {lower: 2}]->(:Term {k: 1, node: 4})")
    with pytest.raises(iso.InputError, match="vertex_node"):
        fit(driver, "Term", "IS_A", y="k", by="node")
    fit(driver, "Term", "IS_A", y="vertex_node", min_step="edge_lower", output="vertex_node", write=True)
    assert stored(driver, "node") == [4, 6]


@pytest.mark.parametrize(
    "values",
    [
        [Date(2024, 1, day) for day in (3, 1, 2)],
        [DateTime(1960, 1, 1, 0, 0, 0, nanos) for nanos in (5, 1, 3)],
        [DateTime(1500, 1, day) for day in (3, 1, 2)],
        [BERLIN.localize(DateTime(2024, month, day, 12)) for month, day in ((7, 3), (7, 1), (7, 2))],
        [
            DateTime(2024, 10, 27, 1, 30, 0, nanos, pytz.UTC).as_timezone(BERLIN) for nanos in (5, 1, 3)
        ],  # a repeated hour
        [Time(1, 2, 3, nanos) for nanos in (5, 1, 3)],
        [Duration(days=1, nanoseconds=nanos) for nanos in (5, 1, 3)],
        [Duration(seconds=seconds) for seconds in (-10, -30, -20)],
    ],
    ids=lambda values: str(values[0]),
)
def test_times_come_back_in_their_type_to_the_nanosecond(driver, values):
    chain(driver, [values[0], None, values[1]])
    fit(driver, "Term", "IS_A", y="score", write=True)
    assert stored(driver) == [values[2]] * 3 and str(stored(driver)[0]) == str(values[2])


def test_each_node_keeps_its_time_zone(driver):
    chain(driver, [zone.localize(DateTime(2024, 1, 1, 12)) for zone in (pytz.timezone("Atlantic/Azores"), BERLIN)])
    fit(driver, "Term", "IS_A", y="score", write=True)
    assert [(value.hour, value.utcoffset() / dt.timedelta(hours=1)) for value in stored(driver)] == [(11, -1), (13, 1)]


@pytest.mark.parametrize(
    ("usual", "odd", "message"),
    [
        (1, "2", "several types"),
        (1.5, True, "several types"),
        (Date(2024, 1, 1), DateTime(2024, 1, 1), "several types"),
        (DateTime(2024, 1, 1), DateTime(2024, 1, 1, tzinfo=pytz.UTC), "several types"),
        (0.5, 2**60 + 1, "cannot hold exactly"),
        (Duration(days=1), Duration(months=1), "cannot hold exactly"),
        (DateTime(2024, 1, 1, 0, 0, 0, 1), DateTime(1500, 1, 1), "cannot hold exactly"),
    ],
    ids=str,
)
def test_a_value_that_does_not_go_with_the_others_is_named_by_its_node(driver, usual, odd, message):
    chain(driver, [usual, usual, odd])
    ((culprit,),) = driver.execute_query("MATCH (n:Term {k: 2}) RETURN elementId(n)").records
    with pytest.raises(iso.InputError, match=f"'score'.*{message}.*node '{culprit}'"):
        fit(driver, "Term", "IS_A", y="score", write=True)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("Trem", "IS_A"), {}, "no label 'Trem'. Did you mean 'Term'"),
        (("Term", "is_a"), {}, "no relationship type 'is_a'. Did you mean 'IS_A'"),
        (("Term", ["IS_A", "USES"]), {}, "'USES' does not lead from 'Term' to 'Term'"),
        (("Term", []), {}, "relationships must be"),
        ((None, "IS_A"), {}, "nodes must be"),
        (("Term", "IS_A"), {"weight": "scores"}, "weight: there is no column 'scores'.*Did you mean 'score'"),
        (("Term", "IS_A"), {"min_step": "gap"}, "no column 'gap' in the edge table"),
        (("Term", "IS_A"), {"x": "k"}, "x does not apply"),
    ],
)
def test_bad_calls(driver, arguments, options, message):
    chain(driver, [6, 4])
    driver.execute_query("MATCH (n:Term {k: 0}) CREATE (n)-[:USES]->(:Other)")
    with pytest.raises(iso.IsoGraphError, match=message):
        fit(driver, *arguments, y="score", write=True, **options)
    assert stored(driver) == [None, None]


def on_second_batch(monkeypatch, action):
    """Write two nodes at a time, and call `action` with the transaction just before the second batch, once."""
    run, batches = _bolt.rows_of, []

    def watched(transaction, query, **parameters):
        if " SET " in query:
            batches.append(query)
            if len(batches) == 2:
                action(transaction)
        return run(transaction, query, **parameters)

    monkeypatch.setattr(_bolt, "_BATCH", 2)
    monkeypatch.setattr(_bolt, "rows_of", watched)
    return batches


def fail(transaction):
    transaction.run("RETURN 1 / 0").consume()


def delete(transaction):
    transaction.run("MATCH (n:Term) WHERE n.fitted IS NULL DETACH DELETE n").consume()


def ctrl_c(transaction):
    """A real signal, while the driver is busy with an answer."""
    threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]).start()
    transaction.run("UNWIND range(1, 300000) AS k RETURN k").values()
    time.sleep(10)


@pytest.mark.parametrize(
    ("action", "error", "status"),
    [(fail, iso.IsoGraphError, 2), (delete, iso.IsoGraphError, 2), (ctrl_c, KeyboardInterrupt, 130)],
)
def test_a_stop_in_mid_write_leaves_the_graph_as_it_was(driver, address, cli, here, monkeypatch, action, error, status):
    chain(driver, [6, 4, 3, 1])
    batches = on_second_batch(monkeypatch, action)
    with pytest.raises(error, match="nothing was written" if status == 2 else None):
        fit(driver, "Term", "IS_A", y="score", write=True)
    assert len(batches) == 2 and stored(driver) == [None] * 4
    batches.clear()
    run = cli("fit", address, *FLAGS, "--write", "--out", "o.csv")
    assert (run.status, run.err.count("\n")) == (status, 1) and stored(driver) == [None] * 4 and not os.listdir()
    assert fit(driver, "Term", "IS_A", y="score", write=True).loss == 6 and stored(driver) == [3.5] * 4


def test_a_retry_starts_afresh(driver, monkeypatch):
    def lose_the_leader(transaction):
        raise neo4j.exceptions.SessionExpired("the leader changed")

    chain(driver, [6, 4, 3, 1])
    batches = on_second_batch(monkeypatch, lose_the_leader)
    result = fit(driver, "Term", iter(["IS_A"]), y="score", output="score", write=True)
    assert (len(batches), result.loss, stored(driver, "score")) == (4, 6, [3.5] * 4)


def test_a_lost_commit_is_not_said_to_have_written_nothing(driver, monkeypatch):
    def lose(transaction):
        raise neo4j.exceptions.IncompleteCommit("the connection broke")

    chain(driver, [6, 4, 3, 1])
    on_second_batch(monkeypatch, lose)
    with pytest.raises(iso.IsoGraphError, match="all of the values or none"):
        fit(driver, "Term", "IS_A", y="score", write=True)


def test_the_command(driver, address, cli, here):
    chain(driver, [6, 4])
    run = cli("fit", address, *FLAGS)
    assert [line.split(",")[1:] for line in run.out.split()] == [["score", "fitted"], ["6", "5.0"], ["4", "5.0"]]
    assert cli("fit", address, *FLAGS, "--write", "--out", "absent/o.csv").status == 2
    assert stored(driver) == [None, None]
    files = ("--out", "o.graphml", "--save-model", "model.parquet", "--summary", "summary.json")
    assert cli("fit", address, *FLAGS, "--write", *files).status == 0 and stored(driver) == [5, 5]
    assert iso.load("model.parquet").loss == iso.fit("o.graphml", y="score", output="again").loss == 2
    assert not any(AUTH[1].encode() in path.read_bytes() for path in here.iterdir())
    assert "--replace" in cli("fit", address, *FLAGS, "--write").err
    assert cli("fit", address, *FLAGS, "--write", "--replace", "--solution", "min").status == 0
    assert stored(driver) == [4, 4]


def test_an_output_that_fails_rolls_the_graph_back(driver, address, cli, here):
    chain(driver, [6, 4])
    (here / "full.csv").symlink_to("/dev/full")
    run = cli("fit", address, *FLAGS, "--write", "--out", "full.csv")
    assert run.status == 2 and "No space" in run.err and stored(driver) == [None, None]


def test_a_wrong_password_a_closed_port_and_an_unknown_label_each_get_one_line(driver, address, cli, monkeypatch):
    chain(driver, [6, 4])
    start = time.monotonic()
    runs = {"there is no label 'Trem'": cli("fit", address, "--nodes", "Trem", *FLAGS[2:])}
    runs["cannot reach the database"] = cli("fit", f"bolt://127.0.0.1:{free_port()}", *FLAGS, "--write")
    monkeypatch.setenv("NEO4J_PASSWORD", "not-the-throwaway")
    runs["refused the user name or password"] = cli("fit", address, *FLAGS)
    for message, run in runs.items():
        assert (run.status, run.out, run.err.count("\n")) == (2, "", 1) and message in run.err
        assert "throwaway" not in run.err
    assert time.monotonic() - start < 20  # the driver would retry for 30 seconds


def test_a_port_that_speaks_http_gets_one_line(cli):
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def answer():
            with listener.accept()[0] as peer:
                peer.recv(64)
                peer.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        threading.Thread(target=answer, daemon=True).start()
        run = cli("fit", f"bolt://127.0.0.1:{listener.getsockname()[1]}", *FLAGS)
    assert (run.status, run.err.count("\n")) == (2, 1) and "HTTP" in run.err


def test_results_serve_as_tables(driver):
    chain(driver, [6, 4], day=[Date(2024, 1, 3), Date(2024, 1, 1)], odd=[1, "a"])
    nodes = "MATCH (n:Term) RETURN n AS id, n.k AS k, n.score AS score, n.day AS day, n.odd AS odd"
    eager = driver.execute_query(nodes)
    assert iso.fit(eager, y="day", x="k").table["fitted"].to_pylist() == [dt.date(2024, 1, 2)] * 2
    with pytest.raises(iso.InputError, match=r"'odd' holds values of several types.*row 2"):
        iso.fit(eager, y="odd", x="k")
    for returned in ("a, b", "elementId(b) AS upper, elementId(a) AS lower"):
        with driver.session() as session:
            data, edges = session.run(nodes), session.run(f"MATCH (a)-->(b) RETURN {returned}")
            result = iso.fit(data, y="score", node="id", edges=edges)
            assert result.loss == 2 and sorted(result.table["odd"].to_pylist()) == ["1", "a"]
            with pytest.raises(iso.InputError, match="can be read only once"):
                iso.fit(eager, y="score", node="id", edges=edges)
    assert len(iso.cover(driver.execute_query("MATCH (a)-->(b) RETURN a.k, b.k"))) == 1


def test_a_result_can_be_fitted_in_batches(driver, here):
    chain(driver, [6, 4])
    with driver.session() as session:
        data, edges = session.run("MATCH (n) RETURN n, n.score AS y"), session.run("MATCH (a)-->(b) RETURN a, b")
        summary = iso.fit_batched(data, "o.parquet", y="y", node="n", edges=edges, memory_limit="1GB")
    assert np.array_equal(summary["loss"], [2])


def test_the_snippets(driver, here):
    run_blocks([block for page in PAGES for block in blocks(page) if platform_of(block[1]) == "neo4j"])
    assert stored(driver) == [5, 5] and stored(driver, "least") == [4, 4]


# Last, so that no other test waits for this graph to be deleted.
@pytest.mark.parametrize("history", ["made up", pytest.param("scipy", marks=needs_extra)])
def test_commits_give_the_loss_that_parquet_gives_and_cypher_reads_the_fit(driver, history):
    if history == "scipy":
        nodes, edges = (pq.read_table(EXTRA / f"scipy_commits_{name}.parquet") for name in ("nodes", "edges"))
    else:
        times, pairs = commit_history()
        nodes = pa.table({"id": range(len(times)), "value": times})
        edges = pa.table(list(pairs.T), ["lower", "upper"])
    expected = iso.fit(nodes, y="value", node="id", edges=edges)
    place = {name: k for k, name in enumerate(nodes["id"].to_pylist())}
    arcs = [(place[edge["lower"]], place[edge["upper"]]) for edge in edges.to_pylist()]
    load(driver, {"k": range(len(nodes)), "score": nodes["value"].to_pylist()}, arcs)
    result = fit(driver, "Term", "IS_A", y="score", write=True)
    assert result.loss == expected.loss > 0 and result.verify()
    found = driver.execute_query("MATCH (n:Term) RETURN n.fitted ORDER BY n.k").records
    assert [value for (value,) in found] == expected.table["fitted"].to_pylist()
