"""Default rates that rise strictly with the grade, and are never under 0.03%. The loans are made up."""

import numpy as np
import polars as pl

import iso_graph as iso

grades = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
loans = np.array([400, 900, 1500, 1200, 300, 150, 40])
defaults = np.random.default_rng(1).binomial(loans, [0.0001, 0.0004, 0.001, 0.002, 0.01, 0.04, 0.2])
book = pl.DataFrame({"grade": grades, "loans": loans, "rate": defaults / loans})

fit = iso.fit(
    book,
    y="rate",
    x="grade",
    levels={"grade": grades},
    weight="loans",
    detail=True,
    at_least=0.0003,
    at_most=1,
    min_step=0.0001,
)
print(pl.DataFrame(fit).select("grade", "rate", "fitted", held_by_the_floor=pl.col("bound_dual") > 0))
print("proved optimal:", fit.verify())
