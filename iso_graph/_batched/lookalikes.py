"""Finds groups and ids that look alike, among more of them than memory holds."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import Column
from iso_graph._batched.intake import Intake
from iso_graph._columns.ids import present_ids
from iso_graph._columns.notices import appearance, group_subject, may_look_alike, report_lookalikes
from iso_graph._io.duck import Connection, first_row


def check_all_lookalikes(con: Connection, intake: Intake) -> None:
    """Report the values that look alike in each group column and in the ids, over all the rows and edges."""
    options, edges = intake.options, next(intake.edges(), None)
    per_group = edges is not None and edges.num_columns > 2
    sides = [(group_subject(name), name, [2 + k] if per_group else []) for k, name in enumerate(options.by)]
    for subject, name, ends in sides + ([] if options.node is None else [("the node id", options.node, [0, 1])]):
        kinds = [intake.schema.field(name).type, *(edges[k].type for k in ends if edges is not None)]
        if any(map(may_look_alike, kinds)) and all(may_look_alike(k) or pa.types.is_integer(k) for k in kinds):
            in_edges = (chunk[k] for chunk in intake.edges() for k in ends) if ends else ()
            in_rows = (chunk[name] for chunk in intake.data())
            _check_columns(con, subject, map(present_ids, in_rows) if name == options.node else in_rows, in_edges)


def _check_columns(con: Connection, subject: str, *sources: Iterable[Column]) -> None:
    """Report the distinct values that look alike among all the chunks of `sources`. DuckDB holds the values."""
    con.execute("CREATE OR REPLACE TABLE spellings (value VARCHAR, look VARCHAR)")
    for source in sources:
        for column in source:
            values = pc.unique(column).drop_null().cast(pa.large_string())
            con.register("chunk", pa.Table.from_arrays([values, appearance(values)], ["value", "look"]))
            con.execute("INSERT INTO spellings FROM chunk")
    shared = "SELECT look, count(DISTINCT value) AS n FROM spellings GROUP BY look HAVING n > 1"
    count, look = first_row(con, f"SELECT sum(n), min(look) FROM ({shared})")
    if count:
        example = con.execute("SELECT DISTINCT value FROM spellings WHERE look = ? LIMIT 9", [look]).fetchall()
        report_lookalikes(subject, count, sorted(value for (value,) in example))
    con.execute("DROP TABLE spellings")
