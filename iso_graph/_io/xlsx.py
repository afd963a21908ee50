"""A worksheet as CSV, so that titles, empty rows and text cells get the same care as in any other file."""

import csv
import datetime
import warnings
from typing import Any

from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.names import folded
from iso_graph._io.reading import Reading, option_hint


def write_sheet_as_csv(path: str, label: str, reading: Reading, target: str) -> None:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"reading {label} needs the xlsx extra of iso-graph: pip install openpyxl") from None

    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        except Exception as error:  # a damaged archive can raise anything
            raise InputError(f"{label} is not a readable xlsx workbook: {error}") from None
        sheet = _choose_sheet(book, label, reading)
        sheet.reset_dimensions()
        width = max((len(row) for row in sheet.iter_rows(max_row=200, values_only=True)), default=0)
        with open(target, "w", encoding="utf-8", newline="") as out:
            csv.writer(out).writerows(
                [*(_text(value, reading) for value in row), *[""] * (width - len(row))]
                for row in sheet.iter_rows(values_only=True)
            )


def _text(value: Any, reading: Reading) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value).replace(".", reading.decimal or ".")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value)


def _choose_sheet(book: Any, label: str, reading: Reading) -> Any:
    """The sheet asked for, or else the only one that names the most wanted columns."""
    titles = [sheet.title for sheet in book.worksheets]
    if reading.sheet is not None:
        if reading.sheet not in titles:
            raise InputError(f"{label} has no sheet {shown(reading.sheet)}. Its sheets are {listed(titles)}")
        return book[reading.sheet]
    wanted = set(map(folded, reading.roles))
    named = [
        len(wanted & {folded(str(value)) for row in sheet.iter_rows(max_row=200, values_only=True) for value in row})
        for sheet in book.worksheets
    ]
    best = [title for title, count in zip(titles, named, strict=True) if count == max(named)]
    if len(best) > 1 and max(named):
        raise InputError(f"the sheets {listed(best)} of {label} all fit. Choose with {option_hint('sheet', best[0])}")
    return book[best[0]]
