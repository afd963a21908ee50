"""Runs the code blocks of a Markdown page, in order, in the working folder."""

import contextlib
import io
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import duckdb

import iso_graph as iso
from support.terminals import READY, exit_status, terminal

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M)


def platform_of(code):
    """The tool whose platform test runs a snippet, or None if it needs none."""
    marks = {
        "spark": "pyspark",
        "neo4j": "NEO4J_URI",
        "jupysql": "%sql",
        "marimo": "mo.sql",
        "harlequin": "harlequin -a",
    }
    return next((name for name, mark in marks.items() if mark in code), None)


def link_repository():
    for name in ("examples", "sql", "tests"):
        Path(name).symlink_to(ROOT / name)


def run_blocks(chosen):
    link_repository()
    con, namespace, result = duckdb.connect(), {}, None
    iso.register(con)
    for language, code in chosen:
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, namespace)
            result = printed.getvalue()
        elif language == "sql":
            result = str(con.sql(code))
        elif language == "text":  # what the query or the program before it shows
            assert code.strip() == result.strip()
        elif language == "yaml":
            assert code in (ROOT / "examples/dbt/profiles.yml").read_text()
        elif language == "console":
            run_at_the_prompt(code)
        elif language in ("dockerfile", "properties"):  # what they advise is followed in test_compile.py
            assert "NUMBA_CPU_NAME=generic" in code and "NUMBA_CPU_FEATURES=" in code
        elif language == "powershell":  # the Makefile's own commands, as Windows spells them
            recipes = (ROOT / "Makefile").read_text().replace("$(BIN)/", ".venv/bin/").replace("$(PYTHON)", "py")
            recipes = recipes.replace("$*", "test").replace("'", '"').replace(" -q ", " ")
            assert all(line in recipes for line in code.replace("\\Scripts\\", "/bin/").splitlines())
        else:
            assert language == "sh"
            run_shell(code)


def run_at_the_prompt(session):
    """Type what follows each prompt into the command of the first line, and expect the other lines back."""
    command, *lines = session.splitlines()
    with terminal(Path.cwd(), "-m", "iso_graph", *command.split()[2:]) as child:
        for line in lines:
            if line.startswith("iso> "):
                child.expect(READY)
            if line.startswith(("iso> ", "...> ")):
                child.send(line[5:] + "\r")
            else:
                child.expect_exact(line)
        assert exit_status(child) == 0


def run_shell(code):
    """make and pip would install, and run these tests again, so they are only checked."""
    if code.startswith("pip install"):
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert set(re.fullmatch(r"pip install '\.\[(.*)\]'\n", code)[1].split(",")) <= set(extras)
        return
    code = re.sub(r"^make ", f"make --dry-run -C '{ROOT}' ", code, flags=re.M)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["bash", "-eo", "pipefail", "-c", code], check=True, env={**os.environ, "PATH": path})
