"""The table that says how each type of column is treated in each role. A type that is not listed is refused.

A role is what a column is to the fit: y, weight, x, a node's id, a group, or nothing (it passes through). Types that
are treated alike form a family.
"""

import re
from collections.abc import Callable
from enum import Enum
from typing import Literal, NamedTuple

import pyarrow as pa
from pyarrow import types as t

from iso_graph._base.arrow import is_text
from iso_graph._base.errors import InputError

Role = Literal["y", "weight", "x", "id", "group", "passed"]
ROLES: tuple[Role, ...] = ("y", "weight", "x", "id", "group", "passed")

DUCKDB_TYPE = b"iso_graph.duckdb_type"  # in a field's metadata: its type in DuckDB, where Arrow alone would lose it


class Use(Enum):
    """How a type is treated in one role. The values are the symbols in `FAMILIES`."""

    AS_IS = "="
    CONVERTED = "c"  # without loss: by _columns/convert.py or, when passed through, by _io/duck.py
    WITH_LEVELS = "L"  # only if `levels` gives the order
    REFUSED = "-"


class Family(NamedTuple):
    """Types that are treated alike, and how to recognise them in Arrow and in DuckDB."""

    name: str
    uses: str  # a Use for each of ROLES
    arrow: Callable[[pa.DataType], bool] | str  # a test of the type, or the name of an extension type
    duckdb: str = ""  # a pattern for the type's name

    def use(self, role: Role) -> Use:
        return Use(self.uses.split()[ROLES.index(role)])


def _is_binary(kind: pa.DataType) -> bool:
    return any(test(kind) for test in (t.is_binary, t.is_large_binary, t.is_binary_view, t.is_fixed_size_binary))


# fmt: off
FAMILIES = (
    #       y, weight, x, id, group, passed
    Family("null",       "= = = = = =", t.is_null,          '"?NULL"?'),
    Family("boolean",    "c c = = = =", t.is_boolean,       "BOOLEAN"),
    Family("bool8",      "c c c c c =", "arrow.bool8"),
    Family("integer",    "= = = = = =", t.is_integer,       "U?(TINYINT|SMALLINT|INTEGER|BIGINT)"),
    Family("float",      "= = = = = =", t.is_floating,      "FLOAT|DOUBLE"),
    Family("decimal",    "= = = = = =", t.is_decimal,       r"DECIMAL\(.*\)"),
    Family("hugeint",    "c c c c c c", "DuckDB.hugeint",   "HUGEINT"),
    Family("uhugeint",   "c c c c c c", "DuckDB.uhugeint",  "UHUGEINT"),
    Family("bignum",     "- - - = = =", "DuckDB.bignum",    "BIGNUM"),
    Family("date",       "= - = = = =", t.is_date,          "DATE"),
    Family("time",       "= - = = = =", t.is_time,          "TIME(_NS)?"),
    Family("zoned time", "- - c c c c", "DuckDB.time_tz",   "TIME WITH TIME ZONE"),
    Family("timestamp",  "= - = = = =", t.is_timestamp,     "TIMESTAMP(_S|_MS|_NS|TZ_NS| WITH TIME ZONE)?"),
    Family("duration",   "= - = = = =", t.is_duration),
    Family("interval",   "c - c c c c", t.is_interval,      "INTERVAL"),
    Family("period",     "- - c c c =", "pandas.period"),
    Family("range",      "- - L c c =", "pandas.interval"),
    Family("text",       "- - L = = =", is_text,            r"VARCHAR( COLLATE \S+)?"),
    Family("enum",       "- - L = = c", "",                 r"ENUM\(.*\)"),  # it brings its own levels
    Family("json",       "- - L c c c", "arrow.json",       "JSON"),
    Family("uuid",       "- - L c c c", "arrow.uuid",       "UUID"),
    Family("binary",     "- - L = = =", _is_binary,         "BLOB"),
    Family("bit",        "- - - c c c", "DuckDB.bit",       "BIT"),
    Family("geometry",   "- - - c c =", "geoarrow.wkb",     r"GEOMETRY(\(.*\))?"),
    Family("nested",     "- - - - - =", t.is_nested,        r".*\]|(STRUCT|MAP|UNION|TUPLE|VARIANT)\b.*"),
)
# fmt: on
_UNKNOWN = Family("unknown", "- - - - - =", "")  # Arrow can carry any column from input to output unread


def extension_name(kind: pa.DataType) -> str | None:
    """Return the name of an extension type ('vendor.type' for an opaque one), or None for any other type."""
    if isinstance(kind, pa.OpaqueType):
        return f"{kind.vendor_name}.{kind.type_name}"
    return kind.extension_name if isinstance(kind, pa.BaseExtensionType) else None


def family_of(kind: pa.DataType) -> Family:
    """Return the family of an Arrow type. A dictionary or a run-end encoding has that of its values."""
    if t.is_dictionary(kind) or t.is_run_end_encoded(kind):
        return family_of(kind.value_type)
    name = extension_name(kind)
    for family in FAMILIES:
        if family.arrow == name if name is not None else callable(family.arrow) and family.arrow(kind):
            return family
    return _UNKNOWN


def family_in_duckdb(kind: str) -> Family:
    """Return the family of a DuckDB type, given as DESCRIBE names it."""
    return next((f for f in reversed(FAMILIES) if f.duckdb and re.fullmatch(f.duckdb, kind, re.S)), _UNKNOWN)


def refusal(role: Role, subject: str, kind: object) -> InputError:
    """Build the error for a column, named by `subject`, whose type is refused in this role."""
    problem, target = {
        "x": (f"has type {kind}, which has no order to fit along", "a number, a date or a time"),
        "id": (f"must hold single values of a known type, not {kind}", "text"),
        "group": (f"must hold single values of a known type, not {kind}", "text"),
    }.get(role, (f"must hold numbers, not {kind}", "a number"))
    return InputError(f"{subject} {problem}. Cast it to {target}")
