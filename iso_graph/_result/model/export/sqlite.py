"""SQLite's dialect, from version 3.38. Dates and times are ISO 8601 text there."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import pyarrow as pa

from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, shown
from iso_graph._result.model.export.dialect import ROWS, SPACES, Dialect, Kind, Values

_OTHERS = "Export to duckdb or postgres"


def exact_double(value: float) -> str:
    """Return SQL that gives exactly this double, computed from integers.

    SQLite may misread the last bit of a decimal fraction, but divides integers as IEEE 754 demands.
    """
    if math.isinf(value):
        return "9e999" if value > 0 else "-9e999"
    for top, bottom in (value.as_integer_ratio(), Decimal(repr(value)).as_integer_ratio()):
        if abs(top) <= 2**53 and bottom <= 2**53:
            return f"{top}.0" if bottom == 1 else f"({top} * 1.0 / {bottom})"
    fraction, exponent = math.frexp(value)
    whole, rest = divmod(abs(exponent - 53), 62)
    powers = "".join(f" {'*' if exponent > 53 else '/'} {2**bits}" for bits in (*[62] * whole, rest))
    return f"({int(fraction * 2**53)} * 1.0{powers})"


class SQLite(Dialect):
    """Writes SQL for SQLite. `Dialect` says what each method does."""

    title, character, greatest, least = "SQLite", "char", "max", "min"
    has_singles, has_empty_names, most_joins = False, True, 63
    types: Mapping[Kind, str] = {"double": "REAL", "integer": "INTEGER", "wide": "INTEGER", "text": "TEXT"}

    def cell(self, value: Any, kind: Kind) -> str:
        if value is None or kind in ("text", "bytes"):
            return super().cell(value, kind)
        if kind == "decimal" or value != value or (kind != "double" and not -(2**63) <= value < 2**63):
            raise InputError(f"SQLite cannot hold the value {shown(value)} of this model. {_OTHERS}")
        return exact_double(value) if kind == "double" else str(value)

    def constant(self, value: Any, kind: Kind, scale: int = 0) -> str:
        return self.cell(value, kind)

    def table(self, name: str, columns: Mapping[str, Values]) -> str:
        return f"{name}({', '.join(columns)}) AS MATERIALIZED ({self.rows(columns)}\n)"

    def derived(self, alias: str, sql: str) -> str:
        return f"({sql})"

    def source(self, table: str, derived: Mapping[str, str]) -> tuple[str, str]:
        return f"{ROWS}.*", f"{table} AS {ROWS}"

    def binary(self, value: bytes) -> str:
        return f"X'{value.hex()}'"

    def equal(self, known: str, given: str, kind: Kind) -> str:
        """Write a join condition.

        The plus drops the value's affinity, which would keep SQLite from indexing the constants.
        """
        return f"{known} = +({given})"

    def floor(self, sql: str) -> str:
        return f"(CAST({sql} AS INTEGER) - ({sql} < CAST({sql} AS INTEGER)))"

    def as_exact(self, column: str, whole: bool) -> str:
        number = f"CAST({column} AS NUMERIC)"
        test = f"typeof({column}) <> 'text' OR CAST({number} AS TEXT) = {column}" if whole else f"{number} = {column}"
        return f"CASE WHEN {test} THEN {number} END"

    def as_flag(self, column: str) -> str:
        return f"CASE lower({column}) WHEN 'true' THEN 1 WHEN 'false' THEN 0 ELSE {self.as_exact(column, False)} END"

    def as_double(self, column: str) -> str:
        """Read a number as a double, and text that is no number as NULL.

        An imported CSV file is all text, with '' for NULL. A bare cast would make that 0.
        """
        return f"CASE WHEN CAST({column} AS NUMERIC) = {column} THEN CAST({column} AS REAL) END"

    def without_nan(self, sql: str) -> str:
        return sql

    def is_number(self, column: str) -> str:
        return f"typeof({column}) IN ('integer', 'real')"

    def folded(self, text: str) -> str:
        return f"lower(trim({text}, {self.text(SPACES)}))"

    def failure(self, message: str, text: str) -> str:
        return f"json_extract('0', {self.text(message)} || {text})"

    def as_ticks(self, column: str, clock: Clock, subject: str) -> str:
        """Read ISO 8601 text as ticks. SQLite rounds to milliseconds, so the fraction of a second is read apart."""
        if clock.sense == "duration":
            raise self.lacks("durations", subject, _OTHERS)
        stamp = column if clock.sense == "moment" else f"'1970-01-01 ' || {column}"
        per_second = 10**9 if clock.tick == 1 else 10**6
        has_fraction = f"substr({stamp}, 20, 1) = '.'"
        whole = f"substr({stamp}, 1, 19) || ltrim(substr({stamp}, 21), '0123456789')"
        fraction = f"CAST(round(CAST(substr({stamp}, 20) AS REAL) * {per_second}) AS INTEGER)"
        ticks = (
            f"CASE WHEN {stamp} NOT LIKE '____-__-__%' THEN NULL WHEN {has_fraction} "
            f"THEN unixepoch({whole}) * {per_second} + {fraction} ELSE unixepoch({stamp}) * {per_second} END"
        )
        failure = self.failure(f"{subject} is not ISO 8601 text: ", column)
        return f"CASE WHEN {column} <> '' THEN coalesce({ticks}, {failure}) END"

    def from_ticks(self, sql: str, clock: Clock) -> str:
        if clock.sense == "duration":
            raise self.lacks("durations", "the fitted column", _OTHERS)
        if pa.types.is_date(clock.kind):
            return f"date(({sql}) * 86400, 'unixepoch')"
        per_second, function = clock.per_unit, "datetime" if clock.sense == "moment" else "time"
        zone = " || '+00:00'" if getattr(clock.kind, "tz", None) else ""
        rest = f"(ticks % {per_second} + {per_second}) % {per_second}"
        fraction = f" || '.' || substr({per_second} + {rest}, 2)" if per_second > 1 else ""
        text = f"{function}((ticks - {rest}) / {per_second}, 'unixepoch'){fraction}{zone}"
        return f"(SELECT {text} FROM (SELECT {sql} AS ticks))"

    def holds_nanoseconds(self, clock: Clock) -> bool:
        return True
