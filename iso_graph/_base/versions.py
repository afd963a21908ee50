"""What differs between the versions of DuckDB that we support. For numba's, see `compiler/compiled.py`."""

import re
from typing import Any

import duckdb

from iso_graph._base.errors import InputError

DUCKDB = tuple(map(int, re.findall(r"\d+", duckdb.__version__)[:3]))
BOOLEANS = "[false, true, false]"  # SQL to send to Python beside values that may hold booleans
MISSING_TYPES = () if DUCKDB >= (2,) else ("TIMESTAMPTZ_NS",)  # the types that this DuckDB lacks


def arrow_reader(relation: Any, rows: int) -> Any:
    """Return a reader of a DuckDB relation, `rows` at a time. DuckDB renamed the method in 1.5."""
    return (getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader)(rows)


def has_own_rows(relation: Any) -> bool:
    """Return whether the relation of a statement holds its result, and not just a count of rows or a sign of success.

    Before version 2, DuckDB gives no relation for those.
    """
    return getattr(relation, "_return_type", "query_result") == "query_result"


def require_sound_booleans(received: list[bool]) -> None:
    """Raise InputError unless the list `BOOLEANS` has arrived from DuckDB unchanged, as `received`.

    DuckDB 1.4 can garble a boolean inside a list or a struct.
    """
    if list(map(bool, received)) != [False, True, False]:
        raise InputError(
            f"DuckDB {duckdb.__version__} garbles booleans under arrow_lossless_conversion. "
            "SET arrow_lossless_conversion = false, or upgrade DuckDB"
        )
