"""Writes GraphML. igraph's own writer keeps only 15 digits of a double, which could break a tie or the order."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import Column, computable, decoded, python_values
from iso_graph._base.constants import constant, constant_text
from iso_graph._base.errors import InputError, shown

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
)
_NUMBERS = {"inf": "INF", "-inf": "-INF", "nan": "NaN", "True": "true", "False": "false"}


def write_graphml(nodes: pa.Table, edges: pa.Table, path: str) -> None:
    """Write a directed graph to `path` as GraphML.

    `nodes` starts with the id, and `edges` with the source and the target. Their other columns become attributes.
    """
    parts = ("node", nodes, ["id"]), ("edge", edges, ["source", "target"])
    with open(path, "w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        for tag, table, own in parts:
            for k, column in enumerate(list(table.schema)[len(own) :]):
                about = f'attr.name="{_text(column.name)}" attr.type="{_type(table[len(own) + k])}"'
                file.write(f'<key id="{tag[0]}{k}" for="{tag}" {about}/>\n')
        file.write('<graph edgedefault="directed">\n')
        for part in parts:
            file.writelines(_elements(*part))
        file.write("</graph>\n</graphml>\n")


def _type(column: Column) -> str:
    """Choose the GraphML type of a column. Whole numbers that a long cannot hold are text, which keeps every digit."""
    column = decoded(column)
    kind = column.type
    if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        extremes = pc.min_max(computable(column)).as_py().values()
        return "long" if all(-(2**63) <= (value or 0) < 2**63 for value in extremes) else "string"
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "double"
    return "boolean" if pa.types.is_boolean(kind) else "string"


def _text(value: Any) -> str:
    """Spell a value as GraphML does, escaped for XML."""
    if isinstance(value, dt.timedelta) or (isinstance(value, pa.MonthDayNano) and not value.months):
        value = constant_text(constant("a duration", value))
    text = _NUMBERS.get(str(value), str(value)) if isinstance(value, float | bool) else str(value)
    if _NOT_XML.search(text):
        raise InputError(f"GraphML cannot hold the control character in {shown(text)}. Write Parquet instead")
    return text.translate(_ESCAPES)


def _elements(tag: str, table: pa.Table, own: Sequence[str]) -> Iterator[str]:
    """Yield an XML element for each row. `own` names the first columns, which go in the tag and not in <data>."""
    for batch in table.to_batches(1 << 14):
        for row in zip(*(python_values(decoded(column)) for column in batch.columns), strict=True):
            head = " ".join(f'{name}="{_text(value)}"' for name, value in zip(own, row, strict=False))
            values = ((k, value) for k, value in enumerate(row[len(own) :]) if value is not None)
            body = "".join(f'<data key="{tag[0]}{k}">{_text(value)}</data>' for k, value in values)
            yield f"<{tag} {head}>{body}</{tag}>\n"
