"""One rent has a zero too many. The monotone mean follows it, and the median does not. Writes rents.png."""

from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

import iso_graph as iso

flats = pl.read_csv(Path(__file__).parent / "data" / "rents.csv").filter(district="centre").sort("size")
median = iso.fit(flats, y="rent", x="size", confidence=0.95)
mean = iso.fit(flats, y="rent", x="size", loss="squared")
_, size, typo = flats.sort("rent").row(-1)
for name, fit in (("median", median), ("mean", mean)):
    print(f"the {name} rent of {size} square metres is {fit.predict(size)['fitted'][0].as_py():,.0f}")

figure = Figure(figsize=(8, 3.6), layout="constrained")
axes = figure.subplots()
median.plot(ax=axes)
axes.plot(flats["size"], mean.fitted, "--", color="C0", label="fitted mean")
axes.annotate(f"one rent typed as {typo:,}", (size, 1750), (size, 1560), ha="center", arrowprops={"arrowstyle": "->"})
axes.set(ylim=(500, 1750), xlabel="size, in square metres")
axes.spines[["top", "right"]].set_visible(False)
axes.legend(loc="lower right", frameon=False)
figure.savefig("rents.png", dpi=100)
