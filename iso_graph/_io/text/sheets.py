"""Reads the cells of a workbook's sheets, with their types. Empty rows and columns cost nothing."""

import contextlib
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from iso_graph._base.errors import InputError
from iso_graph._base.limits import MAX_LINE_BYTES, MAX_SHEET_BYTES, require_count

Row = tuple[int, dict[int, Any]]  # its number, from 1, and its cells that are not empty, by column, from 0

UNCOMPUTED = object()  # a formula with no stored value
SMALLER = "Save the sheet as CSV"

_REFERENCE = rb"""\sr=["']([A-Z]+)(\d+)["']"""
_FORMULA = re.compile(
    rb"<(?:\w+:)?c(\s[^<>]*)?>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[\w:]+>)\s*(<(?:\w+:)?v\s*(?:/>|></[\w:]+>)\s*)?</"
)
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")


@dataclass
class Outline:
    """What a sheet's XML says that calamine and openpyxl do not: its size, errors, formulas and merged cells."""

    rows: int = 0
    columns: int = 0
    cells: int = 0
    has_errors: bool = False
    uncomputed: dict[int, list[int]] = field(default_factory=dict)  # columns, by row
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # the column, the first row and the last


class Workbook:
    """An open xlsx file, which gives the titles of its sheets and the rows of each. Leaving `stack` closes it."""

    def __init__(self, path: str, label: str, stack: contextlib.ExitStack) -> None:
        self.path, self.label, self.stack = path, label, stack
        self.archive = stack.enter_context(zipfile.ZipFile(path))
        largest = max(member.file_size for member in self.archive.infolist())
        require_count(largest, MAX_SHEET_BYTES, f"bytes in a part of {label}, unzipped,", SMALLER)
        (main,) = self._targets("", "officeDocument").values()
        targets = self._targets(main, "worksheet")
        self.sheets = {  # the XML file of each, by title
            sheet.attrib["name"]: targets[key]
            for sheet in ElementTree.fromstring(self.archive.read(main)).iterfind("{*}sheets/{*}sheet")
            for name, key in sheet.attrib.items()
            if name.endswith("}id") and key in targets
        }

    def _targets(self, source: str, kind: str) -> dict[str, str]:
        """Return the paths of the archive's files of one kind that `source` links to, by the id of the link."""
        folder, name = posixpath.split(source)
        links = ElementTree.fromstring(self.archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            link.attrib["Id"]: posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            for link in links
            if link.attrib["Type"].endswith("/" + kind)
        }

    def outline(self, title: str) -> Outline:
        """Scan a sheet's XML for its Outline, without reading the values."""
        outline, rest = Outline(), b""
        with self.archive.open(self.sheets[title]) as file:
            while chunk := file.read(1 << 20):
                text, end, rest = (rest + chunk).rpartition(b"row>")
                require_count(len(rest), 4 * MAX_LINE_BYTES, f"bytes in a row of {self.label}", SMALLER)
                _scan(text + end, outline)
        _scan(rest, outline)
        return outline

    def rows(self, title: str, outline: Outline) -> Iterator[Row]:
        """Yield the rows of a sheet that are not empty.

        Calamine is faster than openpyxl, but it fills the whole rectangle, and reads an error such as #REF! as empty.
        So it reads only the sheets that are dense and have no errors.
        """
        dense = 0 < outline.rows * outline.columns <= 4 * outline.cells + 100_000
        if dense and not outline.has_errors and self._calamine is not None:
            rows = self._calamine.get_sheet_by_name(title).to_python(skip_empty_area=False)
        else:
            sheet = self._openpyxl[title]
            sheet.reset_dimensions()
            rows = sheet.iter_rows(values_only=True)
        number = 0
        for number, row in enumerate(rows, 1):
            if not row and number not in outline.uncomputed:
                continue
            cells = {k: value for k, value in enumerate(row) if value is not None and value != ""}
            cells.update(dict.fromkeys(outline.uncomputed.get(number, ()), UNCOMPUTED))
            if cells:
                yield number, cells
        for late in sorted(row for row in outline.uncomputed if row > number):
            yield late, dict.fromkeys(outline.uncomputed[late], UNCOMPUTED)

    @cached_property
    def _calamine(self) -> Any:
        try:
            from python_calamine import CalamineWorkbook
        except ImportError:
            return None
        with open(self.path, "rb") as file:
            return self.stack.enter_context(CalamineWorkbook.from_filelike(file))

    @cached_property
    def _openpyxl(self) -> Any:
        try:
            import openpyxl
        except ImportError:
            raise InputError(f"reading {self.label} needs the xlsx extra of iso-graph: pip install openpyxl") from None
        self.stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        file = self.stack.enter_context(open(self.path, "rb"))  # noqa: SIM115
        return openpyxl.load_workbook(file, read_only=True, data_only=True)


def _scan(text: bytes, outline: Outline) -> None:
    """Add to `outline` what a stretch of a sheet's XML says."""
    if references := re.findall(_REFERENCE, text):
        letters, numbers = map(set, zip(*references, strict=True))
        outline.cells += len(references)
        outline.rows = max(outline.rows, *map(int, numbers))
        outline.columns = max(outline.columns, *(_column(name) + 1 for name in letters))
    outline.has_errors |= b't="e"' in text or b"t='e'" in text
    outline.merged += [(_column(name), int(first), int(last)) for name, first, last in _MERGED.findall(text)]
    for attributes, value in _FORMULA.findall(text) if b"<f" in text or b":f" in text else ():
        place = re.search(_REFERENCE, attributes)
        if place and not (value and b't="str"' in attributes):  # a formula may well give empty text
            outline.uncomputed.setdefault(int(place[2]), []).append(_column(place[1]))


def _column(letters: bytes) -> int:
    """Turn a column's letters into its position, so that A is 0 and AA is 26."""
    number = 0
    for letter in letters[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
