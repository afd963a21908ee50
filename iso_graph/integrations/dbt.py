"""A dbt-duckdb plugin that makes iso_fit and the other SQL functions available to models.

In profiles.yml:

    plugins:
      - module: iso_graph.integrations.dbt
"""

from typing import Any

from dbt.adapters.duckdb.plugins import BasePlugin

import iso_graph as iso

__all__ = ["Plugin"]


class Plugin(BasePlugin):
    """Registers the SQL functions on each connection and cursor that dbt opens."""

    def configure_connection(self, conn: Any) -> None:
        iso.register(conn)

    def configure_cursor(self, cursor: Any) -> None:
        """Register the functions again, since models run on cursors, which do not see the connection's macros."""
        iso.register(cursor)
