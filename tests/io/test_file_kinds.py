"""Each kind of file gives the right fit on every surface, or a message whose advice leads to it."""

import bz2
import contextlib
import datetime as dt
import gzip
import lzma
import warnings
import zipfile

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.inputs.saved_files import PLAIN, Refused, everywhere, parquet, rising, save, workbook, zipped
from support.time_limit import within

import iso_graph as iso
from iso_graph._base import limits
from iso_graph._io.text import sheets, tidy, xlsx
from iso_graph._sql import files

pytestmark = pytest.mark.slow


FORMATS = {
    "aligned.txt": " x    y\n--  ---\n 1    5\n 2    3\n",
    "r.txt": '"x" "y"\n"1" 1 5\n"2" 2 3\n',
    "r.tsv": '"x"\t"y"\n"a"\t1\t5\n"b"\t2\t3\n',
    "printed.txt": "  x y\n1 1 5\n2 2 3\n",
    "rows.jsonl": '{"x":1,"y":5,"tags":["a, b","NULL"],"o":{"d":"01/02/2024"}}\n{"y":"3","x":2}\n',
    "rows.json": '[\n  {"x": 1, "y": 5},\n  {"x": 2, "y": 3.0}\n]',
    "utf16.jsonl": '{"x":1,"y":5}\n{"x":2,"y":3}\n'.encode("utf-16"),
    "data.zip": zipped({"d/1.csv": "x,y\n1,5\n", "d/2.csv": "x,y\n2,3\n", "__MACOSX/d/._1.csv": "\0"}),
    "data.csv.bz2": bz2.compress(PLAIN.encode()),
    "data.csv.xz": lzma.compress(PLAIN.encode()),
}


def test_formats(fit):
    for name, content in FORMATS.items():
        found = fit(save(name, content))
        assert (found["x"], found["y"], found["fitted"]) == ([1, 2], [5, 3], [4, 4]), name
    found = fit("rows.jsonl")
    assert (found["tags"][0], found["o"][0]) == (["a, b", "NULL"], {"d": "01/02/2024"})
    with pytest.raises(Refused, match=r"'2 7' in row 2.*write NA"):
        fit(save("gap.txt", "x y z\n1 5 1\n2   7\n3 6 1\n"))
    assert fit(save("gap.txt", "x y z\n1 5 1\n2 NA 7\n3 6 1\n"))["y"] == [5, None, 6]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["$1,200.50", "($990.00)", "-$5", "$-6", "$ -", "7"], [1200.5, -990, -5, -6, 0, 7]),
        (["1.200,50 €", "990,00- €", "(3,5 €)"], [1200.5, -990, -3.5]),
        (["USD 5", "(12)", "3-"], [5, -12, -3]),
        (["12%", "15.5 %", "-1%", "0"], [12, 15.5, -1, 0]),
        (["12%", "0.15"], "mixes units"),
        (["$5", "£6"], "mixes units"),
        (["€1.200", "€990"], "ambiguous"),
        (["5", "(-5)"], "must hold numbers"),
    ],
)
def test_accounting_forms(here, cells, numbers):
    save("a.csv", "x,y\n" + "".join(f'{k},"{cell}"\n' for k, cell in enumerate(cells)))
    with pytest.raises(iso.InputError, match=numbers) if isinstance(numbers, str) else contextlib.nullcontext():
        assert iso.fit("a.csv", y="y", x="x").table["y"].to_pylist() == numbers


@pytest.mark.parametrize(
    ("xs", "last"),
    [
        (["11.2023", "12.2023", "01.2024"], dt.date(2024, 1, 1)),
        (["11/2023", "1/2024"], dt.date(2024, 1, 1)),
        (["2023Q4", "Q1 2024", "2Q2024", "2024-Q3"], dt.date(2024, 7, 1)),
        (["2023-H2", "H1 2024", "2024H2"], dt.date(2024, 7, 1)),
        (["2023-W52", "2024-W03"], dt.date(2024, 1, 15)),
        (["2023M12", "2024M01"], dt.date(2024, 1, 1)),
        (["Dec-2023", "2024 Feb"], dt.date(2024, 2, 1)),
        (["99/12/30", "00/01/02"], dt.date(2000, 1, 2)),
        (["10:00:00+02:00", "09:00Z"], dt.time(9)),
        (["2024-01-01T10:00+02:00", "2024-01-01T09:00Z"], dt.datetime(2024, 1, 1, 9, tzinfo=dt.UTC)),
        (["2024-01-01 00:00:00.000000001", "2024-01-01 00:00:00.000000002", "2024-01-02"], dt.datetime(2024, 1, 2)),
    ],
)
def test_periods_and_zones(here, xs, last):
    table = iso.fit(save("a.csv", rising(*xs)), y="y", x="x").table
    assert table["fitted"].to_pylist() == table["y"].to_pylist() and table["x"][-1].as_py() == last


@pytest.mark.parametrize("fit", ["python", "command", "sql, large"], indirect=True)
def test_one_file_has_one_fit(fit):
    assert fit(save("dmy.csv", rising("15/01/24", "10/02/24", "05/03/24")))["fitted"] == [1, 2, 3]
    assert fit(save("r.csv", "x,y\n1,5\n2,NA\n"))["y"] == [5, None]
    assert fit(save("tags.csv", 'x,y,tags\n1,1.125,"1,2"\n2,2.375,3\n3,5,4\n'))["fitted"] == [1.125, 2.375, 5]
    assert fit(save("g.csv", "x,y,g\n1,5,1.1\n2,3,1.10\n"), by="g")["fitted"] == [5, 3]
    assert fit(save("empty.csv", "x,y\n1,5\n,\n2,3\n"))["fitted"] == [4, 4]
    assert fit.advised(save("rev.csv", "x;y;rev\n1;990;1.1\n2;1.200;1.2\n"), "'1.200'")["y"] == [990, 1.2]
    assert fit.advised(save("m.csv", rising("11.2023", "1.2024")), "date or a number")["fitted"] == [1, 2]


@pytest.mark.parametrize(
    ("xs", "message", "first"),
    [
        (["23/12/30", "24/01/02", "24/01/15"], "year first", dt.date(2023, 12, 30)),
        (["20/01/01", "20/02/01", "24/01/01"], "year first", dt.date(2020, 1, 1)),
        (["01.05.2024 10:30", "02.03.2025 10:30"], None, dt.datetime(2024, 5, 1, 10, 30)),
        (["01-05-2024 10:30", "02-03-2025 10:30"], "day first", dt.datetime(2024, 5, 1, 10, 30)),
        (["Dec-23", "Jan-24"], "year or a day", dt.date(2023, 12, 1)),
        (["2023.9", "2023.10"], "date or a number", dt.date(2023, 9, 1)),
        (["31122023", "01012024"], "date or a number", dt.date(2023, 12, 31)),
    ],
)
@pytest.mark.parametrize("fit", ["command"], indirect=True)
def test_the_advised_date_format_reads_the_column(fit, xs, message, first):
    found = fit.advised(save("a.csv", rising(*xs)), message) if message else fit(save("a.csv", rising(*xs)))
    assert found["x"][0] == first and found["fitted"] == found["y"]


def test_times_that_cannot_be_ordered_are_named(here):
    with pytest.raises(iso.InputError, match=r"'01:00\+02:00' in row 1.*with its date and zone"):
        iso.fit(save("a.csv", rising("01:00+02:00", "09:00Z")), y="y", x="x")
    dated = save("a.csv", rising("2024-01-01 01:00+02:00", "2024-01-01 09:00Z"))
    assert iso.fit(dated, y="y", x="x").table["fitted"].to_pylist() == [1, 2]
    with pytest.raises(iso.InputError, match=r"'FY23'.*--date-format.*levels"):
        iso.fit(save("a.csv", rising("FY23", "FY24")), y="y", x="x")
    for advice in ({"read_options": {"date_format": "FY%y"}}, {"levels": {"x": ["FY23", "FY24"]}}):
        assert iso.fit("a.csv", y="y", x="x", **advice).table["fitted"].to_pylist() == [1, 2]


@pytest.mark.parametrize("fit", ["command", "sql, large"], indirect=True)
def test_totals_and_notes_are_named_by_row(fit):
    total = save("total.csv", "x,y\n2024-01-01,5\n2024-01-02,3\nTotal,8\n\nSource: us,\n")
    assert fit.advised(total, "'Total' in row 3 of the data")["fitted"] == [4, 4]
    assert fit.advised(save("a.csv", "id,x,y\na,1,5\nb,2,3\nTotal,,8\n"), "'Total' in row 3")["fitted"] == [4, 4]
    book = workbook([["Title"], ["x", "y"], [1, 5], [2, 3], ["Total", 8]])
    assert fit.advised(book, "'Total' in row 5 of the sheet")["fitted"] == [4, 4]
    assert fit.advised(save("a.txt", "x y\n1 5\n2 3\nend\n"), "'end' in row 3")["fitted"] == [4, 4]


def test_ids(fit):
    save("ids.csv", "id,y\n1,1\n2,5\n3,9\n")
    save("edges.csv", "lower,upper\n1,0.0\n2,1.0\n3,1.0\n")
    assert fit("ids.csv", node="id", edges="edges.csv")["fitted"] == [7, 5, 7]
    save("versions.csv", "id,y\n1.0,5\n1.1,3\n1.10,9\n")
    save("edges.csv", "lower,upper\n1.0,1.1\n1.0,1.10\n")
    assert fit("versions.csv", node="id", edges="edges.csv")["fitted"] == [4, 4, 9]
    save("words.csv", "id,y\nA,5\nB,3\n")
    for end, message in (("#N/A", "error '#N/A' in row 2"), ("NULL", "'NULL' in row 2.*read as a node")):
        with pytest.raises(Refused, match=message):
            fit("words.csv", node="id", edges=save("edges.csv", f"lower,upper\nA,B\nB,{end}\n"))
    assert fit("words.csv", node="id", edges=save("edges.csv", "lower,upper\nA,B\n"))["fitted"] == [4, 4]


def test_whole_groups_written_with_a_point_are_predicted(here):
    model = iso.fit({"g": [1, 2], "x": [1, 1], "y": [1, 9]}, y="y", x="x", by="g")
    assert model.predict(save("new.csv", "g,x\n1.0,1\n"))["fitted"].to_pylist() == [1]


@pytest.mark.parametrize("fit", ["command", "sql"], indirect=True)
def test_no_header(fit):
    save("data.csv", "id,y\nA,9\nB,5\nC,1\n")
    graph = {"node": "id", "edges": save("edges.csv", "A,B\nB,C\n")}
    with pytest.raises(Refused, match="--edges-header-row 0"):
        fit("data.csv", **graph)
    assert fit("data.csv", {"edges_header_row": 0}, **graph)["fitted"] == [5, 5, 5]
    with pytest.warns(iso.IsoGraphWarning) as caught:
        iso.fit("data.csv", y="y", **graph, edge_columns=("A", "B"))
    assert "--edges-header-row 0" in str(caught[0].message)
    for source in (save("bare.csv", "1;5\n2;3\n"), workbook([[1, 5], [2, 3]])):
        assert fit(source, {"header_row": 0}, x="column1", y="column2")["fitted"] == [4, 4]


@pytest.mark.parametrize(("fit", "engine"), [("python", "openpyxl"), ("sql", "calamine")], indirect=True)
def test_workbooks(fit, engine):
    rows = [["x", "y", "tags"], [1, 1.125, "1,2"], [2, 2.375, 3], [3, 5, 4], [4, "6,5", None], [5, "n/a", None]]
    found = fit(workbook(rows))
    assert (found["y"], found["tags"][:2]) == ([1.125, 2.375, 5, 6.5, None], ["1,2", "3"])
    rows = [["g", "x", "y"], ["A", 1, 1], [None, 2, 9], ["B", 1, 20], [None, 2, 3]]
    assert fit(workbook(rows, merged=["A2:A3", "A4:A5"]), by="g")["fitted"] == [1, 9, 11.5, 11.5]
    with pytest.raises(Refused, match="1 formula with no stored value, from row 3"):
        fit(workbook([["x", "y"], [1, 5], [2, "=B2*2"], [3, 3]]))
    with pytest.raises(Refused, match="'#DIV/0!' in row 3"):
        fit(workbook([["x", "y"], [1, 5], [2, "#DIV/0!"]]))
    with pytest.raises(Refused, match=r"number \(row 2\) and timestamp \(row 3\)"):
        fit(workbook([["x", "y"], [1, 5], [2, dt.date(2024, 1, 5)]]))
    late = fit(workbook([["x", "y"], *([k, k] for k in range(201))], D202="checked"))
    assert late["column4"][-2:] == [None, "checked"]
    days = [dt.date(2024, 4, 3), dt.datetime(2024, 4, 3, 12), "25/04/2024"]
    rows = [["x", "y", "t", "ok"], *([day, 1, dt.timedelta(hours=30), True] for day in days)]
    found = fit(workbook(rows))
    assert found["x"] == [dt.datetime(2024, 4, 3), days[1], dt.datetime(2024, 4, 25)] and found["ok"][0] is True
    assert fit("book.xlsx", x="t")["fitted"] == [1, 1, 1]


@pytest.mark.parametrize("source", ["d/a.parquet", "d/"])
@everywhere
def test_int96_times(fit, here, source):
    (here / "d").mkdir()
    times = [dt.datetime(2020, 1, 1), dt.datetime(2021, 1, 1), dt.datetime(9999, 12, 31)]
    pq.write_table(pa.table({"x": times, "y": [1, 2, 3]}), "d/a.parquet", use_deprecated_int96_timestamps=True)
    pq.write_table(pa.table({"x": times, "y": [1, 2, 3]})[:0], "d/b.parquet", use_deprecated_int96_timestamps=True)
    found = fit(source)
    assert (found["x"], found["fitted"]) == (times, [1, 2, 3])


def test_int96_nanoseconds_are_kept(here):
    table = pa.table({"x": pa.array([1, 2], pa.timestamp("ns")), "y": [1, 2]})
    pq.write_table(table, "a.parquet", use_deprecated_int96_timestamps=True)
    assert iso.fit("a.parquet", y="y", x="x").table["fitted"].to_pylist() == [1, 2]


def test_partitions(fit, here):
    for k in (1, 2):
        parquet(here / f"x=5/d/{k}.parquet", x=[k], y=[k])
    for source in ("x=5/d", "x=5/d/*.parquet"):
        assert fit(source)["x"] == [1, 2]
    assert fit("x=5/d/1.parquet")["x"] == [1]
    with pytest.raises(Refused, match="a folder gives 'x' the value '5', but a file"):
        fit("./")
    (here / "x=5").rename(here / "batch=5")
    assert fit("./")["batch"] == [5, 5]
    for g, y in (("0x10", 9), ("16", 1), ("a%2Fb", 4)):
        parquet(here / f"g/g={g}/a.parquet", x=[1], y=[y], file_index=[7])
    found = fit("g/", by="g")
    assert (found["g"], found["fitted"]) == (["0x10", "16", "a/b"], [9, 1, 4])
    for month, dose, y in (("01", "10", 1), ("02", "0.5", 2)):
        parquet(here / f"m/month={month}/dose={dose}/a.parquet", y=[y])
    assert (fit("m/", x="month")["fitted"], fit("m/*/*/*.parquet", x="dose")["fitted"]) == ([1, 2], [1.5, 1.5])
    pl.DataFrame({"g": ["a", "b", None], "x": 1, "y": [1, 2, 3]}).write_parquet("both", partition_by="g")
    assert sorted(fit("both/", by="g")["fitted"]) == [1, 2, 3]


def test_tables_with_a_log_are_refused(fit, here):
    for mark, name in (("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg"), (".hoodie/a", "Hudi")):
        parquet(here / name / "data/a.parquet", x=[1], y=[1])
        (here / name / mark).parent.mkdir()
        (here / name / mark).write_text("{}")
        for source in (f"{name}/", f"{name}/data/*.parquet"):
            with pytest.raises(Refused, match=f"{name} table, whose files may hold deleted rows"):
                fit(source)


def test_the_advised_reader_gives_a_delta_tables_current_rows(here):
    for y in (100, 1):
        pl.DataFrame({"x": [1], "y": [y]}).write_delta("t", mode="overwrite")
    with pytest.raises(iso.InputError, match=r"polars\.scan_delta"):
        iso.fit("t", y="y", x="x")
    assert iso.fit(pl.scan_delta("t"), y="y", x="x").table["fitted"].to_pylist() == [1]


def test_an_order_of_categories_that_parquet_lost_is_named(fit):
    pd.DataFrame({"x": pd.Categorical([30, 10, 20], [30, 10, 20], ordered=True), "y": [1, 2, 3]}).to_parquet(
        "a.parquet"
    )
    with pytest.raises(Refused, match=r"was an ordered categorical.*levels"):
        fit("a.parquet")
    assert iso.fit("a.parquet", y="y", x="x", levels={"x": [30, 10, 20]}).table["fitted"].to_pylist() == [1, 2, 3]


def test_stray_cells_cost_nothing(here):
    workbook([["x", "y"], [1, 5], [2, 3]], XFD1="note", A1048576=3)
    with within(2):
        assert iso.fit("book.xlsx", y="y", x="x", read_options={"footer_rows": 1}).table.shape == (2, 4)


def test_limits_are_refused_at_once(here, monkeypatch):
    endless = gzip.compress(b"1" * 4_000_000) * 2000
    for start in (b"", b"x,y\n" + b"1,2\n" * 300, b'{"x": '):
        with within(2), pytest.raises(iso.InputError, match="line past the limit of 16,000,000"):
            iso.fit(save("a.gz", gzip.compress(start) + endless), y="y", x="x")
    for width in (limits.MAX_FILE_COLUMNS, 4_000_000):
        with within(2), pytest.raises(iso.InputError, match=r"columns.*limit of 16,384"):
            iso.fit(save("a.csv", "x,y" + ",c" * (width - 1) + "\n"), y="y", x="x")
    workbook([["x", "y"], [1, 5], [2, 3]])
    for module, limit, what in ((xlsx, "MAX_SHEET_CELLS", "cells"), (sheets, "MAX_SHEET_BYTES", "bytes")):
        monkeypatch.setattr(module, limit, 5)
        with pytest.raises(iso.InputError, match=f"{what} in.*limit of 5"):
            iso.fit("book.xlsx", y="y", x="x")


def test_many_columns(here):
    row = ",1,0.5,a,2024-01-01" * 500
    save("a.csv", "x,y" + "".join(f",c{k}" for k in range(2000)) + f"\n1,5{row}\n2,3{row}\n")
    with within(4):
        table = iso.fit("a.csv", y="y", x="x").table
    assert list(table.to_pylist()[0].values())[-5:] == [1, 0.5, "a", dt.date(2024, 1, 1), 4]


@pytest.mark.parametrize("fit", ["sql", "sql, large"], indirect=True)
def test_sql_keeps_duckdbs_types_for_other_columns(fit, con):
    rows = ["1,5,1.50,true,10:30:00,2024-01-02 10:30:00,2024-01-02 10:30:00+02,2024-01-02,007,a"] * 2
    save("a.csv", "\n".join(["x,y,a,b,c,d,e,f,g,h", *rows]))
    con.execute("SET TimeZone = 'America/New_York'")
    ours, theirs = con.sql("SELECT * EXCLUDE fitted FROM iso_fit('a.csv', y := 'y', x := 'x')"), con.sql("FROM 'a.csv'")
    assert ours.types == theirs.types and ours.to_arrow_table() == theirs.to_arrow_table()


def test_a_large_tidy_file_goes_to_duckdbs_reader_and_a_late_oddity_does_not(here, con):
    body = "x,y\n" + "".join(f"{k},{k}\n" for k in range(40_000))
    for tail, reader, last in (("40000,40000.5", "read_csv", 40000.5), ("40000,NA", "_read(", None)):
        query, _ = files.file_query(save("a.csv", body + tail), files.Reading(roles={"y": "number"}), "_read")
        assert reader in query
        assert con.sql("SELECT y FROM iso_fit('a.csv', y := 'y', x := 'x') WHERE x = 40000").fetchall() == [(last,)]


def test_every_sql_function_reads_files(here, con):
    save("a.csv", "x;y\n1;1,500\n2;3\n")
    save("e.csv", "A,B\nB,C\nA,C\n")
    save("new.csv", 'x\n"1,500"\n')
    comma = "read_options := {decimal: ','}"
    assert con.sql(f"SELECT loss FROM iso_summary('a.csv', y := 'y', x := 'x', {comma})").fetchall() == [(0,)]
    iso.fit("a.csv", y="y", x="x", read_options={"decimal": ","}).save("model")
    for training in ("'a.csv', 'new.csv', y := 'y', x := 'x'", "'model', 'new.csv'"):
        assert con.sql(f"FROM iso_predict({training}, {comma})").fetchall() == [(1.5, 2.25)]
    covering = con.sql("FROM iso_cover('e.csv', read_options := MAP {'header_row': 0})").fetchall()
    assert sorted(covering) == [("A", "B"), ("B", "C")]
    with pytest.raises(duckdb.Error, match="read_options are for local files"):
        con.sql(f"WITH t AS (SELECT 1 x, 1 y) FROM iso_fit('t', y := 'y', x := 'x', {comma})")


def test_sql_finds_files_as_duckdb_does_and_keeps_nothing(here, con, monkeypatch):
    (here / "t").mkdir()
    (here / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(here / "scratch"))
    save("t/a.csv", "x,y\n1,NA\n2,7\n")
    query = "SELECT max(fitted) FROM iso_fit('{}', y := 'y', x := 'x')"
    assert con.sql("WITH t AS (SELECT 1 x, 2 y) " + query.format("t")).fetchall() == [(2,)]
    con.execute("SET file_search_path = 't'; CREATE VIEW v AS " + query.format("a.csv"))
    assert con.sql("FROM v").fetchall() == [(7,)]
    save("t/a.csv", "x,y\n1,NA\n2,8.5\n")
    assert con.sql("FROM v").fetchall() == [(8.5,)] and not list((here / "scratch").iterdir())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        con.sql(query.format(save("short.csv", "x,y\n1,2\n3\n"))).fetchall()
    assert sum("too few cells" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("setting", ["enable_external_access = false", "disabled_filesystems = 'LocalFileSystem'"])
def test_sql_opens_no_file_that_duckdb_would_refuse(here, con, monkeypatch, setting):
    iso.fit(save("a.csv", PLAIN), y="y", x="x").save("model.parquet")
    con.execute(f"CREATE TABLE t AS SELECT 1 x, 1 y; SET {setting}")
    monkeypatch.setattr(files, "find_parts", None)
    monkeypatch.setattr("iso_graph._sql.calls.read_model", None)
    for call in (
        "iso_predict('model.parquet', 't')",
        "iso_predict('t', 'a.csv', y := 'y', x := 'x')",
        "iso_fit('./', y := 'y', x := 'x')",
        "iso_fit('t', y := 'y', node := 'x', edges := '*.csv')",
    ):
        with pytest.raises(duckdb.PermissionException):
            con.sql(f"FROM {call}").fetchall()


def test_sql_opens_an_allowed_file(here, con):
    con.execute(f"SET allowed_paths = ['{save('a.csv', PLAIN)}']; SET enable_external_access = false")
    assert con.sql("SELECT fitted FROM iso_fit('a.csv', y := 'y', x := 'x')").fetchall() == [(4,), (4,)]


@pytest.mark.parametrize(
    "rows",
    [
        '1,2,a,"b\n',
        '1,2,a,b"c\n',
        '1,2,a,"b" c\n',
        '1,2, "a",b\n',
        "1,2,a\n",
        "1,2,a,b,\n",
        "1,2,a,b,c\n",
        "  \n",
        '"","","",""\n',
        '1,2,a, "b"\n',
        "1,2,a,b\r\n",
        "\x1a",
        "1,2,a,é\n",
    ],
)
def test_a_flaw_at_the_end_of_a_tidy_file_is_not_missed(here, monkeypatch, rows):
    save("a.csv", ("x,y,g,note\n" + "1,2,a,b\n" * 2000 + rows).encode("cp1252"))
    results = []
    for threshold in (0, 1 << 30):
        monkeypatch.setattr(tidy, "TIDY_FROM", threshold)
        try:
            results.append(iso.fit("a.csv", y="y", x="x", by="g").table)
        except (iso.InputError, iso.IsoGraphWarning) as error:
            results.append(str(error))
    assert results[0] == results[1]


def test_sql_names_the_order_of_an_arrow_files_categories(here, con):
    table = pa.table({"x": pa.DictionaryArray.from_arrays([0, 1], [30, 10], ordered=True), "y": [3, 5]})
    with pa.ipc.new_file("a.arrow", table.schema) as writer:
        writer.write_table(table)
    query = "SELECT fitted FROM iso_fit('a.arrow', y := 'y', x := 'x'{})"
    with pytest.raises(duckdb.Error, match=r"ordered categorical.*Give it with levels"):
        con.sql(query.format(""))
    assert con.sql(query.format(", levels := {x: [30, 10]}")).fetchall() == [(3,), (5,)]


def test_an_archive_that_cannot_be_read_whole_can_be_unpacked(here):
    parquet(here / "a.parquet", x=[1], y=[5])
    content = (here / "a.parquet").read_bytes()
    for folder, members, source in (
        ("hive", {"g=1/a.parquet": content}, "hive"),
        ("mixed", {"a.parquet": content, "notes.txt": "x"}, "mixed/*.parquet"),
    ):
        with pytest.raises(iso.InputError, match="Unpack it first"):
            iso.fit(save("a.zip", zipped(members)), y="y", x="x")
        with zipfile.ZipFile("a.zip") as archive:
            archive.extractall(folder)
        assert iso.fit(source, y="y", x="x").table["fitted"].to_pylist() == [5]
