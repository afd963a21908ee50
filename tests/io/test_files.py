"""Files as people really save them give the clean file's fit, or a message that names the cause."""

import datetime as dt
import gzip

import duckdb
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import iso_graph as iso

DATA = [
    ["id", "day", "price", "grade", "note"],
    ["007", "2024-01-02", "1200.5", "é", "a, b"],
    ["7", "2024-01-15", "3.25", "é", "=1+1"],
    ["1.10", "2024-02-01", "", "ü", "0042"],
    ["1.1", "2024-11-03", "2500", "ü", "two\nlines"],
]
EDGES = [["lower", "upper"], ["007", "7"], ["7", "1.10"], ["1.10", "1.1"]]
FITTED = [601.875, 601.875, 1251.625, 2500]
ORDERS = [{"x": "day"}, {"node": "id", "edges": "edges.csv"}]


def text(rows, delimiter=",", newline="\n"):
    def cell(value):
        return f'"{value}"' if delimiter in value or "\n" in value else value

    return "".join(delimiter.join(map(cell, row)) + newline for row in rows)


def respelled(rows, spellings):
    return [[spellings.get(value, value) for value in row] for row in rows]


def dates(*spellings):
    return lambda rows: text(respelled(rows, dict(zip([row[1] for row in DATA[1:]], spellings, strict=True))))


FORMS = {
    "clean": text,
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: text(rows, newline="\r\n").encode("cp1252"),
    "old mac": lambda rows: text(rows, newline="\r"),
    "gzip": lambda rows: gzip.compress(text(rows, "\t").encode()),
    "no last newline": lambda rows: text(rows)[:-1],
    "pipes": lambda rows: text(rows, "|"),
    "declared delimiter": lambda rows: "sep=;\n" + text(rows, ";"),
    "decimal commas": lambda rows: text(respelled(rows, {"1200.5": "1.200,5", "3.25": "3,25", "2500": "2.500"}), ";"),
    "thousands": lambda rows: text(respelled(rows, {"1200.5": "1,200.50", "2500": "2,500"})),
    "spaced thousands": lambda rows: text(respelled(rows, {"1200.5": "1\xa0200,5", "3.25": "3,25"}), ";"),
    "title": lambda rows: "Prices, by day\nExported today\n\n" + text(rows),
    "padded title": lambda rows: text([["Report"] + [""] * (len(rows[0]) - 1), *rows], ";"),
    "empty rows": lambda rows: text([[], rows[0], [], [""] * len(rows[0]), *rows[1:], ["  "], []]),
    "trailing delimiters": lambda rows: text([[*row, ""] for row in rows]),
    "header case and spaces": lambda rows: text([[f" {name.upper()} " for name in rows[0]], *rows[1:]]),
    "spaces after commas": lambda rows: text(rows, ", "),
    **{f"missing as {w}": lambda rows, w=w: text(respelled(rows, {"": w})) for w in ("NA", "n/a", "#N/A", "NULL", "-")},
    "day first": dates("02/01/2024", "15/01/2024", "01/02/2024", "03/11/2024"),
    "month first": dates("1/2/24", "1/15/24", "2/1/24", "11/3/24"),
    "dotted dates": dates("02.01.2024", "15.01.2024", "01.02.2024", "03.11.2024"),
    "month names": dates("2 Jan 2024", "January 15, 2024", "01-Feb-24", "2024/11/03"),
    "time zones": dates("2024-01-02T09:00:00+09:00", "2024-01-02T01:00Z", "2024-02-01 00:00:00", "2024-11-03"),
    "clock times": dates("9:05", "11:00 AM", "1:00 PM", "13:30:00"),
}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_fit(form, here):
    write(here / "data.csv", FORMS[form](DATA))
    write(here / "edges.csv", FORMS[form](EDGES))
    for order in ORDERS:
        table = iso.fit("data.csv", y="price", **order).table
        assert table["fitted"].to_pylist() == FITTED
        for k in (0, 3):
            assert [value.strip() for value in table[k].to_pylist()] == [row[k] for row in DATA[1:]]
        assert table.num_columns == 6 and table[4][3].as_py().strip() == "two\nlines"


@pytest.mark.parametrize(
    ("content", "message", "setting", "x", "y"),
    [
        (
            "x,y\n03/04/2024,1\n04/03/2024,2\n",
            "'03/04/2024'.*--date-format",
            {"date_format": "%d/%m/%Y"},
            dt.date(2024, 4, 3),
            1,
        ),
        (
            "x,y\n25/12/65,1\n25/12/75,2\n",
            "century.*--date-format",
            {"date_format": "%d/%m/%y"},
            dt.date(2065, 12, 25),
            1,
        ),
        ('x,y\n1,"1,234"\n2,987\n', "'1,234'.*--decimal", {"decimal": "."}, 1, 1234),
        ("x;y\n1;1,234\n2;987\n", "'1,234'.*--decimal", {"decimal": ","}, 1, 1.234),
        ("x;y\n1;1.234\n2;987\n", "'1.234'.*--decimal", {"decimal": ","}, 1, 1234),
        (b"x,y,\x81\n1,2,a\n", "not text in utf-8 or cp1252.*--encoding", {"encoding": "cp437"}, 1, 2),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(here, content, message, setting, x, y):
    path = write(here / "data.csv", content)
    with pytest.raises(iso.InputError, match=message):
        iso.fit(path, y="y", x="x")
    row = iso.fit(path, y="y", x="x", read_options=setting).table.to_pylist()[0]
    assert (row["x"], row["y"]) == (x, y)


def test_another_column_settles_the_decimal_mark(here):
    assert iso.fit(write(here / "a.csv", "x;y\n0,5;1,234\n"), y="y", x="x").table["y"].to_pylist() == [1.234]
    assert iso.fit(write(here / "b.csv", 'x,y\n0.5,"1,234"\n'), y="y", x="x").table["y"].to_pylist() == [1234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n1,2\n2,12 kg\n", "'y'.*must hold numbers.*'12 kg'"),
        ("x;y\n1;1,5\n2;2.5\n3;3.5\n", "must hold numbers.*'1,5'"),
        ("x,y\n1,1,234\n", "more cells than the header"),
        ("x,y\n1,2\n1,2,3,4,5\n", "more cells than the header.*line 3"),
        ('x,y\n1,"2\n3,4\n', "quote"),
        ("x,y,y\n1,2,3\n", "2 columns named 'y'"),
        ("x,y\n2024-01-01,1\n2024-02-30,2\n", "holds dates like '2024-01-01', but also '2024-02-30'"),
        ("x,y\nlow,1\nhigh,2\n", "holds text"),
        ("a,b\n1,2\n", "no column 'y'"),
        (b"PAR1 cut short", "cannot read"),
        (gzip.compress(b"x,y\n1,2\n" * 999, mtime=0)[:30], "cannot read"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + b"a" * 50, "not Parquet"),
    ],
)
def test_a_broken_file_names_the_cause(here, content, message):
    with pytest.raises(iso.InputError, match=message):
        iso.fit(write(here / "data.csv", content), y="y", x="x")


def test_doubtful_files_are_read_with_a_warning(here):
    with pytest.warns(iso.IsoGraphWarning, match="1 row with too few cells, such as '2'"):
        assert iso.fit(write(here / "a.csv", "x,y\n1,5\n2\n"), y="y", x="x").table["fitted"].to_pylist() == [5, 5]
    with pytest.warns(iso.IsoGraphWarning, match="Windows-1252.*--encoding"):
        iso.fit(write(here / "b.csv", b"x,y,\xe9\n1,5,a\n"), y="y", x="x")


def test_other_columns_get_a_type_only_if_nothing_is_lost(here):
    content = "x,y,g,count,ratio,zip,version,big,day\n1,1,NA,3,0.5,01234,1.10,123456789012345678901,2024-01-02\n"
    row = iso.fit(write(here / "a.csv", content), y="y", x="x", by="g").table.to_pylist()[0]
    assert list(row.values())[2:-1] == ["NA", 3, 0.5, "01234", "1.10", "123456789012345678901", dt.date(2024, 1, 2)]


def test_standard_input(cli, here):
    write(here / "edges.csv", text(EDGES))
    pq.write_table(iso.fit(write(here / "data.csv", text(DATA)), y="price", x="day", output="o").table, "data.parquet")
    for content in (FORMS["utf-16"](DATA), FORMS["gzip"](DATA), (here / "data.parquet").read_bytes()):
        run = cli("fit", "-", "--y", "price", "--node", "id", "--edges", "edges.csv", stdin=content)
        assert pl.read_csv(run.out.encode())["fitted"].to_list() == FITTED


def test_xlsx(here):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    data, edges = book.create_sheet("data"), book.create_sheet("edges")
    data.append(["Prices"])
    data.append([])
    data.append(DATA[0])
    for row in DATA[1:]:
        data.append([row[0], dt.date.fromisoformat(row[1]), float(row[2]) if row[2] else None, row[3]])
    for row in EDGES:
        edges.append(row)
    book.save("book.xlsx")
    for order in ({"x": "day"}, {"node": "id", "edges": "book.xlsx"}):
        assert iso.fit("book.xlsx", y="price", **order).table["fitted"].to_pylist() == FITTED
    book.copy_worksheet(data)
    book.save("book.xlsx")
    with pytest.raises(iso.InputError, match="--sheet 'data'"):
        iso.fit("book.xlsx", y="price", x="day")
    assert (
        iso.fit("book.xlsx", y="price", x="day", read_options={"sheet": "data"}).table["fitted"].to_pylist() == FITTED
    )


def test_globs_folders_and_arrow_files(here):
    table = pa.table({"g": ["007", "007", "7", "7"], "x": [1, 2, 1, 2], "y": [3, 1, 5, 6]})
    duckdb.sql("COPY (FROM query_table('table')) TO 'hive' (FORMAT parquet, PARTITION_BY g)")
    (here / "hive" / "_SUCCESS").touch()
    (here / "it's [1]").mkdir()
    for k, half in enumerate((table[:2], table[2:])):
        pq.write_table(half, here / "it's [1]" / f"{k}.parquet")
        pl.DataFrame(half).write_csv(f"part{k}.csv")
    pl.DataFrame(table).write_ipc("file.arrow")
    pl.DataFrame(table).write_ipc_stream("stream.bin")
    for source in ("hive", "hive/*/*.parquet", "it's [1]", "part*.csv", "file.arrow", "stream.bin"):
        found = iso.fit(source, y="y", x="x", by="g").table
        assert found.select(["g", "fitted"]).to_pydict() == {"g": table["g"].to_pylist(), "fitted": [2, 2, 5, 6]}
    for source, message in (("*.*", "mixes formats"), ("nothing*.csv", "there is no file"), ([1], "must be a path")):
        with pytest.raises(iso.InputError, match=message):
            iso.fit(source, y="y", x="x")
