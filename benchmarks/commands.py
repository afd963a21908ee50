"""The command `iso-graph`, as a process."""

import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.measure import Line, agree, race, run, slower, within
from benchmarks.workloads import groups_sql

_COMMAND = str(Path(sys.executable).with_name("iso-graph"))


def startup(seed: int) -> Iterator[Line]:
    """A small file, beside importing duckdb, pyarrow and numba"""
    imports = partial(run, [sys.executable, "-c", "import duckdb, pyarrow, numba"])
    run([_COMMAND, "compile"])
    with tempfile.TemporaryDirectory() as folder:
        pairs = "SELECT i lower, i + j upper FROM range(97) a(i), range(2, 4) b(j)"
        duckdb.execute(f"COPY ({pairs}) TO '{folder}/edges.csv'")
        for name, rows, (job, *options) in (
            ("one x", 100, ["fit", "--x", "a"]),
            ("two x", 100, ["fit", "--x", "a", "--x", "b"]),
            ("a parent column", 100, ["fit", "--node", "id", "--parent", "parent"]),
            ("edges", 100, ["fit", "--node", "id", "--edges", f"{folder}/edges.csv"]),
            ("means", 100, ["fit", "--x", "a", "--loss", "squared"]),
            ("a band", 100, ["fit", "--x", "a", "--confidence", "0.95"]),
            ("bins", 100, ["bins", "--x", "a"]),
            ("10,000 rows, two x", 10_000, ["fit", "--x", "a", "--x", "b"]),
            ("300,000 rows, one x", 300_000, ["fit", "--x", "a"]),
        ):
            _write_rows(f"{folder}/rows.csv", rows, seed)
            command = [_COMMAND, job, f"{folder}/rows.csv", "--y", "y", *options]

            def first_run(command: list[str] = command) -> float:
                return run(command, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

            (warm, first, theirs), _ = race(partial(run, command), first_run, imports, rounds=5)
            yield slower(f"{name}, warm", warm, "the imports", theirs, 1.6 if rows == 100 else None)
            yield slower(f"{name}, first run", first, "the imports", theirs, 3 if rows == 100 else None)


def _write_rows(path: str, rows: int, seed: int) -> None:
    """Write a CSV file with columns for each kind of order, and a y that rises with `a` and `b`."""
    (a, b, noise), row = np.random.default_rng(seed).random((3, rows)), np.arange(rows)
    csv.write_csv(pa.table({"id": row, "parent": row // 3, "a": a, "b": b, "y": a + b + noise}), path)


def batched(seed: int) -> Iterator[Line]:
    """Parquet to Parquet with --memory-limit 2GB"""
    duckdb.execute("SET enable_progress_bar = false")
    with tempfile.TemporaryDirectory() as folder:

        def fit(rows: int, rounds: int) -> tuple[float, float]:
            duckdb.execute(f"COPY ({groups_sql(rows, rows // 100)}) TO '{folder}/in.parquet'")
            options = ["--y", "y", "--x", "x", "--by", "g", "--weight", "w", "--memory-limit", "2GB"]
            command = [_COMMAND, "fit", f"{folder}/in.parquet", *options, "--out", f"{folder}/out.parquet"]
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
