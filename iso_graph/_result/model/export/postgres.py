"""PostgreSQL's dialect, from version 14."""

from collections.abc import Mapping

import pyarrow as pa

from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, shown
from iso_graph._io.duck import literal
from iso_graph._result.model.export.dialect import ROWS, SPACES, Dialect, Kind, with_infinities

_NAME_BYTES = 63


def _type_of(column: str) -> str:
    """Return SQL for a column's type or, if that is a domain, the type that the domain is built on."""
    return f"pg_typeof(coalesce({column}, NULL))"


class Postgres(Dialect):
    """Writes SQL for PostgreSQL. `Dialect` says what each method does."""

    title = "PostgreSQL"
    has_cheap_laterals = raises_on_overflow = True
    types: Mapping[Kind, str] = {
        "double": "float8",
        "integer": "bigint",
        "wide": "numeric",
        "decimal": "numeric",
        "text": "text",
        "bytes": "bytea",
    }

    def name(self, text: str) -> str:
        if len(text.encode()) > _NAME_BYTES:
            raise InputError(f"PostgreSQL would cut the name {shown(text)} to {_NAME_BYTES} bytes. Use a shorter one")
        return super().name(text)

    def text(self, value: str) -> str:
        if "\0" in value:
            raise InputError(f"{shown(value)} contains a NUL character, which PostgreSQL cannot hold")
        return super().text(value)

    def quoted(self, value: str) -> str:
        """Quote text, as an E'...' literal if it has a backslash, whose meaning in a plain one depends on a setting."""
        return "E" + literal(value.replace("\\", "\\\\")) if "\\" in value else literal(value)

    def derived(self, alias: str, sql: str) -> str:
        return f"derived.{alias}"

    def source(self, table: str, derived: Mapping[str, str]) -> tuple[str, str]:
        values = ",\n    ".join(f"{sql} AS {alias}" for alias, sql in derived.items())
        once = f"\nCROSS JOIN LATERAL (\n  SELECT {values}\n  OFFSET 0\n) AS derived"  # or each use computes it again
        return f"{ROWS}.*", f"{table} AS {ROWS}{once if derived else ''}"

    def binary(self, value: bytes) -> str:
        return f"decode('{value.hex()}', 'hex')"

    def half(self, sql: str) -> str:
        """Halve a double.

        PostgreSQL raises an error where a double underflows to 0, so this, `product` and `quotient` test for that
        first.
        """
        return f"CASE abs({sql}) WHEN {self._power(-1074)} THEN 0 ELSE {sql} / 2 END"

    def product(self, share: str, amount: str) -> str:
        is_small = f"least({share}, abs({amount})) < {self._power(-500)}"
        vanishes = f"({share} * {self._power(538)}) * (least(abs({amount}), 1) * {self._power(537)}) <= 1"
        return f"CASE WHEN CASE WHEN {is_small} THEN {vanishes} END THEN 0 ELSE {super().product(share, amount)} END"

    def quotient(self, part: str, whole: str) -> str:
        vanishes = f"least({part}, 1) * {self._power(1000)} <= greatest({whole}, 1) * {self._power(-75)}"
        return f"CASE WHEN {vanishes} THEN 0 ELSE {super().quotient(part, whole)} END"

    def _power(self, exponent: int) -> str:
        return self.constant(2.0**exponent, "double")

    def as_text(self, column: str) -> str:
        """Read a column as text that compares by its bytes.

        A cast drops the spaces that pad a char(n), which a client that reads the column gets. concat keeps them.
        """
        is_padded = f"{_type_of(column)} = 'character'::regtype AND {column} IS NOT NULL"
        return f'(CASE WHEN {is_padded} THEN concat({column}) ELSE CAST({column} AS text) END COLLATE "C")'

    def as_double(self, column: str) -> str:
        through_text = f"CAST(CAST({column} AS text) AS float8)"
        return f"CASE WHEN {self.is_single(column)} THEN {through_text} ELSE CAST({column} AS float8) END"

    def is_single(self, column: str) -> str:
        return f"{_type_of(column)} = 'real'::regtype"

    def as_single(self, sql: str) -> str:
        return f"CAST(CAST({sql} AS real) AS float8)"

    def is_number(self, column: str) -> str:
        return f"{_type_of(column)} = ANY ('{{real,float8,numeric,smallint,integer,bigint}}'::regtype[])"

    def folded(self, text: str) -> str:
        return f"lower(btrim({text}, {self.text(SPACES)}))"

    def failure(self, message: str, text: str) -> str:
        return f"CAST({self.text(message)} || {text} AS bigint)"

    def as_ticks(self, column: str, clock: Clock, subject: str) -> str:
        moment = "timestamptz" if getattr(clock.kind, "tz", None) else "timestamp"
        typed = f"CAST({column} AS {({'moment': moment, 'time of day': 'time', 'duration': 'interval'})[clock.sense]})"
        seconds = f"extract(epoch FROM {typed})"
        if clock.sense == "duration":  # a year is twelve months of 30 days, not 365.25 days
            seconds = f"({seconds} - extract(year FROM {typed}) * 453600)"
        return with_infinities(typed, f"{seconds} * {10**9 if clock.tick == 1 else 10**6}", clock)

    def from_ticks(self, sql: str, clock: Clock) -> str:
        if pa.types.is_date(clock.kind):
            return f"DATE '1970-01-01' + CAST({sql} AS integer)"
        micros = f"({sql}) * {clock.tick // 1000}" if clock.tick > 1 else f"floor(CAST({sql} AS numeric) * 0.001)"
        span = f"(div({micros}, 1000000) * INTERVAL '1 second' + mod({micros}, 1000000) * INTERVAL '1 microsecond')"
        moment = "TIMESTAMPTZ 'epoch' + " if getattr(clock.kind, "tz", None) else "TIMESTAMP 'epoch' + "
        return {"moment": moment, "time of day": "TIME '00:00' + ", "duration": ""}[clock.sense] + span
