"""The command's flags and help."""

import pytest

import iso_graph as iso

FIT = ("a.csv", "--y", "y", "--x", "x")


@pytest.fixture(autouse=True)
def data(here):
    (here / "a.csv").write_text("x,y\n1,5\n2,3\n")


def test_an_output_that_looks_like_a_file_points_to_out(cli):
    assert not cli("fit", *FIT, "--quiet", "--output", "v1.2", "--save-model", "model.parquet").err
    for command in (
        ("fit", *FIT),
        ("fit", *FIT, "--memory-limit", "1GB", "--out", "out.csv", "--certificate", "proof.parquet"),
        ("predict", "a.csv", *FIT),
        ("predict", "model.parquet", "a.csv"),
        ("export", "model.parquet"),
    ):
        run = cli(*command, "--output", "fitted.csv")
        assert run.status == 0 and run.err.count("give --out (or -o)") == 1, command
    proved = cli("verify", "out.csv", "--certificate", "proof.parquet")
    assert (proved.status, proved.err) == (0, "")
    assert "give --out (or -o)" in cli("check", *FIT, "--output", "found.csv").err


def test_python_and_sql_warn_of_it_too(con):
    with pytest.warns(iso.IsoGraphWarning, match="'fitted.parquet' will be a column"):
        iso.fit("a.csv", y="y", x="x", output="fitted.parquet")
    with pytest.warns(iso.IsoGraphWarning, match="'fitted.csv' will be a column"):
        con.sql("FROM iso_fit('a.csv', y := 'y', x := 'x', output := 'fitted.csv')").fetchall()
    assert iso.fit({"x": [1], "y.db": [5]}, y="y.db", x="x", output="y.db").table.column_names == ["x", "y.db"]


@pytest.mark.parametrize(
    ("command", "file"),
    [
        (("fit", *FIT), "out.csv"),
        (("check", *FIT), "out.csv"),
        (("predict", "a.csv", *FIT), "out.csv"),
        (("cover", "a.csv", "--x", "x"), "out.csv"),
        (("sql", "SELECT 1"), "out.csv"),
        (("export", *FIT), "out.sql"),
        (("plot", *FIT), "out.png"),
    ],
)
def test_o_is_short_for_out(cli, here, command, file):
    cli(*command, "-o", file)
    assert (here / file).stat().st_size


def test_the_help_names_means(cli):
    assert "quantiles and means" in cli("--help").out
    assert "--loss squared" in cli("fit", "--help").out


def test_a_footer_that_would_be_cut_from_the_new_rows_too_is_named(cli, con, here):
    (here / "total.csv").write_text("x,y\n1,5\n2,3\nTotal,8\n")
    training = ("total.csv", *FIT[1:], "--footer-rows", "1")
    assert cli("predict", training[0], "a.csv", *training[1:]).err.count("save the model first") == 1
    with pytest.warns(iso.IsoGraphWarning, match="save the model first"):
        con.sql("FROM iso_predict('total.csv', 'a.csv', y := 'y', x := 'x', read_options := {footer_rows: 1})")
    cli("fit", *training, "--save-model", "model.parquet")
    assert cli("predict", "model.parquet", "a.csv").out.split() == ["x,y,fitted", "1,5,4.0", "2,3,4.0"]
