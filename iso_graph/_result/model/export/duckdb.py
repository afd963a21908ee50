"""DuckDB's dialect."""

from collections.abc import Mapping

import pyarrow as pa

from iso_graph._base.clock import Clock
from iso_graph._result.model.export.dialect import ROWS, SPACES, Dialect, Kind, with_infinities


class DuckDB(Dialect):
    """Writes SQL for DuckDB. `Dialect` says what each method does."""

    title, divided = "DuckDB", "//"
    types: Mapping[Kind, str] = {
        "double": "DOUBLE",
        "integer": "BIGINT",
        "wide": "HUGEINT",
        "decimal": "DECIMAL(38, {scale})",
        "text": "VARCHAR",
        "bytes": "BLOB",
    }

    def source(self, table: str, derived: Mapping[str, str]) -> tuple[str, str]:
        if not derived:
            return f"{ROWS}.*", f"{table} AS {ROWS}"
        values = "".join(f",\n    {sql} AS {alias}" for alias, sql in derived.items())
        return (
            f"{ROWS}.* EXCLUDE ({', '.join(derived)})",
            f"(\n  SELECT *{values}\n  FROM {table} AS {ROWS}\n) AS {ROWS}",
        )

    def binary(self, value: bytes) -> str:
        return f"from_hex('{value.hex()}')"

    def equal(self, known: str, given: str, kind: Kind) -> str:
        return f"encode({known}) = encode({given})" if kind == "text" else f"{known} = {given}"

    def as_exact(self, column: str, whole: bool) -> str:
        if not whole:
            return column
        text, number = self.as_text(column), f"TRY_CAST({column} AS HUGEINT)"
        written = f"CASE WHEN {self.is_number(column)} THEN {self.as_double(column)} = CAST({number} AS DOUBLE)"
        return f"CASE WHEN {written} ELSE {self.as_text(number)} = {text} END THEN {number} END"

    def as_double(self, column: str) -> str:
        by_text = f"{self.is_single(column)} OR starts_with(typeof({column}), 'DECIMAL')"
        return f"CASE WHEN {by_text} THEN CAST({self.as_text(column)} AS DOUBLE) ELSE CAST({column} AS DOUBLE) END"

    def is_single(self, column: str) -> str:
        return f"typeof({column}) = 'FLOAT'"

    def as_single(self, sql: str) -> str:
        return f"CAST(CAST({sql} AS FLOAT) AS DOUBLE)"

    def is_number(self, column: str) -> str:
        return f"regexp_matches(typeof({column}), '^(FLOAT|DOUBLE|DECIMAL.*|U?(TINY|SMALL|BIG|HUGE|)INT(EGER)?)$')"

    def folded(self, text: str) -> str:
        return f"lower(nfc_normalize(trim({text}, {self.text(SPACES)})))"

    def failure(self, message: str, text: str) -> str:
        return f"CAST(error({self.text(message)} || {text}) AS BIGINT)"

    def as_ticks(self, column: str, clock: Clock, subject: str) -> str:
        moment = "TIMESTAMPTZ" if getattr(clock.kind, "tz", None) else "TIMESTAMP"
        typed = f"CAST({column} AS {({'moment': moment, 'time of day': 'TIME', 'duration': 'INTERVAL'})[clock.sense]})"
        ticks = f"CAST(epoch_us({typed}) AS HUGEINT)"
        if clock.tick == 1:
            fine = column if clock.sense != "duration" else typed
            ticks = f"CASE WHEN ends_with(typeof({column}), '_NS') THEN epoch_ns({fine}) ELSE {ticks} * 1000 END"
        return with_infinities(typed, ticks, clock)

    def from_ticks(self, sql: str, clock: Clock) -> str:
        zoned = getattr(clock.kind, "tz", None)
        if pa.types.is_date(clock.kind):
            return f"DATE '1970-01-01' + CAST({sql} AS INTEGER)"
        if clock.tick == 1 and clock.sense != "duration":
            stamp = f"make_timestamp_ns({sql})"
            if clock.sense == "time of day":
                return f"CAST(substr(CAST({stamp} AS VARCHAR), 12) AS TIME_NS)"
            return f"CAST(CAST({stamp} AS VARCHAR) || '+00' AS TIMESTAMPTZ_NS)" if zoned else stamp
        micros = f"({sql}) * {clock.tick // 1000}" if clock.tick > 1 else f"({sql}) // 1000"
        if clock.sense == "duration":
            return f"to_microseconds({micros})"
        if clock.sense == "time of day":
            return f"CAST(make_timestamp({micros}) AS TIME)"
        return f"timezone('UTC', make_timestamp({micros}))" if zoned else f"make_timestamp({micros})"

    def holds_nanoseconds(self, clock: Clock) -> bool:
        return clock.sense != "duration"
