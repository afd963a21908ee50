"""Fits with a certificate, made by the command, and ways to damage them."""

import json

import pyarrow as pa
import pyarrow.parquet as pq

KEY = b"iso_graph_certificate"

IDS = ["007", "7", "=A1", "'=A1", "NA", " 7", "'", "-x", 'a,"b"\r\nc', "1.0"]

LINE, GRAPH = ["--x", "x"], ["--node", "id", "--edges", "edges.parquet"]

ORDERS = {
    "line": [*LINE, "--by", "g", "--weight", "w"],
    "quantiles": [*LINE, "--decreasing", "--quantile", "0.1,0.75", "--detail", "--by", "g", "--by", "id"],
    "levels": [*LINE, "--x", "cut", "--levels", "cut=-low,NA,high", "--solution", "max", "--output", "=fit"],
    "shared": [*GRAPH, "--by", "g", "--quantile", "0.2,0.5", "--detail"],
    "own": ["--node", "id", "--edges", "own.parquet", "--by", "g", "--weight", "w"],
    "reversed": [*GRAPH, "--decreasing"],
    "parent": ["--node", "id", "--parent", "boss", "--by", "g"],
    "paths": ["--node", "path", "--separator", "/", "--by", "g", "--decreasing"],
}


def fit(cli, order, *more, out="out.parquet", data="data.parquet"):
    run = cli("fit", data, "--y", "y", *order, "--out", out, "--certificate", "proof.parquet", *more)
    assert run.status == 0, run.err
    return run


def changed(table, name, row, value):
    values = table[name].to_pylist()
    values[row] = value
    return table.set_column(table.column_names.index(name), name, pa.array(values, table[name].type))


def rewrite(change=lambda table: table, **header):
    with pq.ParquetFile("proof.parquet") as file:
        table, old = file.read(), json.loads(file.metadata.metadata[KEY])
    pq.write_table(change(table).replace_schema_metadata({KEY: json.dumps(old | header)}), "proof.parquet")
