"""The SQL functions, on many small groups."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import duckdb

import iso_graph as iso
from benchmarks.measure import Line, agree, memory, race, run, slower, within
from benchmarks.workloads import groups_sql

_OPTIONS = "y := 'y', x := 'x', by := 'g', weight := 'w'"


def groups(seed: int) -> Iterator[Line]:
    """10M rows in 100,000 groups, beside DuckDB's windowed median"""
    con = duckdb.connect()
    con.execute("SET enable_progress_bar = false")
    iso.register(con)
    con.execute(f"CREATE TABLE t AS {groups_sql(10_000_000, 100_000)}")

    def create(query: str) -> None:
        con.execute(f"CREATE OR REPLACE TABLE result AS {query}")

    window = partial(create, "SELECT *, median(y) OVER (PARTITION BY g) FROM t")
    in_sql = partial(create, f"FROM iso_fit('t', {_OPTIONS})")
    peak = memory(in_sql)[0]
    (theirs, ours), _ = race(window, in_sql)
    yield within(slower("CREATE TABLE AS FROM iso_fit(...)", ours, "median OVER", theirs, 1.4, peak), 2.5e9)
    ((sql_loss,),) = con.sql("SELECT sum(w * abs(y - fitted)) FROM result").fetchall()
    fit = partial(iso.fit, con.table("t").to_arrow_table(), y="y", x="x", by="g", weight="w")
    (ours, theirs), (loss, _) = race(lambda: fit().loss, window)
    agree(loss, sql_loss)
    yield slower("iso.fit on Arrow", ours, "median OVER", theirs, 1.5, memory(fit)[0])
    for name, target in (("median", 2.5), ("mean", None)):
        queries = (f"SELECT g, {aggregate} FROM t GROUP BY g" for aggregate in (f"iso_{name}(x, y)", "median(y)"))
        (ours, theirs), _ = race(*(partial(create, query) for query in queries))
        yield slower(f"iso_{name}, GROUP BY", ours, "median, GROUP BY", theirs, target)


def csv(seed: int) -> Iterator[Line]:
    """A CSV file of 1M rows in 10,000 groups"""
    con = duckdb.connect()
    iso.register(con)
    with tempfile.TemporaryDirectory() as folder:
        con.execute(f"COPY ({groups_sql(1_000_000, 10_000)}) TO '{folder}/in.csv'")

        def fit(source: str) -> float:
            con.execute(f"CREATE OR REPLACE TABLE result AS FROM iso_fit('{source}', {_OPTIONS})")
            return con.sql("SELECT sum(w * abs(y - fitted)) FROM result").fetchall()[0][0]

        def read_first() -> float:
            con.execute(f"CREATE OR REPLACE TABLE t AS FROM read_csv('{folder}/in.csv')")
            return fit("t")

        (ours, theirs), losses = race(partial(fit, f"{folder}/in.csv"), read_first, rounds=7)
    agree(*losses)
    yield slower("iso_fit on the file", ours, "read_csv, then iso_fit", theirs, 1.2)


def batches(seed: int) -> Iterator[Line]:
    """30M rows in 300,000 groups, Parquet to Parquet, each in a process of its own"""
    duckdb.execute("SET enable_progress_bar = false")
    with tempfile.TemporaryDirectory() as folder:
        duckdb.execute(f"COPY ({groups_sql(30_000_000, 300_000)}) TO '{folder}/in.parquet'")

        def fit(count: int) -> float:
            query = f"FROM iso_fit('{folder}/in.parquet', {_OPTIONS}, batches := {count})"
            return run([sys.executable, "-m", "iso_graph", "sql", f"COPY ({query}) TO '{folder}/{count}.parquet'"])

        (ours, theirs), (peak, their_peak) = race(partial(fit, 16), partial(fit, 1), warm=False)
        totals = "SELECT count(*), fsum(w * abs(y - fitted)) FROM read_parquet(?)"
        found = [duckdb.execute(totals, [f"{folder}/{count}.parquet"]).fetchall()[0] for count in (1, 16)]
        for pair in zip(*found, strict=True):
            agree(*pair)
        yield within(Line("one call", theirs, peak=their_peak), 3.5e9)
        yield within(slower("batches := 16", ours, "one call", theirs, 1.3, peak), 1.5e9)
