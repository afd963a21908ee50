"""The Python side of the SQL functions. DuckDB keeps no reference to a UDF, so these must outlive any cursor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from iso_graph._api.relations import list_components, list_cover
from iso_graph._base.arrays import Array, owners, starts
from iso_graph._base.arrow import from_numpy, nullable, whole
from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.names import folded, refuse_clashes
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._engine.run import solve_order
from iso_graph._io.duck import with_ordered_enums
from iso_graph._order.problem import prepare
from iso_graph._result import listings
from iso_graph._result.predict import model_points, predict
from iso_graph._result.storage import read_model
from iso_graph._sql.calls import Call
from iso_graph._sql.interrupts import stoppable, watch
from iso_graph._sql.queries import write_query

# DuckDB reads a UDF's annotations as SQL types, and takes any type where there is none.


def plan(arguments, run):  # type: ignore[no-untyped-def]
    """At bind time: check the arguments and write the query."""
    queries = [
        write_query(replace(Call.of(given), watched=watch()), name)
        for given, name in zip(arguments.to_pylist(), run.to_pylist(), strict=True)
    ]
    return pa.array(queries, pa.string())


def run(call, *tables):  # type: ignore[no-untyped-def]
    """At run time: each table comes as a list of rows, a list of all its column names, and its length."""
    call = Call.from_json(call[0].as_py())
    given = dict(zip(call.tables, map(_table, tables[::3], tables[1::3], tables[2::3]), strict=True))
    with Workers() as workers, stoppable(workers, call.watched):
        columns = _columns(call, given, workers)
    values = [np.where(column < 0, np.nan, column) if column.dtype.kind == "i" else column for column in columns]
    flat = values[0] if len(values) == 1 else np.concatenate(values)
    bounds = np.arange(len(values) + 1, dtype=np.int64) * len(values[0])
    inner = pa.LargeListArray.from_arrays(from_numpy(bounds), nullable(flat))
    return pa.LargeListArray.from_arrays(from_numpy(np.array([0, len(values)])), inner)


def median(groups):  # type: ignore[no-untyped-def]
    """For each list of (x, y), the fitted values at its distinct x, in order. All the lists are one batch."""
    groups = whole(groups)
    sizes = np.where(groups.is_valid().to_numpy(False), np.diff(groups.offsets.to_numpy()), 0)
    data = pa.Table.from_struct_array(groups.flatten()).append_column("g", from_numpy(owners(starts(sizes))))
    with Workers() as workers:
        problem = prepare(with_ordered_enums(data), None, Options(y="y", x=("x",), by=("g",)), workers)
        (answer,) = solve_order(problem.order, problem.y, None, [0.5], "mid", workers)
    nodes = np.zeros(len(groups), np.int32)
    nodes[np.flatnonzero(sizes)[problem.component_group]] = np.diff(problem.order.node_start)
    fitted = answer.fitted[problem.node_rows(np.arange(problem.order.nodes, dtype=np.int32))]
    return pa.ListArray.from_arrays(from_numpy(starts(nodes)), nullable(fitted))


def _table(rows: pa.ChunkedArray, names: pa.ChunkedArray, length: pa.ChunkedArray) -> pa.Table:
    """The columns that were passed, with empty ones in place of the others, for the sake of their names."""
    passed = with_ordered_enums(pa.Table.from_struct_array(whole(rows).flatten()))
    columns, empty = names[0].as_py(), pa.nulls(length[0].as_py() or 0)
    return pa.Table.from_arrays([passed[name] if name in passed.column_names else empty for name in columns], columns)


def _columns(call: Call, tables: dict[str, pa.Table], workers: Workers) -> Sequence[Array]:
    options = call.options
    if call.extended_role is not None:
        refuse_clashes(call.new_names, tables[call.extended_role].column_names, options.output)
    else:
        _refuse_twins(call, tables)
    if call.model is not None:
        model = read_model(call.model)
        return predict(model.points, model.options, tables["new_rows"], call.method, workers)
    if call.function == "cover":
        return _from_one(list_cover(tables["data"], options, workers)[0])
    if call.function == "components":
        return _from_one(list_components(tables["data"], options)[0])
    problem = prepare(tables["data"], tables.get("edges"), options, workers)
    if call.function == "violations":
        return _from_one(listings.violations(problem, workers))
    answers = solve_order(problem.order, problem.y, problem.weight, options.quantiles, options.solution, workers)
    if call.function == "fit":
        return list(listings.new_columns(problem, answers, workers).values())
    if call.function == "predict":
        return predict(model_points(problem, answers), problem.options, tables["new_rows"], call.method, workers)
    return _from_one(
        listings.flows(problem, answers) if call.function == "flows" else listings.summary(problem, answers, workers)
    )


def _from_one(listing: listings.Listing) -> list[Array]:
    """A listing's columns, with its references counted from 1, as SQL counts them."""
    return [listing.group_rows + 1, *(end + 1 for end in listing.ends), *listing.values.values()]


def _refuse_twins(call: Call, tables: dict[str, pa.Table]) -> None:
    """The query looks up a result's group and place columns by folded name, which must then be unique."""
    for role, table in tables.items():
        for name in call.columns_read(role):
            if len(twins := [column for column in table.column_names if folded(column) == folded(name)]) > 1:
                raise InputError(f"{shown(name)} matches several columns: {listed(twins)}. Rename or leave out one")
