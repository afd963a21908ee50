"""Writes small files in the forms that people save them in."""

import io
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

everywhere = pytest.mark.parametrize("fit", ["python", "batches", "command", "sql", "sql, large"], indirect=True)


class Refused(Exception):
    pass


def save(name, content):
    with open(name, "wb") as file:
        file.write(content if isinstance(content, bytes) else content.encode())
    return name


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(rows, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    for span in merged:
        book.active.merge_cells(span)
    book.save("book.xlsx")
    return "book.xlsx"


def rising(*xs):
    return "x,y\n" + "".join(f'"{x}",{k}\n' for k, x in enumerate(xs, 1))


def parquet(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


PLAIN = "x,y\n1,5\n2,3\n"
