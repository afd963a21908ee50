"""An adapter that gives the Harlequin SQL editor iso_fit and the other SQL functions: `harlequin -a iso-graph`."""

from harlequin_duckdb.adapter import DuckDbAdapter, DuckDbConnection

import iso_graph as iso

__all__ = ["Adapter"]


class Adapter(DuckDbAdapter):
    """Opens a database as Harlequin's DuckDB adapter does, and registers the SQL functions on its connection."""

    ADAPTER_DETAILS = "DuckDB, with the SQL functions of iso-graph."

    def connect(self) -> DuckDbConnection:
        connection = super().connect()
        iso.register(connection.conn)
        return connection
