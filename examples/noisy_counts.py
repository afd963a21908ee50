"""A hierarchy of paths: counts of flights, published with noise, in which no part exceeds its whole.

The levels are airport, carrier, route length and month. Noise of the kind that protects privacy breaks that order in
the thin branches, and the fit mends it with the least change. Writes noisy_counts.png, one carrier's routes.
"""

from pathlib import Path

import duckdb
import numpy as np
import polars as pl

import iso_graph as iso

con = duckdb.connect()
con.read_parquet(str(Path(__file__).parent / "data" / "flights.parquet")).create_view("flights")
query = """
    SELECT concat_ws('/', origin, carrier, distance || ' miles', month) AS path, count(*) AS flights,
        coalesce(month::VARCHAR, distance || ' miles', carrier, origin) AS name, month IS NULL AS whole_year
    FROM flights GROUP BY ROLLUP (origin, carrier, distance, month) HAVING origin IS NOT NULL ORDER BY path
"""
counts = pl.DataFrame(con.sql(query))
counts = counts.with_columns(published=pl.col("flights") + np.random.default_rng(0).laplace(0, 30, len(counts)).round())

broken = iso.violations(counts, y="published", node="path", separator="/")
print(f"{len(counts):,} counts, of which {len(broken)} are less than one of their parts")
fit = iso.fit(counts, y="published", node="path", separator="/")
moved = pl.DataFrame(fit).filter(pl.col("fitted") != pl.col("published"))
for column in ("published", "fitted"):
    error = moved.select((pl.col(column) - pl.col("flights")).abs().mean()).item()
    print(f"mean error of the {len(moved)} counts that moved, as {column}: {error:.1f}")
print("proved optimal:", fit.verify())

branch = counts.filter("whole_year", pl.col("path").str.contains("^(EWR|LGA)(/OO|$)"))
iso.fit(branch, y="published", node="path", separator="/").plot(label="name").savefig("noisy_counts.png", dpi=100)
