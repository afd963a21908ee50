"""Draws a classifier's reliability diagram with a confidence band, in reliability.png.

The classifier says from its weight whether a diamond costs over $5,000. If its scores were right, the event would
happen at each score just as often as the score says, and the diagonal would lie within the band.
"""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from sklearn.linear_model import LogisticRegression

import iso_graph as iso

diamonds = pq.read_table(Path(__file__).parent / "data" / "diamonds.parquet")
carat, dear = diamonds["carat"].to_numpy()[:, None], diamonds["price"].to_numpy() > 5000
trains = np.random.default_rng(0).random(len(dear)) < 0.5
score = LogisticRegression().fit(carat[trains], dear[trains]).predict_proba(carat[~trains])[:, 1]

fit = iso.fit({"score": score, "dear": dear[~trains]}, y="dear", x="score", loss="squared", confidence=0.95)
is_off = (score < fit.table["fitted_low"].to_numpy()) | (score > fit.table["fitted_high"].to_numpy())
print(f"The score is outside the band for {is_off.mean():.0%} of the held-out diamonds")

figure = fit.plot(method="centred")
figure.axes[0].plot([0, 1], [0, 1], ":", color="grey")
figure.axes[0].set(xlabel="the classifier's score", ylabel="share that cost over $5,000")
figure.savefig("reliability.png", dpi=90)
