"""What differs between the versions of DuckDB that we support. `jit.py` asks numba itself what it has."""

import re
from typing import Any

import duckdb

DUCKDB = tuple(map(int, re.findall(r"\d+", duckdb.__version__)[:3]))
MISSING_TYPES = () if DUCKDB >= (2,) else ("TIMESTAMPTZ_NS",)


def arrow_reader(relation: Any, rows: int) -> Any:
    """A DuckDB relation in batches. The method was renamed in 1.5."""
    return (getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader)(rows)
