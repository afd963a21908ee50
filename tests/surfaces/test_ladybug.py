"""A real Ladybug database."""

import datetime as dt

import ladybug
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.inputs.reference_data import EXTRA, commit_history, needs_extra
from support.oracles import edge_table, highs

import iso_graph as iso
from iso_graph.integrations.ladybug import fit


@pytest.fixture
def empty(tmp_path):
    with (
        ladybug.Database(tmp_path / "graph", buffer_pool_size=1 << 28, max_db_size=1 << 30) as database,
        ladybug.Connection(database) as connection,
    ):
        yield connection


@pytest.fixture
def terms(empty):
    empty.execute("""
        CREATE NODE TABLE Term(id STRING PRIMARY KEY, score INT64);
        CREATE NODE TABLE Gene(id STRING PRIMARY KEY);
        CREATE REL TABLE IS_A(FROM Term TO Term, FROM Gene TO Term, gap DOUBLE);
        CREATE (:Term {id: 'neuron', score: 6})-[:IS_A {gap: 1}]->(:Term {id: 'cell', score: 3}),
            (:Term {id: 'lone', score: 1}), (:Term {id: 'blank'});
        MATCH (t:Term {id: 'lone'}) CREATE (:Gene {id: 'neuron'})-[:IS_A]->(t)""")
    return empty


def stored(connection):
    return connection.execute("MATCH (t:Term) RETURN t.* ORDER BY t.id").get_all()


BEFORE = [["blank", None], ["cell", 3], ["lone", 1], ["neuron", 6]]
AFTER = [["blank", None, None], ["cell", 3, 4.5], ["lone", 1, 1], ["neuron", 6, 4.5]]


def test_fit_write_and_replace(terms):
    result = fit(terms, "term", "is_a", y="score")
    assert result.verify() and result.to_graph().es["gap"] == [1] and stored(terms) == BEFORE
    fit(terms, "Term", "IS_A", y="score", write=True)
    assert stored(terms) == AFTER
    with pytest.raises(iso.InputError, match=r"already has the property 'fitted'.*replace=True"):
        fit(terms, "Term", "IS_A", y="score", write=True, decreasing=True)
    assert stored(terms) == AFTER
    fit(terms, "Term", "IS_A", y="score", write=True, decreasing=True, replace=True)
    assert stored(terms) == [[*row, row[1]] for row in BEFORE]


def test_a_replaced_property_takes_the_new_type(terms):
    terms.execute("ALTER TABLE Term ADD FITTED INT64 DEFAULT 7")
    fit(terms, "Term", "IS_A", y="score", write=True, replace=True)
    assert stored(terms) == AFTER
    result = fit(terms, "Term", "IS_A", y="score", write=True, detail=True, quantile=[0.1, 0.9], output="q")
    assert stored(terms) == sorted([list(row.values()) for row in result.table.to_pylist()])


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("at", ["ADD", "LOAD FROM", "COMMIT"])
def test_a_failure_midway_changes_nothing(terms, monkeypatch, at, failure):
    terms.execute("ALTER TABLE Term ADD fitted STRING DEFAULT 'old'")
    before, execute = stored(terms), terms.execute

    def failing(query, *parameters):
        if at in query:
            raise failure("the disk is full")
        return execute(query, *parameters)

    monkeypatch.setattr(terms, "execute", failing)
    with pytest.raises(iso.IsoGraphError if failure is RuntimeError else failure, match="disk is full"):
        fit(terms, "Term", "IS_A", y="score", write=True, replace=True, detail=True)
    assert stored(terms) == before


def test_the_callers_transaction_survives(terms):
    terms.execute("BEGIN TRANSACTION")
    terms.execute("MATCH (t:Term {id: 'lone'}) SET t.score = 2")
    with pytest.raises(iso.InputError, match="commit any that is open"):
        fit(terms, "Term", "IS_A", y="score", write=True)
    terms.execute("COMMIT")
    fit(terms, "Term", "IS_A", y="score", write=True)
    assert ["lone", 2, 2] in stored(terms)


@pytest.mark.parametrize(("kind", "key"), [("UUID", "id: gen_random_uuid(), "), ("SERIAL", "")])
def test_names_stay_text(empty, kind, key):
    odd = "a`) DETACH DELETE n //'\\ $x"
    name = odd.replace("`", "``")
    empty.execute(f"CREATE NODE TABLE `{name}`(id {kind} PRIMARY KEY, `{name}` DOUBLE)")
    empty.execute(f"CREATE REL TABLE `r{name}`(FROM `{name}` TO `{name}`)")
    empty.execute(f"CREATE (:`{name}` {{{key}`{name}`: 3}})-[:`r{name}`]->(:`{name}` {{{key}`{name}`: 1}})")
    fit(empty, odd, "r" + odd, y=odd, output="f" + odd, write=True)
    assert empty.execute(f"MATCH (n) RETURN n.`f{name}`").get_all() == [[2], [2]]


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (("Terms", "IS_A"), {}, "no node table 'Terms'. Did you mean 'Term'"),
        (("Term", "Gene"), {}, "no relationship table 'Gene'"),
        (("Gene", "IS_A"), {}, "does not lead from 'Gene' to 'Gene'"),
        (("Term", "IS_A"), {"weight": "n"}, "no column 'n'"),
        (("Term", "IS_A"), {"parent": "id"}, "parent does not apply"),
        (("Term", "IS_A"), {"output": "id", "replace": True}, "primary key"),
    ],
)
def test_refusals(terms, tables, options, message):
    with pytest.raises(iso.InputError, match=message):
        fit(terms, *tables, y="score", write=True, **options)
    assert stored(terms) == BEFORE


@pytest.mark.filterwarnings("ignore:no edge names")
@pytest.mark.parametrize("columns", ["a.id, b.id", "b.id AS upper, a.id AS lower"])
def test_query_results_as_tables(terms, columns):
    rows = terms.execute("MATCH (t:Term) RETURN t.id AS id, t.score AS score ORDER BY id")
    edges = terms.execute(f"MATCH (a:Term)-[:IS_A]->(b:Term) RETURN {columns}")
    for _ in range(2):
        result = iso.fit(rows, y="score", node="id", edges=edges)
        assert [list(row.values()) for row in result.table.to_pylist()] == AFTER


def repaired_history(database, nodes, edges):
    """Loads commits, writes their fitted times, and returns the loss as Cypher finds it."""
    database.execute("CREATE NODE TABLE C(id INT64 PRIMARY KEY, value INT64); CREATE REL TABLE Before(FROM C TO C)")
    for table, rows in (("C", nodes), ("Before", edges)):
        database.execute(f"COPY {table} FROM $rows", {"rows": rows})
    fit(database, "C", "Before", y="value", write=True)
    assert database.execute("MATCH (a)-[:Before]->(b) WHERE a.fitted > b.fitted RETURN count(*)").get_all() == [[0]]
    return database.execute("MATCH (c:C) RETURN sum(abs(c.value - c.fitted))").get_all()[0][0]


@needs_extra
def test_scipy_commits(empty):
    tables = (pq.read_table(EXTRA / f"scipy_commits_{name}.parquet") for name in ("nodes", "edges"))
    assert repaired_history(empty, *tables) == 31700480114


def test_a_small_commit_history(empty):
    times, edges = commit_history()
    loss = highs(times - float(times[0]), edges, np.ones(len(times)), 0.5)[0]
    nodes = pa.table({"id": np.arange(len(times)), "value": times})
    assert repaired_history(empty, nodes, edge_table(edges)) == pytest.approx(loss)


def test_steps_from_relationships_and_repair_in_place(terms):
    fit(terms, "Term", "IS_A", y="score", min_step="gap", output="score", write=True)
    assert stored(terms) == [["blank", None], ["cell", 5], ["lone", 1], ["neuron", 4]]


@pytest.mark.parametrize(
    ("kind", "value", "step"),
    [
        ("DATE", "2024-01-01", dt.timedelta(2)),
        ("TIMESTAMP", "2024-01-01 00:00:00.000001", dt.timedelta(seconds=2)),
        ("TIMESTAMP_TZ", "2024-01-01 00:00:00+00", dt.timedelta(seconds=2)),
        ("TIMESTAMP_SEC", "2024-01-01 00:00:00", dt.timedelta(seconds=2)),
        ("INTERVAL", "3 days 1 microsecond", dt.timedelta(seconds=2)),
    ],
)
def test_times_are_written_in_their_own_type(empty, kind, value, step):
    wait = f"interval('{step.total_seconds():.0f} seconds')"
    empty.execute(f"""
        CREATE NODE TABLE T(id INT64 PRIMARY KEY, t {kind}); CREATE REL TABLE R(FROM T TO T, wait INTERVAL);
        CREATE (:T {{id: 1, t: CAST('{value}' AS {kind})}})-[:R {{wait: {wait}}}]->
            (:T {{id: 2, t: CAST('{value}' AS {kind})}})""")
    fit(empty, "T", "R", y="t", min_step="wait", solution="max", write=True)
    (t, first), (_, second) = empty.execute("MATCH (n:T) RETURN n.t, n.fitted ORDER BY n.id").get_all()
    assert (first, second) == (t, t + step)
