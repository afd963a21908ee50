"""Holds the table of cells that every untyped format is loaded into, before its columns get their types.

Throughout this folder, an argument named `cell` or `test` is usually an SQL expression over that table.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from iso_graph._base.arrow import BLANKS
from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.limits import MAX_FILE_COLUMNS, require_count
from iso_graph._base.names import folded, matches
from iso_graph._io.duck import Connection, first_row, literal
from iso_graph._io.read_options import CellRole, Reading

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "(null)", "none", "nil", "\\n"]
MISSING += ["-", "--", "\u2013", "\u2014", ".", "?", "missing"]
SHEET_ERROR = r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|CALC!)"

_WIDE = 256  # columns


@dataclass
class Grid:
    """A file's rows, in the DuckDB table `cells`.

    Column k has its text cells in ck (c0, c1 and so on), and any cells that came with a type in vk.
    """

    con: Connection
    label: str
    names: list[str]
    delimiter: str = ","
    typed: dict[int, str] = field(default_factory=dict)  # the SQL type of each vk
    row_name: str = "format('row {:,} of the data', rowid + 1)"  # SQL that names a row; empty if not the user's
    file_ends: list[int] = field(default_factory=list)  # for each file, the rows in it and in those before it

    def find(self, value: str, test: str) -> Any:
        """Return the SQL `value` in the first row that passes the test, or None."""
        row = first_row(self.con, f"SELECT {value} FROM cells WHERE {test} LIMIT 1")
        return row and row[0]

    def failure(self, cell: str, test: str) -> Any:
        """Return the first cell that is not NULL and fails the test, or None."""
        return self.find(cell, f"({cell}) IS NOT NULL AND ({test}) IS NOT TRUE")

    def all(self, cell: str, test: str) -> bool:
        """Tell whether every cell that is not NULL passes the test. With the test "false", whether all are NULL."""
        return self.failure(cell, test) is None

    def row_with(self, cell: str, value: str) -> int:
        """Find the first row, counted from 0, in which the cell has this value."""
        return int(self.find("rowid", f"encode({cell}) = unhex('{value.encode().hex()}')"))

    def locate(self, cell: str, value: str) -> str:
        """Describe a bad value and its row, for a message."""
        if not self.row_name:
            return shown(value)
        return f"{shown(value)} in {self.find(self.row_name, f'rowid = {self.row_with(cell, value)}')}"


def trimmed(cell: str) -> str:
    """Return SQL for a cell without its outer spaces."""
    return f"trim({cell}, {literal(BLANKS)})"


def cleaned(k: int, keep: Sequence[str] = ()) -> str:
    """Return SQL for the trimmed cell of column k, or NULL if it spells a missing value that is not in `keep`."""
    kept = set(map(folded, keep))
    missing = ", ".join(literal(word) for word in MISSING if word not in kept)
    return f"CASE WHEN lower({trimmed(f'c{k}')}) NOT IN ({missing}) THEN {trimmed(f'c{k}')} END"


def roles_of(names: list[str], reading: Reading, label: str) -> dict[int, CellRole]:
    """Return what the fit uses each column for, by position. Columns that it does not use are left out."""
    roles: dict[int, CellRole] = {}
    for wanted, role in reading.roles.items():
        found = matches(wanted, names)
        if len(found) > len(set(found)):
            raise InputError(f"{label} has {len(found)} columns named {shown(found[0])}. Rename all but one")
        roles |= {names.index(name): role for name in found}
    return roles


def grades_of(names: list[str], reading: Reading) -> dict[int, Sequence[str]]:
    """Return the levels of each column that the user gave levels for, by position."""
    return {names.index(name): levels for wanted, levels in reading.levels.items() for name in matches(wanted, names)}


def require_width(width: int, label: str) -> None:
    require_count(width, MAX_FILE_COLUMNS, f"or more columns in {label}", "Save the table as Parquet")


def prepare_for_width(con: Connection, width: int) -> None:
    """Turn DuckDB's optimizer off for a wide table.

    It takes more than linear time in the number of columns, and these queries need none of it.
    """
    if width > _WIDE:
        con.execute("PRAGMA disable_optimizer")


def require_same_names(names: list[str], others: list[str], label: str) -> None:
    if list(map(folded, names)) != list(map(folded, others)):
        raise InputError(f"{label} has the columns {listed(names)}, but others have {listed(others)}")
