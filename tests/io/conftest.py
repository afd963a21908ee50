"""A fit of a file on each surface."""

import ast
import re
import shlex

import duckdb
import pyarrow.parquet as pq
import pytest
from support.inputs.saved_files import Refused

import iso_graph as iso
from iso_graph._io.text import sheets, tidy


@pytest.fixture(params=["python", "sql"])
def fit(request, here, con, cli, monkeypatch):
    """Returns the result's columns as lists. Raises Refused for an error, and for a warning too."""
    surface = request.param
    if surface == "sql, large":
        monkeypatch.setattr(tidy, "TIDY_FROM", 0)

    def run(source, read_options=None, flags=None, **options):
        options = {"y": "y", **({} if "node" in options else {"x": "x"}), **options}
        if surface == "command":
            given = [
                f"--{k.replace('_', '-')}={v}"
                for k, values in {**options, **({} if flags else read_options or {})}.items()
                for v in (values if isinstance(values, list) else [values])
            ]
            done = cli("fit", source, *given, *(flags or []), "--out", "_out.parquet")
            if done.status or "warning" in done.err.lower():
                raise Refused(done.err)
            return pq.read_table("_out.parquet").to_pydict()
        try:
            if surface == "python":
                return iso.fit(source, **options, read_options=read_options).table.to_pydict()
            if surface == "batches":
                iso.fit_batched(source, "_out.parquet", **options, memory_limit="1GB", read_options=read_options)
                return pq.read_table("_out.parquet").to_pydict()
            given = "".join(f", {k} := {v!r}" for k, v in options.items() if v)
            given += f", read_options := {read_options}" if read_options else ""
            return con.sql(f"FROM iso_fit('{source}'{given})").to_arrow_table().to_pydict()
        except (iso.InputError, iso.IsoGraphWarning, duckdb.Error) as error:
            raise Refused(str(error)) from None

    def advised(source, message, **options):
        """The result of doing what the message says."""
        with pytest.raises(Refused, match=message) as caught:
            run(source, **options)
        flags, python, sql = re.search(
            r" (--\w[\w-]+[ =].*?) \(in Python, read_options=(\{.*?\}); in SQL, read_options := (\{.*?\})\)",
            str(caught.value),
        ).groups()
        return run(source, sql if "sql" in surface else ast.literal_eval(python), shlex.split(flags), **options)

    run.advised = advised
    return run


@pytest.fixture
def engine(request, monkeypatch):
    if request.param == "openpyxl":
        monkeypatch.setattr(sheets.Workbook, "_calamine", None)
