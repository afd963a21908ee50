"""Monotone quantiles of time in the air against distance, per airport. Writes flight_times.png."""

from pathlib import Path

import iso_graph as iso

FLIGHTS = Path(__file__).parent / "data" / "flights.parquet"

fit = iso.fit(FLIGHTS, y="air_time", x="distance", by="origin", quantile=[0.1, 0.5, 0.9])
print(fit)
print("proved optimal:", fit.verify())
print(fit.predict({"origin": ["JFK"], "distance": [1500]}).to_pylist())
fit.plot().savefig("flight_times.png", dpi=90)
