"""Loads JSON lines, or a JSON array of objects, into a grid. Strings are read as the cells of a text file are."""

import os
import re
from collections.abc import Sequence
from functools import partial
from typing import IO

import duckdb

from iso_graph._base.errors import InputError
from iso_graph._base.limits import MAX_LINE_BYTES
from iso_graph._io.cells.grid import Grid, grades_of, prepare_for_width, require_width
from iso_graph._io.cells.remedies import comment_mark
from iso_graph._io.duck import Connection, first_row, identifier, literal
from iso_graph._io.parts import Part
from iso_graph._io.read_options import Reading, option_hint
from iso_graph._io.text.decoding import copy_text, decoded, lines
from iso_graph._io.text.header import is_comment

# Finds the types that DuckDB guesses for JSON strings. The first branch passes over quoted field names.
_GUESSED = re.compile(r'"(?:[^"]|"")*"|\b(DATE|TIMESTAMP(?: WITH TIME ZONE|_NS)?|TIME|UUID)\b(?! [A-Z"])')


def load_json(con: Connection, parts: Sequence[Part], label: str, reading: Reading, folder: str) -> Grid:
    """Load JSON files into one grid, with a column for each key.

    Numbers, booleans, lists and objects keep the types that DuckDB finds. Strings stay text, even where DuckDB would
    take them for dates. A column of mixed types, of very large integers or of grades is loaded as text too.
    """
    paths = [os.path.join(folder, f"rows{k}.json") for k in range(len(parts))]
    for part, path in zip(parts, paths, strict=True):
        decoded(part, reading, partial(_copy, path, part.label, reading))
    settings = f"records = true, hive_partitioning = false, maximum_object_size = {MAX_LINE_BYTES}"
    source = f"[{', '.join(map(literal, paths))}], {settings}"
    whole = "sample_size = -1, maximum_sample_files = -1, map_inference_threshold = -1, field_appearance_threshold = 0"
    try:
        keys = con.execute(f"DESCRIBE FROM read_json({source}, {whole}, maximum_depth = 1)").fetchall()
    except duckdb.Error:
        _refuse_comments(paths, label)
        raise
    require_width(len(keys), label)
    prepare_for_width(con, len(keys))
    described = con.execute(f"DESCRIBE FROM read_json({source}, {whole})").fetchall()
    names = [row[0] for row in described]
    kinds = [_GUESSED.sub(lambda found: "VARCHAR" if found[1] else found[0], row[1]) for row in described]
    grades = grades_of(names, reading)
    kinds = ["VARCHAR" if kind in ("JSON", "HUGEINT") or k in grades else kind for k, kind in enumerate(kinds)]
    columns = ", ".join(f"{literal(name)}: {literal(kind)}" for name, kind in zip(names, kinds, strict=True))
    typed = {k: kind for k, kind in enumerate(kinds) if kind != "VARCHAR"}
    select = ", ".join(
        f"NULL::VARCHAR AS c{k}, {value} AS v{k}" if k in typed else f"{value} AS c{k}"
        for k, value in enumerate(f"t.{identifier(name)}" for name in names)
    )
    grid = Grid(con, label, names, typed=typed)
    for path in paths:
        rows = f"SELECT {select} FROM read_json({literal(path)}, {settings}, columns = {{{columns}}}) t"
        if reading.footer_rows:
            rows += f" LIMIT {max(first_row(con, f'SELECT count(*) FROM ({rows})')[0] - reading.footer_rows, 0)}"
        con.execute(f"{'INSERT INTO cells' if grid.file_ends else 'CREATE TABLE cells AS'} {rows}")
        grid.file_ends.append(first_row(con, "SELECT count(*) FROM cells")[0])
    return grid


def _refuse_comments(paths: list[str], label: str) -> None:
    """Raise an InputError that advises `comment` if any line starts with a comment mark."""
    for path in paths:
        with open(path, encoding="utf-8") as file:
            if mark := next(filter(None, map(comment_mark, file)), None):
                hint = option_hint("comment", mark)
                raise InputError(
                    f"{label} has lines that start with {mark!r}, which are not JSON. Skip them with {hint}"
                )


def _copy(path: str, label: str, reading: Reading, text: IO[str]) -> None:
    """Copy a text to `path` as UTF-8, with its comment lines emptied."""
    with open(path, "w", encoding="utf-8", newline="") as out:
        if reading.comment is None:
            copy_text(text, out, label)
        else:
            out.writelines("\n" if is_comment(line.lstrip(), reading) else line for line in lines(text, label))
