"""Events whose clocks sometimes jump: find the bad timestamps of each device, and repair them. The log is made up."""

from typing import Any

import numpy as np
import polars as pl

import iso_graph as iso

rng = np.random.default_rng(0)
seconds = rng.integers(1, 60, (20, 500)).cumsum(axis=1)
seconds[rng.choice(20, 12, replace=False), rng.integers(10, 490, 12)] += rng.choice([-86_400, 86_400], 12)
log = pl.DataFrame({"device": np.repeat(range(20), 500), "seq": np.tile(range(500), 20), "at": seconds.ravel()})
log = log.with_columns(at=pl.datetime(2024, 5, 1, time_zone="Europe/Paris") + pl.duration(seconds="at"))

rule: dict[str, Any] = {"y": "at", "x": "seq", "by": "device", "min_step": "1 s"}
blamed = pl.DataFrame(iso.violations(log, blame=True, **rule))
print(f"{len(iso.violations(log, **rule)):,} violations, with {len(blamed)} rows to blame", blamed.head(), sep="\n")
repaired = iso.fit(log, output="at", **rule).table
print("violations after the repair:", len(iso.violations(repaired, **rule)))
