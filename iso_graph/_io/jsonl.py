"""JSON lines, or a JSON array of objects, into a grid. Strings are read as the cells of a text file are."""

import os
import re
from collections.abc import Sequence
from functools import partial
from typing import IO

from iso_graph._base.limits import MAX_LINE_BYTES
from iso_graph._io.decoding import copy_text, decoded
from iso_graph._io.duck import Connection, identifier, literal
from iso_graph._io.grid import Grid, grades_of, prepare_for_width, require_width
from iso_graph._io.parts import Part
from iso_graph._io.reading import Reading

_GUESSED = re.compile(r'"(?:[^"]|"")*"|\b(DATE|TIMESTAMP(?: WITH TIME ZONE|_NS)?|TIME|UUID)\b(?! [A-Z"])')


def load_json(con: Connection, parts: Sequence[Part], label: str, reading: Reading, folder: str) -> Grid:
    paths = [os.path.join(folder, f"rows{k}.json") for k in range(len(parts))]
    for part, path in zip(parts, paths, strict=True):
        decoded(part, reading, partial(_copy, path, part.label))
    source = f"[{', '.join(map(literal, paths))}], records = true, hive_partitioning = false"
    source += f", maximum_object_size = {MAX_LINE_BYTES}"
    whole = "sample_size = -1, maximum_sample_files = -1, map_inference_threshold = -1, field_appearance_threshold = 0"
    keys = con.execute(f"DESCRIBE FROM read_json({source}, {whole}, maximum_depth = 1)").fetchall()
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
    con.execute(f"CREATE TABLE cells AS SELECT {select} FROM read_json({source}, columns = {{{columns}}}) t")
    if reading.footer_rows:
        con.execute(f"DELETE FROM cells WHERE rowid >= (SELECT count(*) FROM cells) - {reading.footer_rows}")
    return Grid(con, label, names, typed=typed)


def _copy(path: str, label: str, text: IO[str]) -> None:
    with open(path, "w", encoding="utf-8", newline="") as out:
        copy_text(text, out, label)
