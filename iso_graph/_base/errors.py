"""The exceptions and the warning that the package raises."""

import contextlib
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar

_part = ContextVar("part", default="")  # see `about_part`

_NOT_THE_CALLER = ("iso_graph", "contextlib", "functools", "duckdb", "polars", "sklearn")  # packages on the way here

# What a terminal obeys rather than shows: controls but for tab and newline, and the marks that reorder text.
CONTROLS = "[\x00-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]"


class IsoGraphError(Exception):
    """The base of every error that iso-graph raises on purpose.

    By itself, it stands for an output that could not be written, or an extra that is missing.
    """

    # Each takes one string, since pickle and Polars build an error again from its class and its message.
    __module__ = "iso_graph"

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(IsoGraphError, ValueError):
    """The data or the options break a rule, or pass a limit. The message says where. It is also a `ValueError`."""

    __module__ = "iso_graph"


class VerificationError(IsoGraphError):
    """A fit and its dual do not prove each other optimal."""

    __module__ = "iso_graph"


class IsoGraphWarning(UserWarning):
    """The fit went ahead, but the input may not be what was meant."""

    __module__ = "iso_graph"


def warn(message: str) -> None:
    """Issue an IsoGraphWarning that points at the line of the user's program that led to it."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_CALLER:
        frame, level = frame.f_back, level + 1
    warnings.warn(
        printable(f"in {_part.get()}, {message}" if sees_a_part() else message), IsoGraphWarning, stacklevel=level
    )


def row_error(rule: str, count: str, value: object, row: int) -> InputError:
    """Build the error for rows that break a rule, with `value` in `row` (from 0) as the example.

    The error keeps its parts, so that `counting_from` and `about_part` can reword it.
    """
    return _row_error(rule, count, shown(value), row)


def _row_error(rule: str, count: str, example: str, row: int) -> InputError:
    error = InputError(f"{rule}: found {count}, such as {example} in row {row + 1:,}")
    vars(error)["_parts"] = rule, count, example, row
    return error


@contextlib.contextmanager
def counting_from(offset: int) -> Iterator[None]:
    """Renumber a `row_error` about a chunk of a table that starts at row `offset`."""
    try:
        yield
    except InputError as error:
        if "_parts" not in vars(error):
            raise
        rule, count, example, row = vars(error)["_parts"]
        raise _row_error(rule, f"at least {count}", example, row + offset) from None


def error_naming_rows(*pieces: str | int) -> InputError:
    """Build an error from pieces of text and row numbers (from 0), which it spells as 'row 1' and so on.

    The error keeps its pieces, so that `rows_named_by` can reword it.
    """
    error = InputError("".join(piece if isinstance(piece, str) else f"row {piece + 1:,}" for piece in pieces))
    vars(error)["_pieces"] = pieces
    return error


@contextlib.contextmanager
def rows_named_by(name: Callable[[int], str | int]) -> Iterator[None]:
    """Reword an `error_naming_rows` that is raised while working on only some of a table's rows.

    `name` takes a row's number among those, and returns its number in the whole table or words to put in its place.
    """
    try:
        yield
    except InputError as error:
        if "_pieces" not in vars(error):
            raise
        raise error_naming_rows(*(p if isinstance(p, str) else name(p) for p in vars(error)["_pieces"])) from None


@contextlib.contextmanager
def about_part(part: str) -> Iterator[None]:
    """Reword the messages about some of a table's rows, whose places in the whole table are unknown.

    Inside the block, warnings start with 'in <part>', and errors give no row numbers.
    """
    token = _part.set(part)
    try:
        with rows_named_by(lambda _: "a row"):
            yield
    except InputError as error:
        if "_parts" not in vars(error):
            raise
        rule, count, example, _ = vars(error)["_parts"]
        raise InputError(f"{rule}: found at least {count}, such as {example}") from None
    finally:
        _part.reset(token)


def sees_a_part() -> bool:
    """Whether the caller is inside `about_part`, and so has only some of the table's rows."""
    return bool(_part.get())


def printable(text: str) -> str:
    """Return the text with each of `CONTROLS` spelled as its escape sequence."""
    return re.sub(CONTROLS, lambda found: ascii(found[0])[1:-1], text)


def counted(number: int, noun: str) -> str:
    """Spell a number with its noun: '1 row', '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: object) -> str:
    """Format a user's value for a message: text in quotes, at most 80 characters, and no control characters."""
    text = "NULL" if value is None else repr(value) if isinstance(value, str | bytes) else printable(str(value))
    return text if len(text) <= 80 else f"{text[:44]}...{text[-33:]}"  # the end of a path is its file's name


def listed(values: Sequence[object], most: int = 8) -> str:
    """Format the first `most` values for a message, with commas between them."""
    return ", ".join(map(shown, values[:most])) + (", ..." if len(values) > most else "")
