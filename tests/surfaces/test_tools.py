"""The page "SQL notebooks and editors", run in the real JupySQL, marimo and Harlequin; and plots in IPython."""

import shlex
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
from support.snippets import ROOT, blocks, platform_of
from support.terminals import exit_status, terminal

pytestmark = pytest.mark.platform

SNIPPETS = {platform_of(code): code for _, code in blocks(ROOT / "docs/sql-tools.md")}


@pytest.fixture
def python(here, monkeypatch):
    """Runs a program in a process and a home of its own, and returns the lines that it prints."""
    monkeypatch.setenv("HOME", str(here))
    monkeypatch.setenv("PLOOMBER_STATS_ENABLED", "false")
    monkeypatch.setenv("PLOOMBER_VERSION_CHECK_DISABLED", "true")

    def run(code):
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.splitlines()

    return run


@pytest.mark.parametrize("on_file", [False, True])
def test_jupysql(python, on_file):
    cell = SNIPPETS["jupysql"] + "print(list(total))"
    if on_file:
        cell = cell.replace("connect()", "connect('shop.duckdb')").replace("iso_fit", "iso.iso_fit")
    hide_spark = "import sys; sys.modules['pyspark'] = None"  # JupySQL cannot load beside a PySpark that lacks gRPC
    assert "[(800.0,)]" in python(
        f"{hide_spark}; import IPython; IPython.InteractiveShell.instance().run_cell({cell!r})"
    )


def test_marimo(python, here):
    (here / "notebook.py").write_text(SNIPPETS["marimo"])
    (here / "bare.py").write_text(SNIPPETS["marimo"].replace("WITH t AS (FROM sales) ", "").replace("'t'", "'sales'"))
    printed = python(
        "import bare, notebook; print(notebook.app.run()[1]['fitted']['fitted'].to_list()); "
        "print('sales' in notebook.fit_sales.refs, 'sales' in bare.fit_sales.refs)"
    )
    assert printed[-2:] == ["[400.0, 400.0]", "True False"]


def test_harlequin(here):
    with duckdb.connect("shop.duckdb") as con:
        con.execute("CREATE TABLE sales AS FROM (VALUES (1, 500), (2, 300)) v(size, price)")
    before = Path("shop.duckdb").read_bytes()
    program, *arguments = shlex.split(SNIPPETS["harlequin"])
    with terminal(here, str(Path(sys.executable).with_name(program)), *arguments) as child:
        child.expect("shop")  # in the catalog, once it has connected
        child.send("\x1b[200~SELECT sum(fitted)::INT + 77 FROM iso_fit('sales', y := 'price', x := 'size')\x1b[201~")
        child.expect("size")
        child.sendcontrol("j")
        child.expect("877")
        child.sendcontrol("q")
        assert exit_status(child) == 0
    assert Path("shop.duckdb").read_bytes() == before


@pytest.mark.parametrize("ending", ["", ".show()"])
def test_a_notebook_shows_a_plot_once(python, monkeypatch, ending):
    monkeypatch.setenv("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    cell = "import iso_graph as iso; iso.fit({'x': [1, 2], 'y': [2, 1]}, y='y', x='x').plot()" + ending
    printed = python(f"""
import IPython
shell = IPython.InteractiveShell.instance()
shell.enable_gui = lambda gui: None
shell.display_formatter.active_types = shell.display_formatter.format_types
shell.display_pub.publish = shell.displayhook.write_format_data = lambda data, *_, **__: print("image/png" in data)
shell.run_cell({cell!r}).raise_error()
shell.run_cell("pass")""")
    assert sum(line.endswith("True") for line in printed) == 1
