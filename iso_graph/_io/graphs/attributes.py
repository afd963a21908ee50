"""Turns the attributes of a graph's vertices or arcs from lists of Python values into Arrow columns."""

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from iso_graph._base.arrow import Column, is_text
from iso_graph._base.errors import InputError, shown
from iso_graph._io.cells.grid import MISSING
from iso_graph._io.cells.times import from_iso
from iso_graph._io.typed.scalars import exact_column

INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # the one spelling in which an id counts as an integer
_BOOLEANS = {"true": True, "false": False}


class Ambiguous(list[Any]):
    """An attribute for which a file has several values in one place. It passes through, but a fit cannot use it."""

    def __init__(self, values: Iterable[Any], complaint: str) -> None:
        super().__init__(values)
        self.complaint = complaint


def by_name(records: Iterable[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """Turn a dict for each vertex or arc into a list for each attribute."""
    records = list(records)
    names = {name: None for record in records for name in record}
    columns: dict[str, list[Any]] = {}
    for name in names:
        text = name if isinstance(name, str) else repr(name) + "_" * (repr(name) in names)
        columns[text] = [record.get(name) for record in records]
    return columns


def attribute_column(values: Any, subject: str, role: str | None, from_file: bool) -> Column:
    """Return an attribute as a column. `role` is its Role in the fit, 'grade' if it has levels, or None if unused."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if role is not None and isinstance(values, Ambiguous):
        raise InputError(values.complaint)
    is_quantity = role in ("number", "measure", "order")
    if from_file and is_quantity and str in set(map(type, values)):
        return _from_text(values, subject, role)
    column = exact_column(values)
    if column is None and from_file and role == "id":  # networkx quotes the integers that are large
        column = exact_column(integer_ids(_texts(values)))
    if column is None and role is not None:
        raise _several_types(subject)
    if column is None:
        return pa.array(_texts(values), pa.string())
    times = from_iso(column.to_pylist()) if role == "measure" and is_text(column.type) else None
    return column if times is None else times


def _several_types(subject: str) -> InputError:
    return InputError(f"{subject} holds values that no one column type can. Give them all one type")


def _texts(values: Sequence[Any]) -> list[str | None]:
    return [None if value is None else str(value) for value in values]


def _from_text(values: Sequence[Any], subject: str, role: str | None) -> Column:
    """Read an attribute that a file stores as text, in whole or in part, as numbers or else as times."""
    cells = [None if text is None or text.strip().lower() in ("", *MISSING) else text for text in _texts(values)]
    numbers = [None if cell is None else _BOOLEANS.get(cell.strip().lower(), number(cell)) for cell in cells]
    stray = next((cell for cell, found in zip(cells, numbers, strict=True) if cell is not None and found is None), None)
    if stray is None:
        if (column := exact_column(numbers)) is None:
            raise _several_types(subject)
        return column
    if role != "number" and (times := from_iso(cells)) is not None:
        return times
    if role == "order" and all(found is None for found in numbers):
        return pa.array(_texts(values), pa.string())  # words, which the fit will refuse with advice on levels
    wanted = "numbers" if role == "number" else "numbers, or times of one kind in ISO form"
    raise InputError(f"{subject} must hold {wanted}, but has the text {shown(stray)}")


def number(text: str) -> int | float | None:
    """Return the number that a text spells, or None."""
    if "_" not in text:  # Python would read 1_000 as a number
        with contextlib.suppress(ValueError):
            return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)
    return None


def integer_ids(ids: list[Any]) -> list[Any]:
    """Return a file's ids as integers if all of them spell one, and otherwise as they are."""
    spelled = (
        str(name).removesuffix(".0") if isinstance(name, float) else str(name) for name in ids if name is not None
    )
    return [None if name is None else int(name) for name in ids] if all(map(INTEGER.fullmatch, spelled)) else ids
