"""A price ladder: each half carat must cost at least $1,500 more than the last, from an advertised entry price."""

from pathlib import Path

import polars as pl

import iso_graph as iso

stones = pl.read_parquet(Path(__file__).parent / "data" / "diamonds.parquet").filter(pl.col("carat") < 4)
stones = stones.with_columns(size=(pl.col("carat") * 2).floor() / 2)
stones = stones.with_columns(advertised=pl.when(pl.col("size") == 0).then(799))

fit = iso.fit(stones, y="price", x="size", min_step=1500, at_least="advertised", at_most="advertised")
print(pl.DataFrame(fit).group_by("size").agg(median=pl.median("price"), ladder=pl.first("fitted")).sort("size"))
for step in fit.flows.to_pylist():
    print(f"from {step['lower']} to {step['upper']} carats the step binds, and a dollar of it costs {step['flow']:g}")
print("proved optimal:", fit.verify())
