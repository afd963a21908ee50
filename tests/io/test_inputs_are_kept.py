"""No output takes the place of data that it does not hold."""

import copy
import gzip
import os
import pickle
import zipfile

import duckdb
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import iso_graph as iso

XY, FLAGS = {"y": "y", "x": "x"}, ("--y", "y", "--x", "x")
BATCHED = {**XY, "memory_limit": "50MB"}
ROWS = pa.table({"x": [1, 2], "y": [3, 1]})


@pytest.fixture
def db(here):
    """Data as files, as a table and as views."""
    os.mkdir("parts")
    for name in ("d.parquet", "parts/a.parquet", "parts/b.parquet"):
        pq.write_table(ROWS, name)
    pq.write_table(pa.table({"lower": [1], "upper": [2]}), "e.parquet")
    os.symlink("d.parquet", "soft.parquet"), os.link("d.parquet", "hard.parquet")
    with duckdb.connect("db.duckdb") as con:
        con.execute("""CREATE TABLE t AS FROM 'd.parquet'; CREATE VIEW v AS FROM 'd.parquet';
            CREATE VIEW "v 2" AS FROM v WHERE x = 1; CREATE VIEW first AS FROM t WHERE x = 1; CHECKPOINT""")
        yield con


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


SAVES = {
    "path": (lambda db: iso.fit("d.parquet", **XY), "d.parquet"),
    "soft link": (lambda db: iso.fit("d.parquet", **XY), "soft.parquet"),
    "hard link": (lambda db: iso.fit("soft.parquet", **XY), "hard.parquet"),
    "glob": (lambda db: iso.fit("parts/*.parquet", **XY), "parts/b.parquet"),
    "folder": (lambda db: iso.fit("parts", **XY), "parts/b.parquet"),
    "edges": (lambda db: iso.fit(ROWS, y="y", node="x", edges="e.parquet"), "e.parquet"),
    "table": (lambda db: iso.fit("t", con=db, **XY), "db.duckdb"),
    "relation": (lambda db: iso.fit(db.table("t"), **XY), "db.duckdb"),
    "query": (lambda db: iso.fit(db.sql("FROM 'd.parquet'").filter("x > 0"), **XY), "d.parquet"),
    "query of a folder": (lambda db: iso.fit(db.read_parquet("parts/*"), **XY), "parts/a.parquet"),
    "view of a view": (lambda db: iso.fit("v 2", con=db, **XY), "d.parquet"),
    "lazy frame": (lambda db: iso.fit(pl.scan_parquet("d.parquet"), **XY), "d.parquet"),
    "without rows": (lambda db: iso.fit("d.parquet", **XY)._without_rows(), "d.parquet"),
    "copy": (lambda db: copy.deepcopy(iso.fit("d.parquet", **XY)._without_rows()), "d.parquet"),
}


@pytest.mark.parametrize(("make", "target"), SAVES.values(), ids=SAVES)
def test_a_model_does_not_replace_its_data(db, here, monkeypatch, make, target):
    model, before = make(db), contents(here)
    monkeypatch.chdir("parts")
    with pytest.raises(iso.InputError, match=r"would be overwritten.*Write to another name"):
        model.save(f"../{target}")
    assert contents(here) == before
    for _ in range(2):
        model.save("d.parquet")  # another file, in this folder
    assert iso.load("d.parquet").loss == model.loss


def test_data_that_was_moved_rewritten_or_deleted(db, here):
    fit = iso.fit("d.parquet", **XY)
    os.rename("d.parquet", "moved.parquet")
    pq.write_table(ROWS, "d.parquet")
    for name in ("moved.parquet", "d.parquet"):
        with pytest.raises(iso.InputError, match="would be overwritten"):
            fit.save(name)
    os.remove("d.parquet")
    (here / "other").write_text("not an input")
    for name in ("d.parquet", "d.parquet", "other"):
        fit.save(name)
        assert iso.load(name).loss == 2


def test_pickles_and_saved_models_hold_no_path(db, here):
    fit = iso.fit(here / "d.parquet", **XY)
    for model in (fit, fit._without_rows()):
        assert b"d.parquet" not in pickle.dumps(model)
        pickle.loads(pickle.dumps(model)).save("m.parquet")
        model.save("m.parquet")
        assert b"d.parquet" not in (here / "m.parquet").read_bytes()


@pytest.mark.parametrize(
    "arguments",
    [
        ("fit", "v", *FLAGS, "--save-model", "d.parquet"),
        ("fit", "v 2", *FLAGS, "--out", "d.parquet"),
        ("check", "v", *FLAGS, "--out", "d.parquet"),
        ("fit", "first", *FLAGS, "--replace", "--into", "t"),
        ("sql", "SELECT x FROM v", "--out", "d.parquet"),
        ("sql", "SELECT x FROM read_parquet('parts')", "--out", "parts/a.parquet"),
    ],
)
def test_the_command_keeps_what_a_view_or_a_query_reads(db, cli, here, arguments):
    db.close()
    before, run = contents(here), cli(*arguments, "--database", "db.duckdb")
    assert run.status == 2 and "would be overwritten" in run.err and contents(here) == before


def test_a_table_may_have_the_name_of_a_column_of_a_view(db, cli):
    db.close()
    assert cli("fit", "first", *FLAGS, "--database", "db.duckdb", "--into", "x").status == 0


@pytest.mark.parametrize("more", [[], ["--memory-limit", "50MB"]])
def test_notes_in_a_parquet_file_are_kept(cli, here, more):
    with pq.ParquetWriter("d.parquet", ROWS.schema) as writer:
        writer.write_table(ROWS), writer.add_key_value_metadata({"source": "mine"})
    run = cli("fit", "d.parquet", *FLAGS, *more, "--out", "d.parquet")
    assert run.status == 0 or "does not keep the metadata 'source'" in run.err
    assert pq.read_metadata("d.parquet").metadata[b"source"] == b"mine"


def test_batches_keep_what_a_query_reads(db, here):
    before, edges = contents(here), {"x": None, "node": "x", "edges": db.sql("FROM 'e.parquet'")}
    for data, out, more in [
        (db.sql("FROM 'd.parquet' WHERE x = 1"), "d.parquet", {}),
        (pl.scan_parquet("d.parquet").drop("x").with_row_index("k"), "d.parquet", {"x": "k"}),
        (db.table("t"), "out.parquet", {"certificate": "db.duckdb"}),
        (db.view("v"), "out.parquet", {"certificate": "d.parquet"}),
        (ROWS, "e.parquet", edges),
    ]:
        with pytest.raises(iso.InputError, match="would be overwritten"):
            iso.fit_batched(data, out, **{**BATCHED, **more})
        assert contents(here) == before
    iso.fit_batched(db.sql("FROM 'd.parquet'"), "d.parquet", **BATCHED)
    assert pq.read_table("d.parquet").to_pydict() == {**ROWS.to_pydict(), "fitted": [2, 2]}


@pytest.mark.filterwarnings("ignore::iso_graph.IsoGraphWarning")
@pytest.mark.parametrize(
    ("text", "settings", "lost"),
    [
        ("Report\nx,y\n1,1\n2,3\n3,2\nTotal,6\n", {"footer_rows": 1}, "'Report' in line 1"),
        ("x,y\n1,1\n2,3\n3,2\nTotal,6\n", {"footer_rows": 1}, "'Total' in line 5"),
        ("\n# by Ann\nx,y\n1,1\n", {}, "'# by Ann' in line 2"),
        ("7,8\nx,y\n1,1\n", {"header_row": 2}, "'7' in line 1"),
        ("x,y\n1,1\n2,n/a\n", {}, "'n/a' in line 3"),
        ("x,y\n1,1\n# checked\n2,3\n", {"comment": "#"}, "'# checked' in line 3"),
        ("x,y\n1,1\n2,off\n", {"missing": "off"}, "'off' in line 3"),
        ("x,y\n1,1\n2,-\n", {}, "'-' in line 3"),
        ("x,y\n1,12%\n2,14%\n", {}, "'12%' in line 2"),
        ("x,y,c\n1,1,=A2*2\n", {}, "'=A2*2' in line 2 as it is, unless you give --raw-csv"),
        ("x,y,=c\n1,1,a\n", {}, "'=c' as it is, unless you give --raw-csv"),
        ("x,y\n1,$5\n2,$4\n", {}, "'$5' in line 2"),
        ("x,y\n2024-01-01T10:00:00+05:30,1\n", {}, "+05:30' in line 2"),
    ],
)
def test_a_text_file_is_replaced_only_if_all_of_it_is_kept(cli, here, text, settings, lost):
    (here / "r.csv").write_text(text)
    command = "fit", "r.csv", *FLAGS, *(f"--{name.replace('_', '-')}={value}" for name, value in settings.items())
    for more in ([], ["--memory-limit", "50MB"]):
        run = cli(*command, *more, "--summary", "s.json", "--out", "r.csv")
        assert run.status == 2 and lost in run.err and "Write to another name" in run.err
    with pytest.raises(iso.InputError, match="would be overwritten"):
        iso.fit_batched("r.csv", "r.csv", read_options=settings, **BATCHED)
    assert os.listdir() == ["r.csv"]
    assert cli(*command, "--out", "other.csv").status == 0 and (here / "r.csv").read_text() == text


@pytest.mark.parametrize(
    ("text", "flags", "written"),
    [
        ('\ufeffx, y,note\r\n\r\n1,1.50,"a\nb"\r\n2,,NA\r\n', [], 'x,y,note,fitted\n1,1.5,"a\nb",1.5\n2,,NA,1.5\n'),
        ("sep=;\nx;y;\n13/04/2024;1.200,5;\n", [], "x,y,fitted\n2024-04-13,1200.5,1200.5\n"),
        (",x,y,c,c\n0,1,1e3,a,b\n", [], "column1,x,y,c,c_,fitted\n0,1,1000.0,a,b,1000.0\n"),
        ("x,y,=c\n1,1,=A2*2\n", ["--raw-csv"], "x,y,=c,fitted\n1,1,=A2*2,1.0\n"),
        ("x,y\n1,3\n2,NA\n3,1\n", ["--output", "y"], "x,y\n1,2.0\n2,2.0\n3,2.0\n"),
        ("x,y\n1,5 min\n", [], "x,y,fitted\n1,00:05:00,00:05:00\n"),
        (f"x,y,c\n1,1,{'a' * 200_000}\n", [], f"x,y,c,fitted\n1,1,{'a' * 200_000},1.0\n"),
    ],
    ids=range(7),
)
def test_a_text_file_whose_values_are_all_kept_is_replaced(cli, here, text, flags, written):
    for more in ([], ["--memory-limit", "50MB"]):
        (here / "r.csv").write_bytes(text.encode())
        assert cli("fit", "r.csv", *FLAGS, *flags, *more, "--out", "r.csv").status == 0
        assert (here / "r.csv").read_text() == written


def test_other_clean_files_are_replaced(cli, here):
    (here / "r.tsv.gz").write_bytes(gzip.compress(b"1\t3\n2\t1\n"))
    headless = "--header-row", "0", "--x", "column1", "--y", "column2"
    assert cli("fit", "r.tsv.gz", *headless, "--out", "r.tsv.gz").status == 0
    assert gzip.decompress((here / "r.tsv.gz").read_bytes()) == b"column1\tcolumn2\tfitted\n1\t3\t2.0\n2\t1\t2.0\n"
    pl.DataFrame(ROWS).write_ipc("r.arrow"), ROWS.to_pandas().to_parquet("r.parquet")
    for name, read in (("r.arrow", pl.read_ipc), ("r.parquet", pl.read_parquet)):
        assert cli("fit", name, *FLAGS, "--out", name).status == 0
        assert cli("fit", name, *FLAGS, "--output", "again", "--memory-limit", "50MB", "--out", name).status == 0
        assert read(name).rows() == [(1, 3, 2, 2), (2, 1, 2, 2)]


def test_files_that_hold_more_than_their_rows_are_kept(cli, here):
    book = openpyxl.Workbook()
    book.active.append(["x", "y"]), book.active.append([1, 2]), book.create_sheet("Notes").append(["mine"])
    book.save("book.csv")
    with zipfile.ZipFile("archive.csv", "w") as archive:
        archive.writestr("a.csv", "x,y\n1,2\n"), archive.writestr(".notes", "mine")
    duckdb.connect().execute("COPY (SELECT 1 x, 2 y, INTERVAL 1 MONTH AS c) TO 'months.parquet'")
    before = contents(here)
    for name in os.listdir():
        run = cli("fit", name, *FLAGS, "--out", name)
        assert run.status == 2 and "would be overwritten" in run.err, name
    assert contents(here) == before
