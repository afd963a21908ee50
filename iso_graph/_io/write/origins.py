"""Finds the files and tables that a source reads, through queries and views."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import Any

import duckdb

from iso_graph._io import duck
from iso_graph._io.typed.objects import find_table, is_from

_TOKEN = re.compile(r"""--[^\n]*|/\*.*?\*/|'((?:[^']|'')*)'|"((?:[^"]|"")*)"|([\w.]+)""", re.DOTALL)
_READER = re.compile(r"read_\w+|\w+_scan", re.IGNORECASE)
_TABLE = re.compile(r'(?:\bFROM|\bJOIN| ,) \(*((?:"[^"]*"|[\w.])+)')  # as DuckDB spells a view's definition
_CATALOGUE = """(SELECT list(path) FROM duckdb_databases() WHERE path IS NOT NULL),
    (SELECT list([lower(view_name), sql]) FROM duckdb_views() WHERE NOT internal)"""


def paths_read(source: Any, con: duck.Connection | None) -> list[str]:
    """Returns the paths, folders and patterns that a source reads, as far as they can be told.

    A table or a relation counts as reading every database that is attached to its connection.
    """
    if (relation := _relation(source, con)) is not None:
        databases, queries = _behind(relation, _sql_of(relation))
        return [*databases, *(name for query in queries for name in files_named_in(query))]
    if is_from(source, "polars", "LazyFrame"):  # its plan names only the first of many files
        scans = re.findall(r" SCAN \[(.*)\]", source.explain(optimized=False))
        return [name for scan in scans for name in (scan, *scan.split(", "))]
    return [os.fspath(source)] if isinstance(source, str | os.PathLike) else []


def paths_read_by_views(query: str, con: duck.Connection) -> list[str]:
    """Returns the paths and patterns that are read by the views that a query names."""
    return [name for view in _behind(con.sql("SELECT 1"), query)[1][1:] for name in files_named_in(view)]


def tables_behind_views(source: Any, con: duck.Connection | None) -> set[str]:
    """Returns, in lower case, the tables that are read by the views that a source reads."""
    if (relation := _relation(source, con)) is None:
        return set()
    views = _behind(relation, _sql_of(relation))[1][1:]
    return {table.replace('"', "").lower() for view in views for table in _TABLE.findall(view)}


def files_named_in(query: str) -> Iterator[str]:
    """Yields the strings and names in SQL that could be the path or the pattern of a file, or a folder that is read."""
    previous = ""
    for token in _tokens(query):
        looks_like_file = re.search(r"\w", token) and re.search(r"[./]", token) and not os.path.isdir(token)
        if "\0" not in token and (looks_like_file or _READER.fullmatch(previous)):
            yield token
        previous = token


def _relation(source: Any, con: duck.Connection | None) -> Any:
    """Return the DuckDB relation that a source is or names, or None."""
    if isinstance(source, str) and con is not None:
        return find_table(source, con)
    return source if isinstance(source, duckdb.DuckDBPyRelation) else None


def _sql_of(relation: Any) -> str:
    """Returns a relation's query, or '' if it has none.

    A relation of rows already computed also gives '', since its query would spell them all out.
    """
    with contextlib.suppress(duckdb.Error):
        if relation.type != "MATERIALIZED_RELATION":
            return str(relation.sql_query())
    return ""


def _behind(relation: Any, query: str) -> tuple[list[str], list[str]]:
    """Returns the database files of a relation's connection; and `query`, followed by that of each view it reaches.

    A relation does not give out its connection, so the catalogue is asked through a query that reads none of its rows.
    """
    ((databases, views),) = relation.limit(0).aggregate("count(*)").project(_CATALOGUE).fetchall()
    definitions: dict[str, list[str]] = {}
    for name, definition in views or ():
        definitions.setdefault(name, []).append(definition or "")
    queries = [query]
    for found in queries:  # the list grows as views are found
        queries += [definition for name in _names(found) for definition in definitions.pop(name, ())]
    return databases or [], queries


def _tokens(query: str) -> Iterator[str]:
    """Yield the strings and names in SQL, without their quotes. Comments are skipped."""
    for single, double, bare in _TOKEN.findall(query):
        if token := single.replace("''", "'") or double.replace('""', '"') or bare:
            yield token


def _names(query: str) -> set[str]:
    """Return, in lower case, every word in SQL that could name a view, with and without its schema."""
    return {name.lower() for token in _tokens(query) for name in (token, token.rpartition(".")[2])}
