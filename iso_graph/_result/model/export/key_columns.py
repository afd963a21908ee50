"""A column of a model as constants, beside the SQL that reads the new rows' column in the same terms."""

import contextlib
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrow import Column, decoded
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, shown
from iso_graph._base.grades import level_text
from iso_graph._base.names import folded
from iso_graph._base.types import family_of
from iso_graph._columns.convert import converted
from iso_graph._columns.keys import read_key
from iso_graph._columns.meeting import concatenate
from iso_graph._result.model.export.dialect import SPACES, Values
from iso_graph._result.model.export.select import Select

_DOUBLE_DIGITS = 15  # decimals of this many digits stay distinct as doubles


class KeyColumn(NamedTuple):
    """A column of the model as constants, with the SQL that gives a new row's value to compare with them."""

    values: Values  # per point of the model
    sql: str
    measured: bool = False  # whether prediction takes distances between doubles, rather than exactly
    joined: bool = False  # whether `sql` reads a joined table, and so cannot be given to `Select.derive`
    single: str | None = None  # for a single-precision model: SQL that says whether the new column is so too
    exact: str | None = None  # for a single- or half-precision model: SQL for x, with a single taken exactly


def id_key(select: Select, column: Column, name: str) -> KeyColumn:
    """Return the key of a group or id column, which is only tested for equality."""
    dialect, given, family = select.dialect, select.column(name), family_of(column.type).name
    if family == "uuid":
        texts = [value and str(value) for value in decoded(column).to_pylist()]
        return KeyColumn(Values("text", texts), f"lower({dialect.as_text(given)})")
    if family in ("text", "json"):
        return KeyColumn(Values("text", converted(column).to_pylist()), dialect.as_text(given))
    if family == "binary":
        return KeyColumn(Values("bytes", converted(column).to_pylist()), given)
    if family == "integer":
        return KeyColumn(_integers(converted(column).to_pylist()), dialect.as_exact(given, True))
    return _ordered(select, column, name)


def x_key(select: Select, column: Column, name: str, levels: Sequence[str] | None) -> KeyColumn:
    """Return the key of a column of x. Its SQL gives NULL where the row has no place."""
    if levels is not None:
        return KeyColumn(_integers(read_key(column, name, levels).values.tolist()), _rank(select, name, levels))
    key, dialect = _ordered(select, column, name), select.dialect
    if key.values.kind == "double":
        sql = dialect.without_nan(key.sql)
        return key._replace(sql=sql if key.joined else select.derive(sql))
    if key.sql == select.column(name):  # of any numeric type, so perhaps NaN
        return key._replace(
            sql=select.derive(f"CASE WHEN lower({dialect.as_text(key.sql)}) <> 'nan' THEN {key.sql} END")
        )
    return key._replace(sql=select.derive(key.sql))


def _integers(items: list[Any]) -> Values:
    """Return integers as constants, which are wide unless the difference of any two fits 64 bits."""
    return Values("wide" if any(abs(item or 0) >= 2**62 for item in items) else "integer", items)


def _ordered(select: Select, column: Column, name: str) -> KeyColumn:
    """Return the key of a column of times, booleans or numbers, in a type that keeps its values distinct.

    A column of any other type is refused.
    """
    dialect, given, subject = select.dialect, select.column(name), f"the column {shown(name)}"
    family, clock, kind = family_of(column.type).name, Clock.of(column.type), column.type
    column, is_half = converted(column), getattr(kind, "value_type", kind) == pa.float16()
    if family == "interval" and clock is not None:
        ticks = [None if value is None else int(value) for value in column.to_pylist()]
        return KeyColumn(Values("wide", ticks), dialect.as_ticks(given, clock._replace(tick=1), subject), True)
    if clock is not None:
        column = column.cast(pa.date32()) if pa.types.is_date(column.type) else column
        counts, scale = column.cast(f"int{column.type.bit_width}").to_pylist(), max(clock.tick // 1000, 1)
        ticks = [None if count is None else count * scale for count in counts]
        return KeyColumn(Values("wide", ticks), dialect.as_ticks(given, clock, subject))
    if family in ("boolean", "bool8"):
        return KeyColumn(Values("integer", column.cast(pa.int8()).to_pylist()), dialect.as_flag(given))
    if family not in ("integer", "float", "decimal", "hugeint", "uhugeint"):
        raise InputError(
            f"{subject} has type {kind}, which SQL cannot be given. Cast it to a number, a date or text, and fit again"
        )
    items = column.to_pylist()
    if column.type == pa.float32():
        return _narrow_key(select, column.cast(pa.float16()) if is_half else column, name)
    if family == "float" or all(item is None or _fits_a_double(item) for item in items):
        return _double_key(select, [None if item is None else float(item) for item in items], name)
    scale = max(getattr(column.type, "scale", 0), 0)
    values = (
        Values("decimal", items, scale) if scale else Values("wide", [None if i is None else int(i) for i in items])
    )
    return KeyColumn(values, dialect.as_exact(given, False), family != "integer")


def _as_written(narrow: Column) -> list[Any]:
    """Return the doubles that half- or single-precision numbers stand for: 0.3 for 0.30000001192...

    That is how prediction reads them beside numbers of another type.
    """
    return list(concatenate([narrow, pa.array([], pa.float64())], "a column").to_pylist())


def _narrow_key(select: Select, column: Column, name: str) -> KeyColumn:
    """Return the key of a half- or single-precision column.

    A new value matches a point if it equals that point, either as written or exactly.
    """
    dialect, given, is_single = select.dialect, select.column(name), column.type == pa.float32()
    if is_single and not dialect.has_singles:
        advice = "Cast it to a double, and fit again"
        raise dialect.lacks("single-precision numbers", f"the column {shown(name)}", advice)
    items, exact = _as_written(column), dialect.as_double(given)
    if dialect.has_singles:
        exact = f"CASE WHEN {dialect.is_single(given)} THEN {dialect.as_single(given)} ELSE {exact} END"
    pairs = zip(column.cast(pa.float64()).to_pylist(), items, strict=True)
    meant = {point: written for point, written in pairs if point is not None and abs(point - written) > 0}
    key = _with_exceptions(select, items, given, exact, meant)._replace(exact=exact)
    return key._replace(single=dialect.is_single(given)) if is_single else key


def _double_key(select: Select, items: list[Any], name: str) -> KeyColumn:
    """Return the key of a column of doubles.

    A new single-precision value is taken as written, unless the model holds it exactly.
    """
    dialect, given = select.dialect, select.column(name)
    if not dialect.has_singles:
        return KeyColumn(Values("double", items), dialect.as_double(given), True)
    points = np.array(items, np.float64)
    with np.errstate(over="ignore", under="ignore"):
        points = points[points.astype(np.float32) == points]
    points = points[points != _as_written(pa.array(points.astype(np.float32)))].tolist()
    exact = f"CASE WHEN {dialect.is_single(given)} THEN {dialect.as_single(given)} END"
    return _with_exceptions(select, items, given, exact, dict(zip(points, points, strict=True)))


def _with_exceptions(select: Select, items: list[Any], given: str, exact: str, meant: dict[float, float]) -> KeyColumn:
    """Return a key that reads the column `given` as a double, with exceptions.

    Where the SQL `exact` gives a key of `meant`, the value of that key is used instead.
    """
    values, double = Values("double", items), select.dialect.as_double(given)
    if not meant:
        return KeyColumn(values, double, True)
    keys, meanings = Values("double", list(meant)), Values("double", list(meant.values()))
    exception = select.translate("exact", select.derive(exact), keys, meanings)
    return KeyColumn(values, f"coalesce({exception}, {select.derive(double)})", True, joined=True)


def _fits_a_double(number: Any) -> bool:
    if isinstance(number, int):
        return abs(number) < 2**53
    return len(re.sub(r"\D", "", f"{number:f}").strip("0")) <= _DOUBLE_DIGITS and abs(number) < 2**53


def _rank(select: Select, name: str, levels: Sequence[str]) -> str:
    """Return SQL for the rank of a new row's grade among `levels`.

    As in prediction, a grade is matched by its exact text, or else whatever its case and outer spaces. Any other value
    but NULL stops the query.
    """
    dialect = select.dialect
    text = select.derive(_grade_text(select, select.column(name), levels))
    ranks = []
    for spellings, sql in (({g: k for k, g in enumerate(levels)}, text), (_loose(levels), dialect.folded(text))):
        if spellings:
            grades, places = Values("text", list(spellings)), Values("integer", list(spellings.values()))
            ranks.append(select.translate("grades", sql, grades, places))
    failure = dialect.failure(f"the x column {shown(name)} has a value outside its levels: ", text)
    return f"coalesce({', '.join(ranks)}, CASE WHEN {text} IS NOT NULL THEN {failure} END)"


def _grade_text(select: Select, column: str, levels: Sequence[str]) -> str:
    """Return SQL for a column's value as the text of a grade.

    Each database spells numbers in its own way, so a number is matched to a grade by its value.
    """
    dialect, numbers = select.dialect, {}
    for grade in levels:
        with contextlib.suppress(ValueError):
            if not math.isnan(number := float(grade)) and level_text(number) == grade.strip():
                numbers[number] = grade.strip()
    if dialect.title == "SQLite":  # its booleans are integers
        numbers = {float(k): flag for k, flag in enumerate(("false", "true")) if flag in map(folded, levels)} | numbers
    text = dialect.as_text(column)
    value = dialect.without_nan(dialect.cast(text, "double")) if dialect.title != "SQLite" else column
    cases = "".join(
        f" WHEN {value} = {dialect.constant(n, 'double')} THEN {dialect.text(g)}" for n, g in numbers.items()
    )
    by_value = f"CASE WHEN {value} IS NULL THEN NULL{cases} ELSE {text} END"
    return f"CASE WHEN {dialect.is_number(column)} THEN {by_value} ELSE {text} END"


def _loose(levels: Sequence[str]) -> dict[str, int]:
    """Return the ranks of the grades by their other spellings, as `Dialect.folded` may leave those.

    A database need not know the case of any letter outside ASCII, so several forms of each are listed. Grades that
    differ only in case or outer spaces are left out.
    """
    counts, found = Counter(map(folded, levels)), {}
    for rank, grade in enumerate(levels):
        cases = (grade, folded(grade), grade.upper(), grade.title(), grade.strip().capitalize())
        for spelling in (unicodedata.normalize(form, case) for case in cases for form in ("NFC", "NFD")):
            if counts[folded(grade)] == 1 and folded(spelling) == folded(grade):
                found[spelling.strip(SPACES).encode().lower().decode()] = rank
    return found
