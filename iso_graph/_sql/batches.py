"""`batches := k`: the groups are dealt by their hash into k batches, which are gathered and fitted one after another.

The loop is a recursive CTE that yields one row of lists in each turn. DuckDB frees what a turn has gathered when the
next begins, whereas the branches of a UNION ALL would all be kept until the query ends.

Every turn must see the same rows. A view may draw a sample and a stream can be read only once, so a table is first
copied into a materialized CTE, which DuckDB can spill to disk. Local Parquet files are read again instead, and must not
change.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa

from iso_graph._base.errors import InputError, about_part, shown
from iso_graph._columns.notices import check_lookalikes, group_subject
from iso_graph._sql.calls import Call
from iso_graph._sql.picking import column, padded, picked

ROW = "__iso_row"  # a row's number in the whole table, from 0
ARGUMENTS = ("__iso_turn", "__iso_spellings")  # what the loop adds to a call of the UDF


def loop(call: Call, run: str, gather: Callable[[dict[str, str]], str]) -> str:
    """Return a query with a row for each batch: `ARGUMENTS`, and what `gather` selects from the tables it is given.

    Every batch gets all the edges.
    """
    scans, count = {role: call.scan(role) for role in call.tables}, call.batches
    if call.check.blame:
        scans["data"] = f"(SELECT *, row_number() OVER () - 1 AS {ROW} FROM {scans['data']})"
    copied = {role: f"__iso_all_{role}" for role in scans if role != "data" or not call.stamps}
    copies = "".join(f"{name} AS MATERIALIZED (FROM {scans[role]}), " for role, name in copied.items())
    whole = {role: padded(scan) for role, scan in (scans | copied).items()}
    hashed = f"(SELECT *, hash({picked(call.options.by, run)}) AS __iso_hash FROM {whole['data']})"

    first, later = (
        gather(whole | {"data": _batch(hashed, turn, count)}) for turn in ("(SELECT 0 AS __iso_turn)", "__iso_next")
    )
    spellings = ", ".join(_spellings(column(name, run), whole["data"]) for name in call.options.by)
    return (
        f"WITH RECURSIVE {copies}__iso_loop AS ("
        f"SELECT 0 AS __iso_turn, [{spellings}] AS __iso_spellings, * FROM ({first}) UNION ALL ("
        f"WITH __iso_next AS (SELECT __iso_turn + 1 AS __iso_turn FROM __iso_loop WHERE __iso_turn + 1 < {count}) "
        f"SELECT __iso_turn, NULL, __iso_lists.* FROM ({later}) __iso_lists CROSS JOIN __iso_next)) FROM __iso_loop"
    )


def _batch(hashed: str, turn: str, count: int) -> str:
    """Return a subquery for the rows of one turn, which are those in one of `count` ranges of hashes.

    IS TRUE keeps the condition a filter, where DuckDB would make it a slower join.
    """
    least, most = (f"({k} * {2**64}::HUGEINT) // {count}" for k in ("__iso_turn", "(__iso_turn + 1)"))
    return (
        f"(SELECT __iso_hashed.* EXCLUDE (__iso_hash) FROM {hashed} __iso_hashed, "
        f"(SELECT ({least})::UBIGINT AS __iso_least, ({most} - 1)::UBIGINT AS __iso_most FROM {turn}) "
        "WHERE (__iso_hash BETWEEN __iso_least AND __iso_most) IS TRUE)"
    )


def _spellings(group: str, table: str) -> str:
    """Return a subquery that lists the distinct texts in a group column, as bytes, which have no collation.

    Groups that look alike may fall in different batches, so the first batch looks over them all.
    """
    is_text = "typeof(__iso_g) = 'VARCHAR' OR starts_with(typeof(__iso_g), 'ENUM')"
    texts = f"SELECT DISTINCT CASE WHEN {is_text} THEN encode(__iso_g::VARCHAR) END AS __iso_text"
    return f"(SELECT list(__iso_text) FROM ({texts} FROM (SELECT {group} AS __iso_g FROM {table})))"


def stamps_of(paths: Sequence[str]) -> dict[str, list[int]]:
    """Return each file's inode, size and time of change, by path, to tell later whether it has changed."""
    stamps = {}
    for path in paths:
        with contextlib.suppress(OSError):
            status = os.stat(path)
            stamps[path] = [status.st_ino, status.st_size, status.st_mtime_ns]
    return stamps


@contextlib.contextmanager
def one_batch(call: Call, turn: pa.Scalar, spellings: pa.Scalar) -> Iterator[None]:
    """Wrap the fit of one batch in the UDF, so that its warnings name the batch.

    It first refuses files that have changed, and reports groups that look alike. `turn` and `spellings` are the batch's
    values of `ARGUMENTS`.
    """
    now = stamps_of(list(call.stamps))
    for path, stamp in call.stamps.items():
        if now.get(path) != stamp:
            raise InputError(f"{shown(path)} has changed since the query was bound. Make the query again")
    for name, texts in zip(call.options.by, spellings.as_py() or (), strict=False):
        check_lookalikes(pa.array(texts or (), pa.large_string()), group_subject(name))
    with about_part(f"batch {turn.as_py() + 1} of {call.batches}"):
        yield
