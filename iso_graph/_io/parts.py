"""Finds the files that a path, folder, glob or archive stands for, and the format of each."""

import bz2
import glob
import itertools
import lzma
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any, NamedTuple

import pyarrow as pa

from iso_graph._base.errors import InputError, shown
from iso_graph._io.graph_kinds import graph_kind

_MAGIC = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "stream", b"PK\x03\x04": "zip"}
_COMPRESSED: dict[bytes, Callable[[str], Any]] = {
    rb"\x1f\x8b": partial(pa.input_stream, compression="gzip"),
    rb"\x28\xb5\x2f\xfd": partial(pa.input_stream, compression="zstd"),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_JSON = re.compile(rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?(\s|(#|//)[^\n]*\n)*(\[\s*)?\{\s*"([^"\\]|\\.)*"\s*:')
_LAKES = {  # by what marks the table's folder: its name, and the Polars function that reads it
    "_delta_log": ("a Delta", "scan_delta"),
    os.path.join("metadata", "*.metadata.json"): ("an Iceberg", "scan_iceberg"),
    ".hoodie": ("a Hudi", None),
}


class Part(NamedTuple):
    """One file of a table, which may be compressed or lie in an archive. It is not the engine's kind of part."""

    label: str  # for messages
    kind: str  # parquet, arrow, stream, xlsx, json, graphml, gml or text
    open: Callable[[], IO[bytes]]
    path: str  # of a file with just these bytes; empty for text that is unpacked as it is read


def list_files(path: str) -> list[str]:
    """List the files that a path, folder or glob stands for, in sorted order."""
    if os.path.isfile(path):
        return [path]
    pattern = os.path.join(glob.escape(path), "**", "*") if os.path.isdir(path) else path
    files = [file for file in sorted(glob.glob(pattern, recursive=True)) if os.path.isfile(file)]
    if os.path.isdir(path):  # as Spark does, skip _SUCCESS and _temporary/, but not a partition such as _id=1/
        files = [
            f for f in files if not any(p[0] == "_" and "=" not in p for p in os.path.relpath(f, path).split(os.sep))
        ]
    _refuse_lakes(files)
    return files


def given_folder(path: str) -> str:
    """Return the folder that a path names or lies in. For a glob, that is the one above its first wildcard."""
    if os.path.exists(path):
        return path if os.path.isdir(path) else os.path.dirname(path) or "."
    return os.path.dirname("".join(itertools.takewhile(lambda letter: letter not in "*?[", path))) or "."


def _refuse_lakes(files: list[str]) -> None:
    """Refuse files that belong to a Delta, Iceberg or Hudi table.

    Such a table keeps the files of deleted rows, and only its log tells which they are.
    """
    seen: set[str] = set()
    for file in files:
        folder = os.path.abspath(file)
        while file.endswith((".parquet", ".avro")) and (folder := os.path.dirname(folder)) not in seen:
            seen.add(folder)
            for mark, (name, scan) in _LAKES.items():
                if glob.glob(os.path.join(glob.escape(folder), mark)):
                    example = f", such as polars.{scan}(...) in Python" if scan else ""
                    raise InputError(
                        f"{shown(folder)} is {name} table, whose files may hold deleted rows. Pass its current rows "
                        f"from a reader of that format{example}, or export them to plain Parquet outside that folder"
                    )


def parts_of(path: str, label: str, folder: str) -> list[Part]:
    """Return a Part for a file or, if it is a zip archive, for each file in it.

    Text is unpacked as it is read. A compressed file of any other format is first unpacked into `folder`.
    """
    with open(path, "rb") as file:
        head = file.read(12)
    unpack = next((unpack for magic, unpack in _COMPRESSED.items() if re.match(magic, head)), None)
    if unpack is not None:
        part = _part(label, partial(unpack, path), "", folder)
    else:
        part = _part(label, partial(open, path, "rb"), path, folder)
    if part.kind != "zip":
        return [
            part._replace(kind="parquet") if part.path.lower().endswith(".parquet") and part.kind == "text" else part
        ]
    with zipfile.ZipFile(part.path) as archive:
        members = sorted(archive.infolist(), key=lambda member: member.filename)
    names = [member.filename for member in members]
    if _is_workbook(names):
        return [part._replace(kind="xlsx")]
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError(f"{label} is an OpenDocument or binary Excel workbook. Save it as xlsx or CSV")
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{label} is a zip archive with a password. Unpack it first")
    names = [name for name in names if not re.search(r"/$|(^|/)(\.[^/.]|__MACOSX/|_SUCCESS$)", name)]
    if not names or any("=" in os.path.dirname(name) for name in names):
        raise InputError(f"{label} is a zip archive of {'a hive folder. Unpack it first' if names else 'no files'}")
    parts = [_part(f"{shown(name)} in {label}", partial(_member, part.path, name), "", folder) for name in names]
    return [member._replace(kind="xlsx") if member.kind == "zip" else member for member in parts]


def _is_workbook(names: list[str]) -> bool:
    return "[Content_Types].xml" in names and "xl/workbook.bin" not in names


def _member(path: str, name: str) -> IO[bytes]:
    """Open one file of a zip archive."""
    with zipfile.ZipFile(path) as archive:  # the file stays open until the member is closed
        return archive.open(name)


def _part(label: str, opener: Callable[[], Any], path: str, folder: str) -> Part:
    """Tell a file's format from its content, and return its Part.

    An empty `path` says that the file is packed. Unless it holds text, it is then unpacked into `folder`.
    """
    with opener() as file:
        head = file.read(4096)
    if head[8:12] == b"DUCK" and b"\0" in head:
        raise InputError(f"{label} is a DuckDB database. Name a table in it, and give it as con= (--database)")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old or encrypted Excel workbook. Save it as xlsx or CSV")
    kind = next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None)
    if kind is None:
        is_json = _JSON.match(head.replace(b"\0", b""))  # without its NULs, ASCII in UTF-16 or UTF-32 is plain
        return Part(label, "json" if is_json else graph_kind(opener) or "text", opener, path)
    if not path:
        handle, path = tempfile.mkstemp(dir=folder)
        with open(handle, "wb") as out, opener() as file:
            shutil.copyfileobj(file, out)
    return Part(label, kind, opener, path)
