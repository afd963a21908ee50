"""`pl.col("y").iso.fit(...)`. Importing this module adds the `iso` namespace to Polars expressions."""

from collections.abc import Sequence
from typing import Any, Unpack

import polars as pl

import iso_graph as iso
from iso_graph._base.constants import parse_constant
from iso_graph._base.keywords import ExpressionKeywords
from iso_graph._base.options import RULES, Options
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import read_table

__all__: list[str] = []

_Columns = str | pl.Expr | Sequence[str | pl.Expr] | None


@pl.api.register_expr_namespace("iso")
class _Namespace:
    """The methods of `expression.iso`, where the expression gives y."""

    def __init__(self, y: pl.Expr) -> None:
        self._y = y

    def fit(
        self,
        *,
        x: _Columns = None,
        node: str | pl.Expr | None = None,
        parent: str | pl.Expr | None = None,
        by: _Columns = None,
        weight: str | pl.Expr | None = None,
        edges: Any = None,
        threads: int | None = None,
        **options: Unpack[ExpressionKeywords],
    ) -> pl.Expr:
        """Return an expression for the fitted values, named `fitted`.

        With a list of quantiles or with `detail`, it is a struct of columns.

        Takes the options of `iso.fit`, with expressions allowed in place of column names. All groups
        are fitted in one call, so give `by` here rather than using `.over()`.

        >>> import polars as pl, iso_graph.integrations.polars
        >>> frame = pl.DataFrame({"x": [1, 2, 3], "y": [1, 5, 3]})
        >>> frame.select(pl.col("y").iso.fit(x="x"))["fitted"].to_list()
        [1.0, 4.0, 4.0]
        """
        inputs: dict[str, pl.Expr] = {}
        given: dict[str, Any] = dict(options)

        def field(column: str | pl.Expr) -> str:
            """Add a column to the input struct, and return the name of its field.

            The field is named after its column, so that options and errors can refer to it.
            """
            expression = _column(column) if isinstance(column, str) else column
            name = column if isinstance(column, str) else expression.meta.output_name(raise_if_undetermined=False)
            name = name or "value"
            while name in inputs and not inputs[name].meta.eq(expression):
                name += "'"
            inputs[name] = expression
            return name

        for option, columns in (("x", x), ("by", by)):
            if columns is not None:
                given[option] = [field(c) for c in ([columns] if isinstance(columns, str | pl.Expr) else columns)]
        single_columns = {"node": node, "parent": parent, "weight": weight, "y": self._y}
        given |= {name: field(column) for name, column in single_columns.items() if column is not None}
        optional = []  # text that is a constant, unless a column has that name
        for option in RULES:
            rule, of_edges = given.get(option), edges is not None and option.endswith("step")
            if of_edges and isinstance(rule, pl.Expr):
                raise iso.InputError(f"with edges, {option} is a constant or the name of a column of the edge table")
            if not of_edges and isinstance(rule, str) and parse_constant(rule) is not None:
                optional.append(rule)
            elif not of_edges and isinstance(rule, str | pl.Expr):
                given[option] = field(rule)
        checked = Options.for_fit(given, edges is not None)
        if edges is not None:  # now, since a stream can be read only once and a query may run again
            edges = read_table(edges, None, Reading().for_edges(checked))
        types: dict[str, Any] = {
            name: pl.Int64 if name in checked.label_names else pl.Float64 for name in checked.new_names
        }
        types |= dict.fromkeys(checked.value_names, pl.dtype_of(self._y.map_batches(_as_fitted)))
        single = checked.new_names == [checked.output]

        def run(rows: pl.Series) -> pl.Series:
            data = rows.struct.unnest()
            # Polars lets a result take an input's name, so fit under a name of its own.
            output = checked.y if checked.replaces_y else "__iso_fitted"
            result = iso.fit(data, edges=edges, threads=threads, **{**given, "output": output})
            new = pl.DataFrame(result.table.select(result._options.new_names).rename_columns(list(types)))
            return new.to_series() if single else new.to_struct()

        fields = [expression.alias(name) for name, expression in inputs.items()]
        fields += [pl.selectors.by_name(name, require_all=False) for name in set(optional) - set(inputs)]
        kind = types[checked.output] if single else pl.struct_with_fields(types)
        return pl.struct(fields).map_batches(run, return_dtype=kind).alias(checked.output)


def _as_fitted(y: pl.Series) -> pl.Series:
    """Return a series of the type that a fit of `y` has. Polars calls this on a sample, only to learn that type."""
    return y if y.dtype.is_temporal() else pl.Series(y.name, [0.0] * len(y), pl.Float64)


def _column(name: str) -> pl.Expr:
    """Select the column with exactly this name. `pl.col` alone would read '*' and '^...$' as patterns."""
    if name == "*" or (name.startswith("^") and name.endswith("$")):
        return pl.col(f"^{pl.escape_regex(name)}$")
    return pl.col(name)
