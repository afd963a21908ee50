"""Exports a model as one SELECT that needs no Python.

`query` writes it, with `key_columns` for the columns to match and `select` to put the clauses together. `dialect` says
what differs between databases, and `duckdb`, `postgres` and `sqlite` fill that in.
"""
