"""Each type of Ladybug at its extremes, read and written, against the database's own Python rows and text."""

import datetime as dt
from decimal import Decimal

import ladybug
import pytest

import iso_graph as iso
from iso_graph.integrations.ladybug import fit


@pytest.fixture(scope="module")
def database():
    with ladybug.Database(":memory:", buffer_pool_size=1 << 28, max_db_size=1 << 30) as opened:
        yield opened


@pytest.fixture
def db(database):
    with ladybug.Connection(database) as connection:
        yield connection
        connection.execute("DROP TABLE IF EXISTS R; DROP TABLE IF EXISTS T")


def create(db, kind, first, second, key="id"):
    """Nodes 1 -> 2 and, unless v is the key, a node 3 with no v. The relationship has the first value too."""
    first, second = (f"CAST('{value}' AS {kind})" for value in (first, second))
    db.execute(f"""
        CREATE NODE TABLE T(id INT64, y DOUBLE, v {kind}, PRIMARY KEY({key}));
        CREATE REL TABLE R(FROM T TO T, v {kind});
        CREATE (:T {{id: 1, y: 3, v: {first}}})-[:R {{v: {first}}}]->(:T {{id: 2, y: 1, v: {second}}})""")
    if key == "id":
        db.execute("CREATE (:T {id: 3, y: 0})")


def stored(db, value):
    return [found for (found,) in db.execute(f"MATCH (n:T) RETURN {value} ORDER BY n.id").get_all()]


def from_query(db, returned):
    return iso.fit(db.execute(f"MATCH (n:T) RETURN n.id AS id, n.y AS y, {returned} ORDER BY id"), y="y", x="id").table


SCALARS = [
    *((f"INT{bits}", -(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)),
    *((f"UINT{bits}", 0, 2**bits - 1) for bits in (8, 16, 32, 64)),
    ("INT128", 1 - 2**127, 2**127 - 1),
    *((f"DECIMAL({p}, 1)", f"-{'9' * (p - 1)}.9", f"{'9' * (p - 1)}.9") for p in (4, 5, 9, 10, 18, 19, 38)),
    ("FLOAT", "-3.4e38", "1e-45"),
    ("DOUBLE", "-1.7e308", "5e-324"),
    ("DATE", "0001-01-01", "9999-12-31"),
    *((f"TIMESTAMP{unit}", "1700-01-01 00:00:01", "2200-01-01") for unit in ("", "_NS", "_MS", "_SEC", "_TZ")),
    ("UUID", "00000000-0000-0000-0000-000000000001", "ffffffff-ffff-ffff-ffff-fffffffffffe"),
    ("BLOB", r"\\x00", r"\\xFF"),
    ("STRING", "é", "NULL x"),
]
OTHERS = [
    ("BOOL", "false", "true"),
    ("INTERVAL", "1 microsecond", "200000 years"),
    ("JSON", '{"a": -1}', "[]"),
    ("DECIMAL(9, 2)[]", "[-1.5, 2.5]", "[]"),
    ("DECIMAL(4, 1)[2][]", "[[-1.5, 2.5], [-999.9, 0]]", "[[1, -1]]"),
    ("STRUCT(a DECIMAL(18, 2)[], JSON INT8)", "{a: [-0.05], JSON: -128}", "{a: [1], JSON: 1}"),
    ("UNION(a INT8, b BOOL)", "-128", "true"),
    ("INTERVAL[]", "[1 day]", "[]"),
]


@pytest.mark.parametrize(("kind", "first", "second"), SCALARS + OTHERS)
def test_every_type_is_read_as_stored(db, kind, first, second):
    create(db, kind, first, second)
    right, result = stored(db, "n.v"), fit(db, "T", "R", y="y")
    assert result.table["v"].to_pylist() == from_query(db, "n.v AS v")["v"].to_pylist() == right
    assert result.to_graph().es["v"] == right[:1]


def test_decimals_in_maps_unions_nodes_and_paths(db):
    create(db, "MAP(DECIMAL(4, 1), DECIMAL(9, 2))", "{-0.5=-1.5}", "{1=2}")
    right = [(Decimal("-0.5"), Decimal("-1.5"))]
    assert fit(db, "T", "R", y="y").table["v"][0].as_py() == from_query(db, "n")["n"][0].as_py()["v"] == right
    union = from_query(db, "union_value(a := CAST(-n.id AS DECIMAL(9, 2))) AS u")
    assert union["u"].to_pylist() == [-1, -2, -3]
    paths = db.execute("MATCH p = (a:T)-[:R*1..2]->(b:T) RETURN a.id AS id, a.y AS y, p")
    assert iso.fit(paths, y="y", x="id").table["p"][0].as_py()["_RELS"][0]["v"] == right


def test_a_result_that_is_arrow_from_the_start(db):
    create(db, "DECIMAL(9, 2)", "5.25", "-1.50")
    rows = db.query_as_arrow("MATCH (n:T) WHERE n.id < 3 RETURN n.id AS id, n.v AS v, interval('1 day') AS t", 1)
    assert iso.fit(rows, y="v", x="id").table["fitted"].to_pylist() == [1.875, 1.875]


@pytest.mark.parametrize(("kind", "first", "second"), [*SCALARS, ("UINT128", 0, 2**128 - 1), ("UINT128", 1, 2)])
def test_every_type_of_key_finds_its_node_again(db, kind, first, second):
    create(db, kind, first, second, key="v")
    fit(db, "T", "R", y="y", min_step=2, write=True)
    assert stored(db, "n.fitted") == [1, 3]


@pytest.mark.filterwarnings("ignore:.*holds only 0 and 1")
@pytest.mark.parametrize(
    ("kind", "first", "second", "right"),
    [
        *((f"DECIMAL({p}, 2)", "5.25", "-1.50", 1.875) for p in (4, 9, 18, 38)),
        ("INT8", 127, -128, -0.5),
        ("INT128", 1, -(2**40), 0.5 - 2**39),
        ("UINT32", 2**32 - 1, 0, 2**31 - 0.5),
        ("UINT128", 3, 0, 1.5),
        ("FLOAT", -0.5, -1, -0.75),
        ("DOUBLE", 1e300, -1e300, 0),
        ("BOOL", "true", "false", 0.5),
        ("DATE", "0001-01-03", "0001-01-01", dt.date(1, 1, 2)),
        *(
            (f"TIMESTAMP{unit}", "1900-01-01 00:00:02", "1900-01-01", dt.datetime(1900, 1, 1, 0, 0, 1))
            for unit in ("", "_NS", "_MS", "_SEC")
        ),
        ("INTERVAL", "1 year", "1 day", dt.timedelta(183)),
    ],
)
def test_every_type_of_y_is_written_back(db, kind, first, second, right):
    create(db, kind, first, second)
    result = fit(db, "T", "R", y="v", output="v", write=True)
    assert stored(db, "n.v") == result.table["v"].to_pylist() == [right, right, None]


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        ("TIMESTAMP_NS", "1900-01-01 00:00:00.000001", "1900-01-01"),
        ("TIMESTAMP_SEC", "1900-01-01 00:00:01", "1900-01-01"),
        ("TIMESTAMP_TZ", "1900-01-01 00:00:01+02", "1899-01-01"),
        ("DATE", "1900-01-02", "1900-01-01"),
        ("INTERVAL", "1 microsecond", "0 days"),
    ],
)
def test_a_fit_between_two_ticks_is_stored_as_it_is_returned(db, kind, first, second):
    create(db, kind, first, second)
    result = fit(db, "T", "R", y="v", write=True, detail=True)
    for name in ("fitted", "fitted_min", "dual", "block"):
        assert from_query(db, f"n.{name} AS f")["f"].to_pylist() == result.table[name].to_pylist()


def test_negative_intervals(db):
    create(db, "INTERVAL", "1 day", "3 days")
    db.execute("MATCH (n:T) SET n.v = interval('0 days') - n.v")
    fit(db, "T", "R", y="v", write=True)
    assert stored(db, "n.fitted") == [dt.timedelta(-2), dt.timedelta(-2), None]


def test_types_that_ladybug_cannot_export(db):
    create(db, "UINT128", 2**128 - 1, 0)
    db.execute("ALTER TABLE T ADD l UINT128[] DEFAULT CAST('[1]' AS UINT128[])")
    table = fit(db, "T", "R", y="y").table
    assert table["v"].to_pylist() == [2**128 - 1, 0, None] and table["l"].to_pylist() == ["[1]"] * 3
    with pytest.raises(iso.InputError, match=r"column 'v'.*AS STRING"):
        from_query(db, "n.v AS v")
    assert from_query(db, "CAST(n.v AS STRING) AS v")["v"].to_pylist() == [str(2**128 - 1), "0", None]
    assert from_query(db, "CAST(CAST(n.id AS UINT128) AS DECIMAL(38, 0)) AS v")["v"].to_pylist() == [1, 2, 3]


def test_an_interval_that_the_export_would_wrap_is_refused(db):
    create(db, "INTERVAL", "400000 years", "1 day")
    for call in (lambda: fit(db, "T", "R", y="v", write=True), lambda: from_query(db, "[n.v] AS v")):
        with pytest.raises(iso.InputError, match="292,000 years"):
            call()


def test_an_interval_beside_a_date_that_python_cannot_hold(db):
    create(db, "DATE", "12000-01-01", "2000-01-01")
    assert from_query(db, "n.v AS v, interval('1 day') AS t")["t"].to_pylist() == [dt.timedelta(1)] * 3


def test_a_blank_key_is_refused(db):
    create(db, "STRING", " ", "b", key="v")
    with pytest.raises(iso.InputError, match="blank or NaN primary key"):
        fit(db, "T", "R", y="y", output="y", write=True)
    assert stored(db, "n.y") == [3, 1]
