"""The SQL functions. Each table function is a macro over two Arrow UDFs: one writes a query, which calls the other.

`register` creates the macros. When DuckDB binds one, `udfs.plan` turns its arguments into a `calls.Call`, and `queries`
writes the query. When that query runs, it gathers the tables into lists and passes them to `udfs.run`, which fits them.
`aggregates` holds `iso_median` and `iso_mean`, which take a shorter path.
"""
