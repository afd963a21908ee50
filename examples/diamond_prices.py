"""Predicts held-out diamond prices, beside scikit-learn's gradient boosting with the same monotone constraints."""

from pathlib import Path

import polars as pl
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_absolute_error

import iso_graph as iso

GRADES = {
    "cut": ["Fair", "Good", "Very Good", "Premium", "Ideal"],
    "color": ["J", "I", "H", "G", "F", "E", "D"],
    "clarity": ["I1", "SI2", "SI1", "VS2", "VS1", "VVS2", "VVS1", "IF"],
}
FEATURES = ["carat", *GRADES]

diamonds = pl.read_parquet(Path(__file__).parent / "data" / "diamonds.parquet")
diamonds = diamonds.with_columns(pl.col(name).cast(pl.Enum(grades)) for name, grades in GRADES.items())
diamonds = diamonds.sample(fraction=1, shuffle=True, seed=0)
held_out, train = diamonds[: len(diamonds) // 5], diamonds[len(diamonds) // 5 :]

predictions = {"iso-graph": iso.fit(train, y="price", x=FEATURES).predict(held_out)["fitted"].to_numpy()}

ranks = pl.col(FEATURES).to_physical()
for loss in ("absolute_error", "squared_error", "gamma"):
    boosting = HistGradientBoostingRegressor(loss=loss, monotonic_cst=[1] * 4, max_iter=500, random_state=0)
    boosting.fit(train.select(ranks), train["price"])
    predictions[f"gradient boosting, {loss}"] = boosting.predict(held_out.select(ranks))

print(f"Mean absolute error on {len(held_out):,} held-out diamonds")
for name, predicted in predictions.items():
    print(f"  {name:36} ${mean_absolute_error(held_out['price'], predicted):.2f}")
