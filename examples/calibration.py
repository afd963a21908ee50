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

# A reliability diagram shows how often the event happened at each forecast. The monotone mean finds the forecasts that
# belong together, and each such pool is one dot. Lines between the dots would mislead: the price jumps at one carat,
# so few calibrated forecasts are near a half, and a pool there may hold only a handful of diamonds.
figure = Figure(figsize=(9, 3.6), layout="constrained")
for axes, clarity in zip(figure.subplots(1, 3, sharey=True), ["SI2", "VS2", "VVS2"], strict=True):
    axes.plot([0, 1], [0, 1], ":", color="grey")
    for column, label in (("score", "classifier"), ("chance", "calibrated")):
        query = f"""
            SELECT avg({column}), fitted, count(*)
            FROM iso_fit('calibrated', y := 'dear', x := '{column}', by := 'clarity', loss := 'squared')
            WHERE clarity = ? GROUP BY fitted ORDER BY fitted"""
        forecast, share, count = np.array(con.execute(query, [clarity]).fetchall()).T
        axes.scatter(forecast, share, s=np.minimum(count, 300), alpha=0.6, lw=0, label=label)
    axes.set(title=f"clarity {clarity}", xlabel="forecast probability")
figure.axes[0].set(ylabel="share that cost over $5,000")
figure.axes[0].legend(markerscale=0.6)
figure.supxlabel("A dot's area is its number of diamonds, up to 300.", fontsize=8, color="#555555")
figure.savefig("calibration.png", dpi=90)
