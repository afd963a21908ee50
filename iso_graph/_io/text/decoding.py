"""Decodes a file as text: finds its encoding, and limits the length of its lines."""

import codecs
import io
from collections.abc import Callable, Iterator
from typing import IO, TypeVar

from iso_graph._base.errors import InputError
from iso_graph._base.limits import MAX_LINE_BYTES
from iso_graph._io.parts import Part
from iso_graph._io.read_options import Reading, option_hint

T = TypeVar("T")

_MARKS = [  # UTF-32's little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def decoded(part: Part, reading: Reading, use: Callable[[IO[str]], T]) -> T:
    """Call `use` on a file's text, with plain newlines, and return its result.

    `use` is called again, from the start of the file, if the first encoding tried proves wrong.
    """
    with part.open() as raw:
        encodings = [reading.encoding] if reading.encoding else _encodings(raw.read(4096))
    hint = option_hint("encoding", "cp1250")
    for encoding in encodings:
        try:
            with io.TextIOWrapper(part.open(), encoding) as text:
                result = use(text)
        except UnicodeError:
            continue
        if encoding != encodings[0]:
            reading.warn(f"{part.label} is not UTF-8, and was read as Windows-1252. For another: {hint}")
        return result
    raise InputError(f"{part.label} is not text in {' or '.join(encodings)}. Name its encoding with {hint}")


def _encodings(head: bytes) -> list[str]:
    """Guess the encodings to try, in order, from a file's first bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return [encoding]
    if 4 * head.count(0) > len(head):
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def lines(text: IO[str], label: str) -> Iterator[str]:
    """Yield the lines of a text, and refuse one that is too long."""
    while line := text.readline(MAX_LINE_BYTES + 1):
        _require_short(len(line), label)
        yield line


def copy_text(text: IO[str], out: IO[str], label: str) -> None:
    """Copy the rest of a text to `out`, and refuse a line that is too long."""
    unbroken = 0  # characters since the last newline
    while chunk := text.read(1 << 20):
        head, newline, _ = chunk.partition("\n")
        _require_short(unbroken + len(head), label)
        unbroken = len(chunk) - chunk.rfind("\n") - 1 if newline else unbroken + len(chunk)
        out.write(chunk)


def _require_short(length: int, label: str) -> None:
    if length > MAX_LINE_BYTES:
        raise InputError(f"{label} has a line past the limit of {MAX_LINE_BYTES:,} bytes. Save the table as Parquet")
