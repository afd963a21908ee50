"""Calibrates a classifier's scores per segment in SQL, and draws reliability diagrams in calibration.png.

The classifier says whether a diamond costs over $5,000. It knows nothing of clarity, so its scores are too high for
some grades and too low for others.
"""

from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression

import iso_graph as iso

con = duckdb.connect()
iso.register(con)
diamonds = con.read_parquet(str(Path(__file__).parent / "data" / "diamonds.parquet")).to_arrow_table()
size, dear = np.log(diamonds["carat"].to_numpy())[:, None], diamonds["price"].to_numpy() > 5000
part = np.random.default_rng(0).choice(["train", "calibrate", "test"], len(dear))
score = LogisticRegression().fit(size[part == "train"], dear[part == "train"]).predict_proba(size)[:, 1]
con.register("scored", pa.table({"clarity": diamonds["clarity"], "part": part, "score": score, "dear": dear}))

con.execute("""
    CREATE TABLE calibrated AS
    WITH known AS (FROM scored WHERE part = 'calibrate'), fresh AS (FROM scored WHERE part = 'test')
    FROM iso_predict('known', 'fresh', y := 'dear', x := 'score', by := 'clarity',
        loss := 'squared', output := 'chance')
""")
((before, after),) = con.sql(
    "SELECT avg((dear::INT - score) ** 2), avg((dear::INT - chance) ** 2) FROM calibrated"
).fetchall()
print(f"Brier score on held-out diamonds: {before:.4f} before, {after:.4f} after")

# A reliability diagram shows how often the event happened at each forecast. The monotone mean gives that without bins.
figure = Figure(figsize=(9, 3.4), layout="constrained")
for axes, clarity in zip(figure.subplots(1, 3, sharey=True), ["SI2", "VS2", "VVS2"], strict=True):
    axes.plot([0, 1], [0, 1], ":", color="grey")
    for column, label in (("score", "classifier"), ("chance", "calibrated")):
        query = f"SELECT unnest(iso_mean({column}, dear), recursive := true) FROM calibrated WHERE clarity = ?"
        axes.plot(*zip(*con.execute(query, [clarity]).fetchall(), strict=True), label=label)
    axes.set(title=f"clarity {clarity}", xlabel="forecast probability")
figure.axes[0].set(ylabel="share that cost over $5,000")
figure.axes[0].legend(frameon=False)
figure.savefig("calibration.png", dpi=90)
