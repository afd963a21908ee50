"""Input files for fits with a certificate."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.certificates import IDS


@pytest.fixture
def files(here):
    rng, n = np.random.default_rng(0), 600
    node, groups = rng.integers(0, 10, n), ["=g", "01", "1", None, *(f"g{k}" for k in range(16))]

    def gaps(values):
        return pa.array(values, mask=rng.random(n) < 0.1)

    data = {
        "g": [groups[k] for k in rng.integers(0, 20, n)],
        "x": gaps(rng.integers(0, 30, n) / 10),
        "cut": rng.choice(["-low", "NA", "high"], n),
        "id": gaps([IDS[k] for k in node]),
        "boss": [IDS[k // 2] if k else None for k in node],
        "path": ["/".join(rng.choice(["-1", "=a", "b"], rng.integers(1, 4))) for _ in range(n)],
        "y": gaps(rng.normal(size=n)),
        "w": rng.integers(0, 4, n),
    }
    ids = [*IDS[:5], "no row", *IDS[5:]]
    pairs = [(ids[k], ids[k + step]) for step in (1, 3) for k in range(len(ids) - step)]
    own = [(*pair, g) for g in groups for pair in pairs if rng.random() < 0.6]
    pq.write_table(pa.table(data), "data.parquet")
    pq.write_table(pa.table(list(zip(*pairs, strict=True)), ["lower", "upper"]), "edges.parquet")
    pq.write_table(pa.table(list(zip(*own, strict=True)), ["lower", "upper", "g"]), "own.parquet")
