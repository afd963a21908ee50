"""Random tables, saved in random ways, read back as they were or with the ambiguity named.

For a long run, set ISO_GRAPH_EXAMPLES to the number of examples for each test.
"""

import bz2
import csv
import datetime as dt
import gzip
import io
import os
import warnings
from decimal import Decimal
from unittest import mock

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import iso_graph as iso
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import read_table
from iso_graph._io.text import plain_numbers, tidy

pytestmark = pytest.mark.slow

ROLES = {"x": "order", "y": "number", "g": "id"}


def seeded(examples):
    return settings(
        max_examples=int(os.environ.get("ISO_GRAPH_EXAMPLES", examples)),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def read(path, content, **options):
    path.write_bytes(content)
    return read_table(path, None, Reading(roles=ROLES, **options))


def written(rows, delimiter=",", newline="\n", quoting=csv.QUOTE_MINIMAL):
    out = io.StringIO()
    for row in rows:
        line = io.StringIO()
        csv.writer(line, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerow(row)
        out.write(line.getvalue()[:-1] + newline)
    return out.getvalue()


def settled(path, content, **truth):
    """The table, read with the option that the error names, if there is one."""
    try:
        return read(path, content)
    except (iso.InputError, iso.IsoGraphWarning) as error:
        (option,) = truth
        assert "ambiguous" in str(error) and option in str(error)
        return read(path, content, **truth)


WORDS = st.text("ab é€,;|\t\"'\n#=\\1.", max_size=6).map(lambda text: f"w{text}w")
DELIMITERS = st.sampled_from(",;\t|")


@seeded(15)
@given(
    rows=st.lists(st.tuples(st.integers(-9999, 9999), st.none() | st.integers(), WORDS, WORDS), min_size=1, max_size=5),
    order=st.permutations(range(4)),
    delimiter=DELIMITERS,
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    title=st.sampled_from(["", "Report on x and y", "a, b; c", " "]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress]),
)
def test_dialects(tmp_path, rows, order, delimiter, newline, quoting, encoding, title, pack):
    table = [[row[k] for k in order] for row in [("x", "y", "g", "note"), *rows]]
    content = (title and title + newline) + written(table, delimiter, newline, quoting)
    found = read(tmp_path / "a", pack(content.encode(encoding)))
    assert [found.column_names, *(list(row.values()) for row in found.to_pylist())] == table


@seeded(20)
@given(
    numbers=st.lists(st.tuples(st.integers(-(10**9), 10**9), st.integers(0, 4)), min_size=1, max_size=4),
    marks=st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ", ", ",\xa0"]),
    unit=st.sampled_from(["{}", "${}", "{} €", "{}%", "CHF {}"]),
    negative=st.sampled_from(["-{}", "({})", "{}-", "\u2212{}"]),
    delimiter=DELIMITERS,
    other=st.sampled_from(["1,2", "1.2", "a"]),
)
def test_number_forms(tmp_path, numbers, marks, unit, negative, delimiter, other):
    values = [Decimal(digits).scaleb(-places) for digits, places in numbers]
    cells = [unit.format(f"{abs(value):,f}".translate({44: marks[1:], 46: marks[0]})) for value in values]
    cells = [negative.format(cell) if value < 0 else cell for cell, value in zip(cells, values, strict=True)]
    if marks == ",." and delimiter != ";":  # 1.234 is then a decimal by the stated rule, unless a cell shows otherwise
        cells, values = [*cells, unit.format("0,5")], [*values, 0.5]
    content = written([("x", "y", "other"), *((1, cell, other) for cell in cells)], delimiter).encode()
    assert settled(tmp_path / "a", content, decimal=marks[0])["y"].to_pylist() == list(map(float, values))


DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y"]
DAYS += ["%y/%m/%d", "%y-%m-%d", "%y.%m.%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %d %B %Y"]
MONTHS = ["%Y-%m", "%m/%Y", "%m.%Y", "%b-%y", "%b %y", "%B %Y", "%YM%m"]
TIMES = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %H:%M:%S.%f"]


@seeded(12)
@given(
    moments=st.lists(st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2060, 1, 1)), min_size=1, max_size=4),
    form=st.sampled_from(MONTHS) | st.builds(str.__add__, st.sampled_from(DAYS), st.sampled_from(TIMES)),
)
def test_date_forms(tmp_path, moments, form):
    cells = [moment.strftime(form) for moment in sorted(moments)]
    content = written([("x", "y"), *((cell, 1) for cell in cells)]).encode()
    found = settled(tmp_path / "a", content, date_format=form)["x"].cast(pa.timestamp("us"))
    assert found.to_pylist() == [dt.datetime.strptime(cell, form) for cell in cells]


CELLS = [
    ["1", "-2", "30"],
    ["1.5", "2", "1e3", "0.125"],
    ["1.125", "2.375", "5"],
    ["1.0", "2.0", "007"],
    ["11.2023", "1.2024", "31122023", "01012024"],
    ["2024-01-02", "2024-01-03 10:00", "2024-01-04T00:00:00"],
    ["a", "b c", "NA", " a", "#N/A", 'q"', "two\r\nlines"],
]
COLUMNS = st.sampled_from(CELLS).flatmap(lambda cells: st.lists(st.sampled_from([*cells, ""]), min_size=3, max_size=3))


@seeded(12)
@given(
    columns=st.tuples(COLUMNS, st.sampled_from(CELLS[:3]), COLUMNS, COLUMNS),
    delimiter=DELIMITERS,
    encoding=st.sampled_from(["utf-8", "utf-8-sig"]),
    for_sql=st.booleans(),
)
def test_duckdbs_reader_is_used_only_where_it_agrees(tmp_path, columns, delimiter, encoding, for_sql):
    content = written([("x", "y", "g", "other"), *zip(*columns, strict=False)], delimiter).encode(encoding)
    results = []
    for threshold in (0, 1 << 30):
        with mock.patch.object(tidy, "TIDY_FROM", threshold):
            try:
                results.append(read(tmp_path / "a", content, for_sql=for_sql))
            except (iso.InputError, iso.IsoGraphWarning) as error:
                results.append(str(error))
    assert results[0] == results[1]


@pytest.fixture(scope="module")
def samples():
    table, text = pa.table({"x": [1, 2], "y": [5.5, 3], "g": ["a", "b"]}), b'x,y,g\n01/02/2024,"$5",a\n2024Q1,3,b\n'
    parquet, arrow, sheet, book = io.BytesIO(), io.BytesIO(), io.BytesIO(), openpyxl.Workbook()
    pq.write_table(table, parquet)
    with pa.ipc.new_file(arrow, table.schema) as writer:
        writer.write_table(table)
    book.active.append(["x", "y"])
    book.active.append([1, 2])
    book.save(sheet)
    texts = [b"", text, b'"x" "y"\n"1" 1 5\n', b'{"x":1,"y":[5]}\n{"x":"a","y":null}\n', b'{"x":1,"y":5}\n']
    return [*texts, gzip.compress(text, mtime=0), bz2.compress(text), *(f.getvalue() for f in (parquet, arrow, sheet))]


NOISE = st.binary(max_size=30) | st.text(',;\t "\n\r\0{}[]:xy1.-%$', max_size=12).map(str.encode)


@seeded(40)
@given(sample=st.integers(0, 9), edits=st.lists(st.tuples(st.integers(0, 6000), st.booleans(), NOISE), max_size=3))
def test_random_bytes_give_a_fit_or_an_input_error(tmp_path, samples, sample, edits):
    content = bytearray(samples[sample])
    for place, overwrite, noise in edits:
        place %= len(content) + 1
        content[place : place + overwrite * len(noise)] = noise
    (tmp_path / "a").write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iso.IsoGraphWarning)
        try:
            fit = iso.fit(tmp_path / "a", y="y", x="x")
        except iso.InputError:
            return
    assert fit.verify()


LATE_CELLS = ["1.50", "-0", "007", "+1", "1e400", "9" * 19, "1_000", "0x10", " 1", "nan", "NA", '"2"', "", "1\r", "é"]


@pytest.mark.parametrize(("column", "for_sql"), [("y", True), ("g", False), ("real", False), ("real", True)])
def test_one_odd_cell_far_down_a_file_of_plain_numbers(tmp_path, monkeypatch, column, for_sql):
    monkeypatch.setattr(plain_numbers, "_SAMPLE", 3)
    monkeypatch.setattr(plain_numbers, "_BLOCK", 32)
    monkeypatch.setattr(plain_numbers, "_TASK", 64)
    plain = {"x": "1", "y": "2.5", "g": "3", "whole": "4", "real": "5.5"}
    for k, cell in enumerate(LATE_CELLS):
        lines = [plain, *[plain.values()] * 12, (plain | {column: cell}).values(), *[plain.values()] * (k % 2)]
        content, results = ["\n", "\r\n"][k % 3 == 0].join(map(",".join, lines)).encode(), []
        for threshold in (0, 1 << 30):
            monkeypatch.setattr(tidy, "TIDY_FROM", threshold)
            try:
                results.append(read(tmp_path / "a", content, for_sql=for_sql))
            except (iso.InputError, iso.IsoGraphWarning) as error:
                results.append(str(error))
        assert repr(results[0]) == repr(results[1]), cell


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_plain_numbers_are_found_without_reading_cells(tmp_path, ending):
    def found(*lines):
        (tmp_path / "a").write_bytes(ending.join(["a;b;c;d", *lines]).encode())
        return plain_numbers.plain_columns([str(tmp_path / "a")], ";", 4)

    lines = ["1;2;word;", "-3;4.5e1;5;"] * 150
    assert found(*lines, ";;;") == {0: "BIGINT", 1: "DOUBLE"}
    assert found(*lines, "1.5;2;3;4") == found(*lines, "1;2;3") == found(*lines, '1;2;"3";4') == {}


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_blocks_of_a_file_hold_each_line_once(tmp_path, monkeypatch, ending):
    rng = np.random.default_rng(0)
    for size in range(8, 40):
        monkeypatch.setattr(plain_numbers, "_BLOCK", size)
        body = "".join("7" * rng.integers(1, 7) + ending for _ in range(30))
        (path := tmp_path / "a").write_bytes(("head" + ending + body.removesuffix(ending * (size % 2))).encode())
        blocks = [plain_numbers._block(str(path), start, ending) for start in range(0, path.stat().st_size, size)]
        assert b"".join(blocks).decode() == body


def test_a_line_longer_than_a_block_is_not_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(plain_numbers, "_BLOCK", 16)
    monkeypatch.setattr(plain_numbers, "_TASK", 32)
    for before in range(3, 20):
        (tmp_path / "a").write_text("a,b\n" + "1,2\n" * before + "1," + "2" * 60 + "x\n" + "1,2\n" * 3)
        assert plain_numbers.plain_columns([str(tmp_path / "a")], ",", 2) == {}
