"""A SELECT under construction: the user's table, joined to tables of constants."""

from collections.abc import Mapping, Sequence

from iso_graph._io.duck import name_parts
from iso_graph._result.model.export.dialect import ROWS, Dialect, Kind, Values, chained

Match = tuple[str, str, Kind]  # a column of constants, the SQL that it must equal, and their kind

_AT_ONCE = 25  # values in a lateral join. PostgreSQL allows it 1,664 mentions of outer columns
_SPARE_JOINS = 16  # for the groups, the search, and the joins of a view that the query reads


class Select:
    """Collects the tables of constants, the derived values and the joins of a query, which `text` then writes out."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self._tables: list[str] = []
        self._derived: dict[str, str] = {}
        self._joins: list[str] = []

    def column(self, name: str) -> str:
        """Return SQL for a column of the user's table."""
        return f"{ROWS}.{self.dialect.name(name)}"

    def derive(self, sql: str) -> str:
        """Return a short name, where the dialect allows one, for a value computed from the table's own columns."""
        alias = f"__iso_{len(self._derived)}"
        self._derived[alias] = sql
        return self.dialect.derived(alias, sql)

    def once(self, values: list[str]) -> list[str]:
        """Return short names, where the dialect allows them, for values that are computed from the joined tables."""
        if not self.dialect.has_cheap_laterals:
            return values
        if len(values) > _AT_ONCE:
            return self.once(values[:_AT_ONCE]) + self.once(values[_AT_ONCE:])
        name, columns = (
            f"__iso_once{len(self._joins)}",
            ",\n    ".join(f"{sql} AS v{k}" for k, sql in enumerate(values)),
        )
        self._joins.append(f"\nCROSS JOIN LATERAL (\n  SELECT {columns}\n  OFFSET 0\n) AS {name}")
        return [f"{name}.v{k}" for k in range(len(values))]

    def constants(self, role: str, columns: Mapping[str, Values]) -> str:
        """Add a table of constants to the WITH clause, and return its name, of which `role` is a part."""
        name = f"__iso_{role}{len(self._tables)}"
        self._tables.append(self.dialect.table(name, columns))
        return name

    def look_up(self, role: str, columns: Mapping[str, Values], matches: Sequence[Match]) -> str:
        """Add a table of constants, join its one row that matches, if any, and return the table's name.

        Every database does such a join by a hash or an index.
        """
        name = self.constants(role, columns)
        conditions = [self.dialect.equal(f"{name}.{column}", sql, kind) for column, sql, kind in matches]
        self._joins.append(f"\nLEFT JOIN {name} ON {chained(conditions, 'AND') or '1 = 1'}")
        return name

    def translate(self, role: str, sql: str, keys: Values, values: Values) -> str:
        """Return SQL for the value whose key equals `sql`, or NULL. It is a join or, if few are left, a subquery."""
        columns = {"given": keys, "meant": values}
        if len(self._joins) + _SPARE_JOINS < self.dialect.most_joins:
            return self.look_up(role, columns, [("given", sql, keys.kind)]) + ".meant"
        name = self.constants(role, columns)
        return f"(SELECT {name}.meant FROM {name} WHERE {self.dialect.equal(f'{name}.given', sql, keys.kind)})"

    def text(self, table: str, added: Mapping[str, str]) -> str:
        """Return the whole query: the columns of `table`, and then `added`, which has SQL by column name."""
        own, source = self.dialect.source(".".join(map(self.dialect.name, name_parts(table))), self._derived)
        new = "".join(f",\n  {sql} AS {self.dialect.name(name)}" for name, sql in added.items())
        tables = "WITH " + ",\n".join(self._tables) + "\n" if self._tables else ""
        return f"{tables}SELECT {own}{new}\nFROM {source}{''.join(self._joins)}"
