"""A counter that starts again is monotone only within each run, so the runs are the groups."""

import polars as pl

import iso_graph as iso

counter = pl.DataFrame({"minute": range(8), "total": [100, 110, 108, 130, 2, 12, 22, 32]})
print(iso.fit(counter, y="total", x="minute"), end="\n\n")

restarts = (pl.col("total") < pl.col("total").shift() / 2).fill_null(False)
fit = iso.fit(counter.with_columns(run=restarts.cum_sum()), y="total", x="minute", by="run", at_least="total")
print("by run, and only ever raised:", fit.table["fitted"].to_pylist())
