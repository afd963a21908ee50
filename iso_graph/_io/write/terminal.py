"""Shows rows on a terminal, with nothing in them that the terminal would obey."""

import contextlib
import io
import shutil

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import is_text, plain
from iso_graph._base.errors import CONTROLS, printable
from iso_graph._io import duck
from iso_graph._io.write.handover import Handover


def show(reader: pa.RecordBatchReader) -> None:
    """Print the rows in DuckDB's box, as wide as the terminal, with control characters escaped."""
    rows, width = Handover(reader, as_text=True), shutil.get_terminal_size().columns
    names = (duck.identifier(printable(name) or " ") for name in rows.names)
    columns = ", ".join(f"{value} AS {name}" for value, name in zip(rows.values, names, strict=True))
    escaped = pa.RecordBatchReader.from_batches(rows.empty.schema, map(_escaped, rows.batches()))
    with duckdb.connect() as con, rows.explained(), contextlib.redirect_stdout(io.StringIO()) as box:
        con.execute("SET enable_progress_bar = false")
        con.from_arrow(escaped).project(columns).show(max_width=width)
    print(printable(box.getvalue()), end="")  # for text within other types


def _escaped(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Escape the control characters in a batch's text. This comes before the box is drawn, so the columns line up."""
    for k, field in enumerate(batch.schema):
        if is_text(field.type) and pc.any(pc.match_substring_regex(plain(batch[k]), CONTROLS)).as_py():
            cells = [cell and printable(cell) for cell in batch[k].to_pylist()]
            batch = batch.set_column(k, field, pa.array(cells, field.type))
    return batch
