"""Cumulative default rates that rise with both the grade and the horizon. Writes default_rates.png.

The loans are made up. The best grades have so few defaults that their raw rates are out of order, or 0.
"""

import numpy as np
import polars as pl

import iso_graph as iso

yearly_risk = {"AAA": 0.0002, "AA": 0.0005, "A": 0.001, "BBB": 0.003, "BB": 0.012, "B": 0.045, "CCC": 0.2}
cohorts = pl.DataFrame(
    [
        (grade, years, 600 // years, 1 - (1 - risk) ** years)
        for grade, risk in yearly_risk.items()
        for years in range(1, 6)
    ],
    schema=["grade", "years", "loans", "risk"],
    orient="row",
)
defaults = np.random.default_rng(0).binomial(cohorts["loans"].to_numpy(), cohorts["risk"].to_numpy())
cohorts = cohorts.with_columns(percent=100 * pl.Series(defaults) / pl.col("loans"))

fit = iso.fit(
    cohorts,
    y="percent",
    x=["years", "grade"],
    levels={"grade": list(yearly_risk)},
    weight="loans",
    loss="squared",
    at_least=0.03,
    at_most=100,
)
for column in ("percent", "fitted"):
    print(column, fit.to_polars().with_columns(pl.col(column).round(2)).pivot("years", index="grade", values=column))
print("proved optimal:", fit.verify())
fit.plot(log=True).savefig("default_rates.png", dpi=90)
