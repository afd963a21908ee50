"""Read options, and the advice that leads to them: each is followed here, and loses no row of data."""

import datetime as dt

import duckdb
import openpyxl
import polars as pl
import pyarrow as pa
import pytest
from support.inputs.saved_files import PLAIN, Refused, everywhere, parquet, rising, save, workbook, zipped

import iso_graph as iso
from iso_graph._base import limits
from iso_graph._io.text import xlsx

pytestmark = pytest.mark.slow


METER = "x,y\n1,5.1\n2,unavailable\n3,5.0\n4,5.2\n5,5.3\n"
COMMENTED = "x,y\n1,5.1\n{}\n3,5.0\n4,5.2\n5,5.3\n"


def refusal(fit, source, *arguments, **options):
    with pytest.raises(Refused) as caught:
        fit(source, *arguments, **options)
    return str(caught.value)


@everywhere
def test_a_word_among_numbers_is_advised_as_missing(fit):
    assert "footer" not in refusal(fit, save("meter.csv", METER))
    assert fit.advised("meter.csv", "--missing unavailable")["fitted"] == pytest.approx([5.05, 5.05, 5.05, 5.2, 5.3])


@everywhere
def test_a_comment_is_advised_as_one(fit):
    assert "footer" not in refusal(fit, save("a.csv", COMMENTED.format("# sensor restarted")))
    assert fit.advised("a.csv", "--comment '#'")["fitted"] == pytest.approx([5.05, 5.05, 5.2, 5.3])


@pytest.mark.parametrize("fit", ["python", "command", "sql"], indirect=True)
def test_the_advised_missing_words_survive_each_kind_of_quoting(fit):
    found = fit.advised(save("a.csv", "x,y\n1,5\n2,didn't run\n3,---\n4,$ERR\\\n5,3\n"), "such words")
    assert found["y"] == [5, None, None, None, 3]


def test_missing_in_each_format(fit):
    rows = [[1, 5], [2, "off"], [3, 3], [4, " OFF "]]
    for source in (
        workbook([["x", "y"], *rows]),
        save("a.jsonl", "".join(f'{{"x": {x}, "y": {y!r}}}\n'.replace("'", '"') for x, y in rows)),
        save("a.txt", "x y\n1 5\n2 off\n3 3\n4 off\n"),
    ):
        assert "footer" not in refusal(fit, source)
        assert fit.advised(source, "--missing")["y"] == [5, None, 3, None]
    for source in (
        save("a.csv", "x,y,note\n1,5,-999\n2,-999.0,a\n3,-999,b\n"),
        workbook([["x", "y", "note"], [1, 5, -999], [2, -999, "a"], [3, "-999", "b"]]),
    ):
        found = fit(source, {"missing": -999})
        assert (found["y"], found["note"][0]) == ([5, None, None], "-999")


@pytest.mark.parametrize("fit", ["python"], indirect=True)
def test_missing_among_dates_times_grades_and_groups(fit):
    for cells in (["off", "2024-01-02", "2024-01-01"], ["00:02:00", "off", "00:01:00"], ["2 min", "1 min", "off"]):
        found = fit.advised(save("a.csv", "x,y\n" + "".join(f"{k},{y}\n" for k, y in enumerate(cells))), "'off'")
        assert [y is None for y in found["y"]] == [cell == "off" for cell in cells]
    save("a.csv", "g,x,y\na,off,5\noff,on,off\n")
    found = fit("a.csv", {"missing": "off"}, by="g", levels={"x": ["off", "on"]})
    assert (found["g"], found["x"]) == (["a", None], ["off", "on"])
    assert fit.advised(save("a.csv", "x,y\n1,5\n2,#DIV/0!\n"), "--missing")["y"] == [5, None]
    assert "levels" in refusal(fit, save("a.csv", rising("1h", "2h", "other")))
    assert "missing" not in refusal(fit, save("a.csv", "x,y\n1,5\n2,12 kg\n3,6\n"))
    assert "['off', 'gone']" in refusal(fit, save("a.csv", "x,y\n1,5\n2,off\n3,gone\n"), {"missing": "off"})


@everywhere
def test_missing_is_not_ignored_in_silence(fit, here):
    parquet(here / "a.parquet", x=[1, 2], y=[5, -999])
    assert "missing applies to text" in refusal(fit, "a.parquet", {"missing": "-999"})


@pytest.mark.parametrize("given", [{"missing": {"y": "a"}}, {"missing": [None]}, {"comment": ""}, {"comment": ["#"]}])
def test_bad_read_options(given):
    with pytest.raises(iso.InputError, match=f"{next(iter(given))} must be"):
        iso.fit("a.csv", y="y", x="x", read_options=given)


@pytest.mark.parametrize("fit", ["python"], indirect=True)
def test_comments_of_every_shape(fit):
    for line in ("# a, b", "# a, b, c", "# a, b, c, d, e", '# a,"b', "// at 10:30", "#2,7", " \t# a", '"# a, b",'):
        assert fit.advised(save("a.csv", COMMENTED.format(line)), "--comment")["x"] == [1, 3, 4, 5], line
    for source in (
        save("a.txt", "x y\n1 5\n# the sensor restarted\n2 3\n"),
        save("days.csv", "x,y\n# from 2024,\n2024-01-01,5\n2024-01-02,3\n"),
        save("a.jsonl", '# by hand\n{"x":1,"y":5}\n# more\n{"x":2,"y":3}\n'),
        workbook([["x", "y"], [1, 5], ["# restarted"], [2, 3]]),
    ):
        assert fit.advised(source, "--comment '#'")["fitted"] == [4, 4], source
    mark = {"comment": "#"}
    assert fit(save("a.csv", "# x,y\n" * 300 + PLAIN + "Total,8\n# end\n"), {**mark, "footer_rows": 1})["y"] == [5, 3]
    assert fit(save("numpy.csv", "# x,y\n1,5\n2,3\n"), {**mark, "header_row": 1})["y"] == [5, 3]
    quoted = save("a.csv", 'x,y,note\n1,5,"a ""b""\n# kept\n"\n# gone "\n2,3,5" #1\n# gone\n')
    assert fit(quoted, mark)["note"] == ['a "b"\n# kept\n', '5" #1']


def test_comments_in_an_edge_file(fit):
    graph = {"node": "id", "edges": save("edges.csv", "lower,upper\n# checked, twice\n1,2\n")}
    assert fit.advised(save("a.csv", "id,y\n1,5\n2,3\n"), "--comment '#'", **graph)["fitted"] == [4, 4]
    save("edges.csv", "# Directed graph\n# From\tTo\n1\t2\n")
    assert fit("a.csv", {"comment": "#", "edges_header_row": 0}, **graph)["fitted"] == [4, 4]


@pytest.mark.parametrize("fit", ["python"], indirect=True)
def test_no_advice_drops_a_row_of_data(fit):
    for content in (
        "x,y\n1,5\n2,3\n3,12 kg\n",
        "x,y\n1,5\n2,3\n3,off\n",
        "x,y\n1,5\nTotal,5\n2,3\n",
        "x,y\n2024-01-01,5\n2024-02-30,3\n",
        "x,y\nJan 2024,5\nFeb 2024,5\nTotal,10\nMar 2024,3\n",
        "x y z\n1 5 1\n2 3 1\n3 4\n",
    ):
        assert "footer" not in refusal(fit, save("a.csv", content)), content
    assert "footer" not in refusal(fit, workbook([["x", "y"], [1, 5], ["Total", 5], [2, 3]]))
    for content in ("id,x,y\n#1,1,5\n# a note\nb,2,3\n", "x,y\n1,5\n# a note\n#N/A,4\n2,3\n"):
        assert "--comment" not in refusal(fit, save("a.csv", content)), content
    graph = {"node": "id", "edges": save("edges.csv", "lower,upper,s\na,b,1\nb,c,1\nTotal,,all 2\n"), "min_step": "s"}
    assert "footer" not in refusal(fit, save("a.csv", "id,y\na,1\nb,2\n"), **graph)


def test_the_advised_footer_counts_in_each_file(fit):
    save("p1.csv", "x,y\n1,5\n2,3\n")
    save("p2.csv", "x,y\n3,7\nTotal,7\n")
    assert "footer" not in refusal(fit, "p*.csv")
    save("p1.csv", "x,y\n1,5\n2,3\nTotal,8\n")
    assert fit.advised("p*.csv", "--footer-rows 1")["x"] == [1, 2, 3]
    for k in (1, 2):
        save(f"p{k}.jsonl", f'{{"x":{k},"y":5}}\n{{"x":"Total","y":5}}\n')
    assert fit.advised("p*.jsonl", "--footer-rows 1")["x"] == [1, 2]
    assert "--footer-rows 2" in refusal(fit, save("a.csv", PLAIN + "Total,8\nSource: us,\n"), {"footer_rows": 1})


@pytest.mark.parametrize("fit", ["python", "command", "sql"], indirect=True)
def test_the_advised_sheet(fit):
    book = openpyxl.load_workbook(workbook([["x", "y"], [1, 5], [2, 3]]))
    book.active.title = "Ann's $5"
    book.copy_worksheet(book.active)["B2"] = 0
    book.save("book.xlsx")
    assert fit.advised("book.xlsx", "all fit")["fitted"] == [4, 4]
    graph = {"node": "x", "edges": "edges.xlsx"}
    book = openpyxl.load_workbook(workbook([["lower", "upper"], [1, 2]]))
    copy = book.copy_worksheet(book.active)
    book.save("edges.xlsx")
    assert "as a file of its own" in refusal(fit, save("a.csv", PLAIN), **graph)
    book.remove(copy)
    book.save("edges.xlsx")
    assert fit("a.csv", **graph)["fitted"] == [4, 4]


@pytest.mark.parametrize("fit", ["command", "sql"], indirect=True)
def test_the_advised_encoding_decimal_mark_and_century(fit):
    assert fit.advised(save("a.csv", "x,y,n\n1,5,Łódź\n".encode("cp1250")), "Windows-1252")["n"] == ["Łódź"]
    assert fit.advised(save("a.csv", 'x,y\n1,"1,234"\n2,987\n'), "decimal mark")["y"] == [1234, 987]
    assert fit.advised(save("a.csv", rising("25/12/75", "25/12/65")), "century")["fitted"] == [1, 2]
    assert "--decimal '.'" in refusal(fit, save("a.csv", rising("2023.9", "2023.10")))
    assert fit("a.csv", {"decimal": "."})["x"] == [2023.9, 2023.1]


@pytest.mark.parametrize("fit", ["python"], indirect=True)
def test_advice_to_save_a_table_in_another_form(fit, here, monkeypatch):
    wide = {"x": [1, 2], "y": [5, 3], **{f"c{k}": [0, 0] for k in range(limits.MAX_FILE_COLUMNS)}}
    long = {"x": [1, 2], "y": [5, 3], "note": ["a" * limits.MAX_LINE_BYTES, ""]}
    for columns in (wide, long):
        pl.DataFrame(columns).write_csv("a.csv")
        assert "Save the table as Parquet" in refusal(fit, "a.csv")
        parquet(here / "a.parquet", **columns)
        assert fit("a.parquet")["fitted"] == [4, 4]
    for content in (b"\xd0\xcf\x11\xe0", zipped({"content.xml": ""}), zipped({"xl/workbook.bin": ""})):
        assert "Save it as xlsx or CSV" in refusal(fit, save("old.bin", content))
    assert fit(workbook([["x", "y"], [1, 5], [2, 3]]))["fitted"] == [4, 4]
    monkeypatch.setattr(xlsx, "MAX_SHEET_CELLS", 5)
    assert "Save the sheet as CSV" in refusal(fit, "book.xlsx")
    assert fit(save("a.csv", PLAIN))["fitted"] == [4, 4]


def test_advice_to_export_a_lake_or_choose_with_a_glob(fit, here):
    for mark in ("_delta_log/0.json", "metadata/v1.metadata.json", ".hoodie/a"):
        lake = here / f"lake{len(mark)}"
        parquet(lake / "data/a.parquet", x=[1], y=[100])
        (lake / mark).parent.mkdir()
        (lake / mark).write_text("{}")
        assert "plain Parquet outside that folder" in refusal(fit, f"{lake}/")
    parquet(here / "current.parquet", x=[1, 2], y=[5, 3])
    assert fit("current.parquet")["fitted"] == [4, 4]
    parquet(here / "d/g=1/a.parquet", x=[1, 2], y=[5, 3])
    parquet(here / "d/old/h=1/a.parquet", x=[1], y=[100])
    assert "Choose with a glob" in refusal(fit, "d/")
    assert fit("d/g=*/*.parquet", by="g")["fitted"] == [4, 4]


@pytest.mark.parametrize("fit", ["python"], indirect=True)
@pytest.mark.parametrize(
    ("content", "advice", "mended"),
    [
        ("x,y\n1,1,234.5\n2,3\n", "must be in double quotes", 'x,y\n1,"1,234.5"\n2,3\n'),
        ("x,y,y\n1,5,0\n2,3,0\n", "Rename all but one", "x,y,z\n1,5,0\n2,3,0\n"),
        ("x,y\n1,12%\n2,0.15\n", "Convert it to one", "x,y\n1,12%\n2,15%\n"),
        (rising("25/12/65", "25/12/75"), "Write them in full", rising("25/12/1965", "25/12/1975")),
        ("x,y\n1,0:59.5\n2,1:02\n", "'1:02.0' for minutes", "x,y\n1,0:59.5\n2,1:02.0\n"),
        ("x,y\n1,0:59.5\n2,1:02\n", "'1:02:00' for hours", "x,y\n1,0:59.5\n2,1:02:00\n"),
    ],
)
def test_advice_to_mend_a_file(fit, content, advice, mended):
    assert advice in refusal(fit, save("a.csv", content))
    assert len(found := fit(save("a.csv", mended))["y"]) == 2 and None not in found


def test_advice_on_databases_and_months(here):
    with duckdb.connect("shop.duckdb") as con:
        con.execute("CREATE TABLE t AS SELECT 1 x, 5 y")
        for source in ("shop.duckdb", "t"):
            with pytest.raises(iso.InputError, match="con= "):
                iso.fit(source, y="y", x="x")
        assert iso.fit("t", y="y", x="x", con=con).table["fitted"].to_pylist() == [5]
        con.execute("COPY (SELECT 1 x, INTERVAL 1 MONTH y) TO 'a.parquet'")
        with pytest.raises(iso.InputError, match="Write it in days"):
            iso.fit("a.parquet", y="y", x="x")
        con.execute("COPY (SELECT 1 x, INTERVAL 30 DAY y) TO 'a.parquet'")
        assert iso.fit("a.parquet", y="y", x="x").table["fitted"].to_pylist() == [dt.timedelta(30)]


STOPS = "x,arr,dep\n1,05:00:00,05:00:00\n2,23:50:00,24:10:00\n3,23:55:00,24:05:00\n"


def minutes(values):
    """Count from midnight, whichever type a surface gives to times of day and durations."""
    return [row[0] / 60 for row in duckdb.from_arrow(pa.table({"t": values})).select("epoch(t)").fetchall()]


@pytest.mark.parametrize("fit", ["python", "batches", "command", "sql"], indirect=True)
def test_a_timetable_that_runs_past_midnight(fit):
    save("stops.csv", STOPS)
    for floor in ("arr", "05:00:00", "5:00"):
        assert minutes(fit("stops.csv", y="dep", at_least=floor)["fitted"]) == [300, 1447.5, 1447.5]
    for ceiling in ("dep", "27:00:00"):
        assert fit("stops.csv", y="arr", at_most=ceiling)["fitted"] == [dt.time(5), dt.time(23, 50), dt.time(23, 55)]
    assert minutes(fit("stops.csv", y="arr", at_least="dep")["fitted"]) == [300, 1450, 1450]
    assert minutes(fit("stops.csv", y="arr", at_most="27:00:00", min_step="1h")["fitted"]) == [300, 1402.5, 1462.5]


@everywhere
def test_subtitles_and_laps(fit):
    assert fit(save("cues.csv", "x;y\n1;00:00:57,200\n2;00:00:56,800\n"))["fitted"] == [dt.time(0, 0, 57)] * 2
    assert minutes(fit(save("laps.csv", "x,y\n1,00:57.200\n2,00:56.800\n"))["fitted"]) == [57 / 60] * 2


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        (["12:00", "12:30"], dt.time(12, 30)),
        (["0:59,5", "75:30,25"], dt.timedelta(minutes=75, seconds=30.25)),
        (["59:59.9", "1:00:02.5"], dt.timedelta(hours=1, seconds=2.5)),
        (["-1:02.5", "-0:01.5"], dt.timedelta(seconds=-1.5)),
        (["23:00:00,5", "24:00:00,5"], dt.timedelta(1, 0.5)),
        (["2024-01-01 10:00:00,1", "2024-01-01 10:00:00,250"], dt.datetime(2024, 1, 1, 10, 0, 0, 250_000)),
    ],
)
def test_clocks_are_read_alike_in_x_and_y(here, cells, last):
    table = iso.fit(save("a.csv", "x;y\n" + "".join(f"{cell};{cell}\n" for cell in cells)), y="y", x="x").table
    assert table.to_pylist()[-1] == {"x": last, "y": last, "fitted": last}


@pytest.mark.parametrize("fit", ["python"], indirect=True)
def test_m_in_a_cell_is_minutes_only_beside_another_unit(fit):
    assert minutes(fit(save("a.csv", "x,y\n1,45m\n2,1h30m\n"))["y"]) == [45, 90]
    assert "must hold numbers" in refusal(fit, save("a.csv", "x,y\n1,45m\n2,90m\n"))


@pytest.mark.parametrize("fit", ["batches", "command", "sql"], indirect=True)
def test_a_step_of_5m(fit):
    save("a.csv", "x,y\n1,12:00\n2,12:00\n")
    for step in ("5m", "5 minutes"):
        assert minutes(fit("a.csv", min_step=step)["fitted"]) == [717.5, 722.5]
        edges = save("edges.csv", "lower,upper\n1,2\n")
        assert minutes(fit("a.csv", node="x", edges=edges, min_step=step)["fitted"]) == [717.5, 722.5]
    assert minutes(fit(save("a.csv", "x,y,5m\n1,12:00,120\n2,12:00,120\n"), min_step="5m")["fitted"]) == [719, 721]


@pytest.mark.parametrize("fit", ["python"], indirect=True)
def test_advice_to_rename_folders_or_mend_a_workbook(fit, here):
    parquet(here / "d/x=5/a.parquet", x=[1, 2], y=[5, 3])
    assert "Rename the folders" in refusal(fit, "d")
    (here / "d/x=5").rename(here / "d/g=5")
    assert fit("d")["fitted"] == [4, 4]
    parquet(here / "e/g=1/g=2/a.parquet", x=[1, 2], y=[5, 3])
    assert "Rename one" in refusal(fit, "e")
    (here / "e/g=1/g=2").rename(here / "e/g=1/h=2")
    assert fit("e")["fitted"] == [4, 4]
    assert "Give them one format" in refusal(fit, workbook([["x", "y"], [1, 5], [2, dt.date(1900, 1, 3)]]))
    assert fit(workbook([["x", "y"], [1, 5], [2, 3]]))["fitted"] == [4, 4]


@pytest.mark.parametrize("fit", ["command"], indirect=True)
def test_advice_for_an_edge_file_with_no_header_keeps_its_first_edge(fit, cli):
    graph = ("fit", save("a.csv", "id,y\nA,9\nB,5\nC,1\n"), "--y", "y", "--node", "id")
    graph += ("--edges", save("edges.csv", "A,B\nB,C\n"))
    assert "leave out edge_columns and give --edges-header-row 0" in cli(*graph, "--edge-columns", "A", "B").err
    assert cli(*graph, "--edges-header-row", "0").out.split()[1:] == ["A,9,5.0", "B,5,5.0", "C,1,5.0"]
