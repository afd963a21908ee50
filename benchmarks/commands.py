"""The command `iso-graph`, as a process."""

import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import duckdb

from benchmarks.measure import Line, agree, race, run, slower, within
from benchmarks.workloads import groups_sql

_FIT = [str(Path(sys.executable).with_name("iso-graph")), "fit"]


def startup(seed: int) -> Iterator[Line]:
    """A small file, beside importing duckdb, pyarrow and numba"""
    imports = partial(run, [sys.executable, "-c", "import duckdb, pyarrow, numba"])
    with tempfile.TemporaryDirectory() as folder:
        duckdb.execute(f"COPY (SELECT *, g AS id FROM ({groups_sql(200, 20)})) TO '{folder}/rows.csv'")
        duckdb.execute(
            f"COPY (SELECT i lower, i + j upper FROM range(20) a(i), range(2, 4) b(j)) TO '{folder}/edges.csv'"
        )
        for name, order in (("one x", ["--x", "x"]), ("edges", ["--node", "id", "--edges", f"{folder}/edges.csv"])):
            command = [*_FIT, f"{folder}/rows.csv", "--y", "y", *order]
            (ours, theirs), (peak, _) = race(partial(run, command), imports, rounds=7)
            yield slower(f"{name}, warm", ours, "the imports", theirs, 3, peak)

            def first_run(command: list[str] = command) -> float:
                return run(command, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

            (ours, theirs), (peak, _) = race(first_run, imports, warm=False)
            yield slower(f"{name}, very first run", ours, "the imports", theirs, 25, peak)


def batched(seed: int) -> Iterator[Line]:
    """Parquet to Parquet with --memory-limit 2GB"""
    duckdb.execute("SET enable_progress_bar = false")
    with tempfile.TemporaryDirectory() as folder:

        def fit(rows: int, rounds: int) -> tuple[float, float]:
            duckdb.execute(f"COPY ({groups_sql(rows, rows // 100)}) TO '{folder}/in.parquet'")
            options = ["--y", "y", "--x", "x", "--by", "g", "--weight", "w", "--memory-limit", "2GB"]
            command = [*_FIT, f"{folder}/in.parquet", *options, "--out", f"{folder}/out.parquet"]
            (seconds,), (peak,) = race(partial(run, command), rounds=rounds, warm=False)
            ((loss, count),) = duckdb.execute(
                f"SELECT fsum(w * abs(y - fitted)), count(*) FROM '{folder}/out.parquet'"
            ).fetchall()
            query = f"SELECT decode(value) FROM parquet_kv_metadata('{folder}/out.parquet') WHERE key = 'iso_graph'"
            record = json.loads(duckdb.execute(query).fetchall()[0][0])
            agree(loss, record["loss"], record["loss"] - record["gap"])
            agree(count, rows)
            return seconds, peak

        small, _ = fit(10_000_000, 3)
        large, peak = fit(100_000_000, 2)
        yield within(slower("100M rows in 1M groups", large, "10M rows in 100,000", small, 13, peak), 3e9)
