"""Every type in every role, on every surface: the order and the groups are DuckDB's own, or there is an InputError."""

from datetime import UTC, date, datetime
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.inputs.typed import ARROW, DUCKDB, MOMENTS, NEWER, NUMBERS, ORDERED, SINGLE

import iso_graph as iso
import iso_graph.integrations.polars
from iso_graph._base import types

ROLES = {
    "y": {"y": "v", "x": "i"},
    "weight": {"y": "y", "x": "same", "weight": "v"},
    "x": {"y": "y", "x": "v"},
    "id": {"y": "y", "node": "v", "edges": "e"},
    "group": {"y": "y", "x": "same", "by": "v"},
    "passed": {"y": "y", "x": "i"},
}
TIMES = [*MOMENTS, "DATE", "INTERVAL"]
FINITE = {"DATE": ("9999-01-01", "0001-01-01", "2024-01-01"), "INTERVAL": ("3000000 hours", "-1 day", "30 days")}
ACCEPTED = {"y": NUMBERS + TIMES, "weight": NUMBERS, "x": ORDERED, "id": SINGLE, "group": SINGLE, "passed": DUCKDB}
Y = [1, 40, 7, 1, 40]
pytestmark = pytest.mark.filterwarnings("ignore:.*only 0 and 1")


def fill(con, kind, role):
    """The table t has the three values, and two of them again. The edges put the second under the first."""
    values = [value.lstrip("-") if role == "weight" else value for value in DUCKDB[kind]]
    values = FINITE.get(kind, values) if role == "y" else values
    rows = ", ".join(f"({k}, 0, {y}, $v{k % 3}::VARCHAR::{kind})" for k, y in enumerate(Y))
    con.execute(
        f"CREATE OR REPLACE TABLE t AS FROM (VALUES {rows}) v(i, same, y, v)",
        {f"v{k}": value for k, value in enumerate(values)},
    )
    con.execute(
        "CREATE OR REPLACE TABLE e AS SELECT a.v lower, b.v upper FROM t a, t b WHERE a.i IN (1, 2) AND b.i = 0"
    )


def options_for(role, kind):
    """The least fit of times takes only their own values, so DuckDB's order is enough to know it."""
    return ROLES[role] | ({"solution": "min"} if role == "y" and kind in TIMES else {})


def assert_least_fit(con, result):
    """That fit is the greatest, over earlier rows, of the least lower median of a stretch that holds the row."""
    medians = """SELECT a.i AS first, b.i AS last, list_sort(list(t.v))[(count(*) + 1) // 2] AS m
        FROM t a, t b, t WHERE t.i BETWEEN a.i AND b.i GROUP BY ALL"""
    least = f"SELECT i, min(m) AS m FROM t, ({medians}) WHERE i BETWEEN first AND last GROUP BY i, first"
    right = con.sql(f"SELECT max(m) FROM ({least}) GROUP BY i ORDER BY i")
    found = con.sql(f"SELECT fitted FROM {result} ORDER BY i")
    assert found.types == right.types
    assert con.sql('SELECT bool_and(#1 = #2) FROM found POSITIONAL JOIN "right"').fetchall() == [(True,)]


def expected(con, role):
    """The same fit, on the ranks and the numbers that DuckDB itself gives the values."""
    stand_in = "v::DOUBLE" if role in ("y", "weight") else "0" if role == "passed" else "dense_rank() OVER (ORDER BY v)"
    table = con.sql(f"SELECT i, same, y, {stand_in} AS v FROM t ORDER BY i").to_arrow_table()
    v = table["v"].to_pylist()
    edges = {"edges": {"lower": v[1:3], "upper": [v[0]] * 2}} if role == "id" else {}
    return iso.fit(table, **{**ROLES[role], **edges}).table["fitted"].to_pylist()


def sql_arguments(options):
    return ", ".join(f"{name} := '{value}'" for name, value in options.items())


def flags(options):
    return [part for name, value in options.items() for part in (f"--{name}", value)]


def in_python(con, options):
    fit = iso.fit("t", con=con, **options)
    assert fit.verify()
    con.register("arrow", fit.table)
    return "arrow"


def in_sql(con, options):
    try:
        con.execute(f"CREATE OR REPLACE TABLE result AS FROM iso_fit('t', {sql_arguments(options)})")
    except duckdb.InvalidInputException as error:
        assert "InputError" in str(error)
        raise iso.InputError(str(error)) from None
    return "result"


def output(options):
    """A table where the column only passes through; elsewhere Arrow, which is much quicker to write."""
    return {"out": "out.duckdb", "into": "result"} if options == ROLES["passed"] else {"out": "out.arrow"}


def in_batches(con, options):
    iso.fit_batched("t", **output(options), replace=True, memory_limit="100MB", con=con, **options)
    return read_back(con, options)


def read_back(con, options):
    if "into" not in output(options):
        con.register("arrow", pa.ipc.open_file(Path("out.arrow").read_bytes()).read_all())
        return "arrow"
    con.execute("ATTACH 'out.duckdb' AS o (READ_ONLY); CREATE OR REPLACE TABLE result AS FROM o.result; DETACH o")
    return "result"


def slow_but_for(kinds, *quick):
    assert set(quick) <= set(kinds)
    return [pytest.param(kind, marks=() if kind in quick else pytest.mark.slow) for kind in kinds]


@pytest.fixture(scope="module")
def database():
    with duckdb.connect() as con:
        iso.register(con)
        yield con


@pytest.mark.parametrize("kind", slow_but_for(DUCKDB, "DATE", "VARCHAR"))
def test_duckdb_types(database, here, cli, kind):
    def by_command(con, options):
        if role in ("y", "weight", "x"):  # the other roles find their rows there
            (here / "in.duckdb").unlink(missing_ok=True)
            con.execute("ATTACH 'in.duckdb' AS i; CREATE TABLE i.t AS FROM t; CREATE TABLE i.e AS FROM e; DETACH i")
        run = cli("fit", "t", "--database", "in.duckdb", *flags(options | output(options)), "--replace")
        if run.status:
            assert run.status == 2
            raise iso.InputError(run.err)
        return read_back(con, options)

    con = database
    for role in ROLES:
        options = options_for(role, kind)
        fill(con, kind, role)
        for surface in (in_python, in_sql, in_batches, by_command):
            if kind not in ACCEPTED[role]:
                with pytest.raises(iso.InputError, match=r"must hold|no order|holds text|cannot be compared"):
                    surface(con, options)
                continue
            result = surface(con, options)
            if "solution" in options:
                assert_least_fit(con, result)
            else:
                found = con.sql(f"SELECT fitted FROM {result} ORDER BY i").fetchall()
                assert [value for (value,) in found] == expected(con, role), (role, surface)
            # In Arrow an ENUM is a dictionary, and a UUID text: the name of the type is in the field's metadata.
            renamed = result == "arrow" and kind.startswith(("ENUM", "UUID", "HUGEINT", "JSON", "MAP"))
            assert renamed or con.table(result).types[3] == con.table("t").types[3], (role, surface)
            same = f"SELECT bool_and(a.v::{kind} IS NOT DISTINCT FROM b.v) FROM {result} a JOIN t b USING (i)"
            assert con.sql(same).fetchall() == [(True,)], (role, surface)


@pytest.mark.parametrize(
    "kind", sorted({*ORDERED, "VARCHAR", "BLOB", "UUID"} - {"UHUGEINT", "TIMETZ", "INTERVAL", *NEWER})
)
def test_duckdb_types_in_polars(database, kind):
    """Polars is handed DuckDB's export, so only the types that it keeps whole are compared."""
    for role in ROLES:
        options = options_for(role, kind)
        fill(database, kind, role)
        if kind not in ACCEPTED[role]:
            continue
        frame, edges = database.table("t").pl(), {"edges": database.table("e").pl()} if role == "id" else {}
        if kind.startswith("ENUM"):
            frame = frame.cast({"v": pl.Enum(list("cab"))})
        rest = {name: value for name, value in options.items() if name != "y"}
        found = frame.with_columns(pl.col(options["y"]).iso.fit(**{**rest, **edges}))
        assert found.drop("fitted").equals(frame), role
        if "solution" in options:
            assert found["fitted"].dtype == frame["v"].dtype
            assert found["fitted"].equals(pl.DataFrame(iso.fit(frame, **options))["fitted"])
        else:
            assert found["fitted"].to_list() == expected(database, role), role


@pytest.mark.parametrize("name", slow_but_for(ARROW, *list(ARROW)[:3]))
def test_arrow_types(here, cli, name):
    values, roles = ARROW[name]
    if isinstance(values, pa.RunEndEncodedArray):
        column = pa.chunked_array([values, values[:2]])
    else:
        column = pa.concat_arrays([values, values[:2]])
    table = pa.table({"i": range(5), "same": [0] * 5, "y": Y, "v": column})
    values = values.dictionary_decode() if name == "cut" else values
    edges = pa.table({"lower": values[1:], "upper": pa.chunked_array([values[:1]] * 2)})
    for path, content in (("t.arrow", table), ("e", edges)):
        with pa.ipc.new_file(path, content.schema) as writer:
            writer.write_table(content)

    def written():
        return pa.ipc.open_file(pa.BufferReader((here / "out.arrow").read_bytes())).read_all()

    def in_memory(options):
        fit = iso.fit(table, **options)
        return fit.verify() and fit.table

    def batched(options):
        iso.fit_batched(table, "out.arrow", memory_limit="100MB", **options)
        return written()

    def by_command(options):
        if (run := cli("fit", "t.arrow", *flags(options), "--out", "out.arrow")).status:
            raise iso.InputError(run.err)
        return written()

    plain = table.set_column(3, "v", [[3, 1, 2, 3, 1]])
    for role in ("y", "x", "id", "group", "passed"):
        options = ROLES[role]
        for surface in (in_memory, batched, by_command)[: 2 if name == "cut" else 3]:  # no file holds that one
            if role != "passed" and role.replace("group", "id") not in roles.split():
                with pytest.raises(iso.InputError, match=r"must hold|no order|holds text|with months"):
                    surface(options)
                continue
            found = surface(options)
            if role == "y" and pa.types.is_temporal(column.type):  # the greatest fit of 3, 1, 2, 3, 1 is 2, 2, 2, 3, 3
                assert surface(options | {"solution": "max"})["fitted"].combine_chunks() == values.take([2, 2, 2, 0, 0])
                continue
            stand_in = plain.set_column(3, "v", [[float(v) for v in column.to_pylist()]]) if role == "y" else plain
            right = iso.fit(
                stand_in, **{**options, **({"edges": {"lower": [1, 2], "upper": [3, 3]}} if role == "id" else {})}
            )
            assert found["fitted"] == right.table["fitted"], role
            assert found["v"] == table["v"] or (name == "cut" and found["v"].to_pylist() == table["v"].to_pylist())


@pytest.mark.parametrize(
    ("values", "kind"),
    [([2**100, 1, 5], pl.Int128), ([2**100, 1, 5], pl.UInt128), ([9, 1, 5], pl.Duration), ([9, 1, 5], pl.Time)],
)
def test_types_that_only_polars_has(values, kind):
    frame = pl.DataFrame({"v": pl.Series(values).cast(kind) if kind.is_temporal() else pl.Series(values, dtype=kind)})
    frame = frame.with_columns(y=pl.Series([4, 1, 6]))
    assert frame.select(pl.col("y").iso.fit(x="v"))["fitted"].to_list() == [5, 1, 5]
    for source in (frame, frame.lazy()):
        assert iso.fit(source, y="y", x="v").table["fitted"].to_pylist() == [5, 1, 5]


def test_what_arrow_cannot_hold_is_refused(con):
    for series, advice in (
        (pl.Series([2**127 - 1], dtype=pl.Int128), "Cast it to text"),
        (pl.Series([object()]), "drop it"),
    ):
        frame = pl.DataFrame({"x": [1], "v": series})
        with pytest.raises(iso.InputError, match=f"'v'.*{advice}"):
            iso.fit(frame, y="x", x="x")
        assert iso.fit(frame.cast({"v": pl.String}) if "text" in advice else frame.drop("v"), y="x", x="x").loss == 0
    without_arrow_type = "1::VARIANT" if NEWER else "make_type('int')"
    with pytest.raises(iso.InputError, match="cannot leave DuckDB"):
        iso.fit(con.sql(f"SELECT 1 x, {without_arrow_type} v"), y="x", x="x")
    with pytest.raises((iso.InputError, duckdb.Error, OSError), match="Write them as days"):
        iso.fit(con.sql("SELECT 1 x, [INTERVAL 3000000 HOURS] v"), y="x", x="x")


def test_small_unsigned_hugeints_stay_decimals(con):
    assert iso.fit(con.sql("SELECT 7::UHUGEINT x"), y="x", x="x").table["x"].to_pylist() == [7]


def test_the_table_of_types_knows_all_of_duckdbs(con):
    known = {types.family_in_duckdb(str(kind)).name for kind in con.sql("FROM test_all_types()").types}
    assert "unknown" not in known and all(len(family.uses.split()) == len(types.ROLES) for family in types.FAMILIES)


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ([0.5, np.uint64(2**63)], [0.5, 2.0**63]),
        ([np.float16(0.5), 3], [0.5, 3.0]),
        ([date(2024, 1, 1), datetime(2024, 1, 1, 12)], [datetime(2024, 1, 1), datetime(2024, 1, 1, 12)]),
        ([pd.Timestamp(1), pd.Timestamp(2)], [pd.Timestamp(1), pd.Timestamp(2)]),
    ],
)
def test_python_objects_keep_their_values(given, kept, as_frame):
    data = {"x": pd.Series(given, dtype=object) if as_frame else given, "y": [1, 3]}
    fit = iso.fit(pd.DataFrame(data) if as_frame else data, y="y", x="x")
    assert fit.table["x"].to_pylist() == kept and fit.table["fitted"].to_pylist() == [1, 3]
    assert fit.to_pandas()["x"].tolist() == kept


def test_times_with_and_without_a_zone_do_not_share_a_column():
    data = {"x": [datetime(2024, 1, 1), datetime(2024, 1, 1, tzinfo=UTC)], "y": [1, 3]}
    for table in (data, pd.DataFrame(data)):
        with pytest.raises(iso.InputError, match="'x' holds values of several types"):
            iso.fit(table, y="y", x="x")
