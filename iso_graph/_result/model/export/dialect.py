"""What differs between databases. Users' text enters an exported query only through `name` and `text`."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from iso_graph._base.clock import Clock
from iso_graph._base.errors import CONTROLS, InputError
from iso_graph._io.duck import identifier, literal

Kind = Literal["double", "integer", "wide", "decimal", "text", "bytes"]  # a wide integer may pass 64 bits

ROWS = "new_rows"  # the alias of the user's table
SPACES = " \t\n\r\xa0"
_CHAIN = 32  # terms that are joined without parentheses


class Values(NamedTuple):
    """A column of constants. None is NULL."""

    kind: Kind
    items: Sequence[Any]
    scale: int = 0  # of a decimal


class Dialect(ABC):
    """The SQL of one database. Most methods return SQL, and those that read a column take the SQL that names it."""

    title: str
    types: Mapping[Kind, str]
    has_singles = True  # whether a column can be of single precision
    has_cheap_laterals = False  # whether a lateral join costs no more than the values that it computes
    has_empty_names = False
    most_joins = math.inf
    raises_on_overflow = False  # rather than giving infinity
    character, greatest, least, divided = "chr", "greatest", "least", "/"

    def lacks(self, what: str, subject: str, advice: str) -> InputError:
        """Return the error to raise when `subject` needs something that this database does not have."""
        return InputError(f"{self.title} has no {what}, which {subject} needs. {advice}")

    def name(self, text: str) -> str:
        """Quote an identifier."""
        if not text and not self.has_empty_names:
            raise InputError(f"{self.title} cannot name a column whose name is empty. Rename it, and fit again")
        return identifier(text)

    def text(self, value: str) -> str:
        """Write any text as a constant.

        Control characters go by number, since terminals obey them and editors change line endings.
        """
        parts = [
            f"{self.character}({ord(part)})" if k % 2 else self.quoted(part)
            for k, part in enumerate(re.split(f"({CONTROLS}|[\t\n])", value))
            if part or not value
        ]
        return parts[0] if len(parts) == 1 else f"({chained(parts, '||')})"

    def quoted(self, value: str) -> str:
        """Quote text that has no control characters."""
        return literal(value)

    def cell(self, value: Any, kind: Kind) -> str:
        """Write a constant for `table` to cast.

        A double is quoted, since a bare 0.1 would be read as a decimal, and rounded twice.
        """
        if value is None:
            return "NULL"
        if kind == "text":
            return self.text(value)
        if kind == "bytes":
            return self.binary(value)
        return f"'{value!r}'" if kind == "double" else f"'{value:f}'" if kind == "decimal" else str(value)

    def cast(self, sql: str, kind: Kind, scale: int = 0) -> str:
        return f"CAST({sql} AS {self.types[kind].format(scale=scale)})"

    def constant(self, value: Any, kind: Kind, scale: int = 0) -> str:
        """Write a constant that has its type."""
        return self.cast(self.cell(value, kind), kind, scale)

    def rows(self, columns: Mapping[str, Values]) -> str:
        """Write columns of constants as a VALUES list."""
        cells = ([self.cell(item, column.kind) for item in column.items] for column in columns.values())
        return "VALUES\n" + ",\n".join(f"    ({', '.join(row)})" for row in zip(*cells, strict=True))

    def table(self, name: str, columns: Mapping[str, Values]) -> str:
        """Write columns of constants as one entry of a WITH clause."""
        casts = ", ".join(f"{self.cast(c, column.kind, column.scale)} AS {c}" for c, column in columns.items())
        constants = f"({self.rows(columns)}\n  ) AS v({', '.join(columns)})"
        return f"{name} AS MATERIALIZED (\n  SELECT {casts}\n  FROM {constants}\n)"

    def equal(self, known: str, given: str, kind: Kind) -> str:
        """Write the condition that joins a constant to a new value.

        Text is compared by its bytes, whatever the collation.
        """
        return f"{known} = {given}"

    def floor(self, sql: str) -> str:
        return self.cast(f"floor({sql})", "integer")

    def half(self, sql: str) -> str:
        """Halve a double. Like `product` and `quotient`, it gives 0 where the result is too small for a double."""
        return f"{sql} / 2"

    def product(self, share: str, amount: str) -> str:
        """Multiply a double by a share, which is from 0 to 1."""
        return f"{share} * ({amount})"

    def quotient(self, part: str, whole: str) -> str:
        """Divide the double `part` by `whole`, which is positive and no less than it."""
        return f"(({part}) / ({whole}))"

    def as_text(self, column: str) -> str:
        return self.cast(column, "text")

    def as_exact(self, column: str, whole: bool) -> str:
        """Read a number in its own type. `whole` says that it is an integer id, which text matches only as written."""
        return column

    def as_flag(self, column: str) -> str:
        """Read a boolean as 0 or 1."""
        return f"CAST({column} AS INTEGER)"

    def without_nan(self, sql: str) -> str:
        return f"nullif({sql}, {self.constant(float('nan'), 'double')})"

    def derived(self, alias: str, sql: str) -> str:
        """Return how the rest of the query refers to a value that `source` computes for each row."""
        return f"{ROWS}.{alias}"

    @abstractmethod
    def source(self, table: str, derived: Mapping[str, str]) -> tuple[str, str]:
        """Return the SQL that selects the table's own columns, and the start of the FROM clause.

        `derived` has the values to compute for each row, by alias.
        """

    @abstractmethod
    def binary(self, value: bytes) -> str: ...

    @abstractmethod
    def as_double(self, column: str) -> str:
        """Read a number as a double. A single-precision 0.3 becomes the double 0.3, as it does in prediction."""

    def is_single(self, column: str) -> str:
        """Test whether a column is of single precision. This and `as_single` need `has_singles`."""
        raise NotImplementedError

    def as_single(self, sql: str) -> str:
        """Round a number to single precision, and give the double that equals the result."""
        raise NotImplementedError

    @abstractmethod
    def is_number(self, column: str) -> str: ...

    @abstractmethod
    def folded(self, text: str) -> str:
        """Strip the outer `SPACES` from text, and put it in lower case at least as far as ASCII goes."""

    @abstractmethod
    def failure(self, message: str, text: str) -> str:
        """Write an integer that stops the query, if it is ever computed, with `message` and the value of `text`."""

    @abstractmethod
    def as_ticks(self, column: str, clock: Clock, subject: str) -> str:
        """Read a time as a wide integer: in nanoseconds if that is the clock's tick, and otherwise in microseconds."""

    @abstractmethod
    def from_ticks(self, sql: str, clock: Clock) -> str:
        """Turn a count of the clock's own ticks into a time."""

    def holds_nanoseconds(self, clock: Clock) -> bool:
        """Return whether this database can give a time of this kind to the nanosecond."""
        return False


def chained(terms: Sequence[str], operator: str) -> str:
    """Join terms with an associative operator, in nested runs, since databases limit the depth of an expression."""
    while len(terms) > _CHAIN:
        terms = [f"({chained(terms[k : k + _CHAIN], operator)})" for k in range(0, len(terms), _CHAIN)]
    return f" {operator} ".join(terms)


def with_infinities(column: str, ticks: str, clock: Clock) -> str:
    """Extend the SQL `ticks`, which reads a time, to an infinite date or timestamp.

    DuckDB hands infinity to Arrow as the greatest integer, so that is what a model holds for it.
    """
    if clock.sense != "moment":
        return ticks
    most = (2**31 - 1 if clock.tick > 10**9 else 2**63 - 1) * max(clock.tick // 1000, 1)
    return f"CASE {column} WHEN 'infinity' THEN {most} WHEN '-infinity' THEN -{most} ELSE {ticks} END"
