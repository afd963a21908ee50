"""The Python side of the SQL functions. DuckDB keeps no reference to a UDF, so these must outlive any cursor."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._api.binning import find_bins
from iso_graph._api.pipeline import solve_problem
from iso_graph._api.relations import list_components, list_cover
from iso_graph._api.violations import CAUSES, list_violations
from iso_graph._base.arrays import NONE, Array, indices
from iso_graph._base.arrow import take, to_numpy
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.names import folded, refuse_clashes
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.hierarchy import own_edges
from iso_graph._columns.ids import as_own_arcs
from iso_graph._order.problem import Problem, prepare
from iso_graph._result import listings
from iso_graph._result.bin_tables import list_bins
from iso_graph._result.model.inverse import invert
from iso_graph._result.model.points import model_nodes, model_points, node_values
from iso_graph._result.model.predict import predict
from iso_graph._result.model.storage import read_model
from iso_graph._result.model.targets import for_every_group, given_values
from iso_graph._sql.batches import one_batch
from iso_graph._sql.calls import Call
from iso_graph._sql.curves import given_grades, list_curve, list_fitted_curve
from iso_graph._sql.files import call_with_files
from iso_graph._sql.interrupts import stoppable, watch
from iso_graph._sql.inversion import as_doubles
from iso_graph._sql.queries import write_query
from iso_graph._sql.transfer import as_lists, row_of, table_from

# DuckDB reads a UDF's annotations as SQL types, and takes any type where there is none.


def plan(arguments, run, homes):  # type: ignore[no-untyped-def]
    """Check the arguments of each call, and return the query that answers it. This UDF runs at bind time."""
    queries = [
        write_query(replace(call_with_files(given, name), watched=watch(), home=home), name)
        for given, name, home in zip(arguments.to_pylist(), run.to_pylist(), homes.to_pylist(), strict=True)
    ]
    return pa.array(queries, pa.string())


def fold(names):  # type: ignore[no-untyped-def]
    """Return column names as Python matches them, in bytes. This UDF runs at bind time.

    DuckDB's own `lower` differs, on 'İ' for one.
    """
    return pa.array([folded(name or "").encode() for name in names.to_pylist()], pa.binary())


def run(calls, zones, *tables):  # type: ignore[no-untyped-def]
    """Do the work of each call, and return its columns as lists of doubles. This UDF runs when the query does.

    Each table comes as three arguments: a list of rows, a list of all its columns' names and types, and its length.

    With batches, the arguments of their loop follow. Under LATERAL there are several calls, one to a row.
    """
    results = []
    for row, (text, zone) in enumerate(zip(calls.to_pylist(), zones.to_pylist(), strict=True)):
        call = Call.from_json(text)
        own, of_batch = tables[: 3 * len(call.tables)], [more[row] for more in tables[3 * len(call.tables) :]]
        given = {
            role: table_from(row_of(rows, row), about[row].as_py(), length[row].as_py() or 0, call.columns_read(role))
            for role, rows, about, length in zip(call.tables, own[::3], own[1::3], own[2::3], strict=True)
        }
        with (
            one_batch(call, *of_batch) if of_batch else contextlib.nullcontext(),
            Workers() as workers,
            stoppable(workers, call.watched),
        ):
            results.append(_columns(call, given, zone, workers, of_batch[0].as_py() if of_batch else 0))
    return as_lists(results)


def _columns(call: Call, tables: dict[str, pa.Table], zone: str, workers: Workers, batch: int) -> Sequence[Array]:
    """Compute the result of one call, as the columns that its query expects. `batch` is its batch's number, from 0."""
    options = call.options
    if call.extended_role is not None:
        refuse_clashes(
            call.new_names[call.replaces_y :],
            tables[call.extended_role].column_names,
            call.new_names[0] if call.function == "inverse" else options.output,
        )
        _refuse_twins_of_y(call, tables)
    if call.extended_role is None or call.batches > 1:
        _refuse_twins(call, tables)
    if call.model is not None:
        model = read_model(call.model)
        if call.function == "curve":
            return _from_one(list_curve(model.points, model.options, options, indices(len(model.points))))
        return _from_model(call, model.points, model.options, indices(len(model.points)), tables, zone, workers)
    if call.function == "cover":
        return _from_one(list_cover(tables["data"], options, workers)[0])
    if call.function == "components":
        return _from_one(list_components(tables["data"], options)[0])
    edges = as_own_arcs(tables["edges"]) if call.own_arcs else tables.get("edges")
    if isinstance(options, BinOptions):
        binned = find_bins(tables["data"], edges, options, workers)
        return _from_one(list_bins(binned, given_grades(options), options.is_squared))
    problem = prepare(tables["data"], edges, options, workers)
    if call.function == "violations":
        found = list_violations(problem, call.check, workers)
        if "rule" in found.values:
            found.values["rule"] = pc.index_in(found.values["rule"], pa.array(CAUSES))
        return _from_one(found._replace(ends=()) if call.check.blame else found)
    problem, answers = solve_problem(problem, workers, fits_only=call.function == "fit")
    if call.function == "fit":
        new = listings.new_columns(problem, answers, workers)
        for name in options.label_names:  # clear of other batches' numbers
            new[name][new[name] != NONE] += batch << 32
        return list(new.values())
    if call.function in ("predict", "inverse"):
        points = model_points(problem, answers, centres=call.method not in (None, "linear", "step"))
        rows = (
            None if call.targets is None else problem.node_places(model_nodes(problem, node_values(problem, answers)))
        )
        return _from_model(call, points, problem.options, rows, tables, zone, workers)
    if call.function == "curve":
        return _from_one(list_fitted_curve(problem, answers, options))
    if call.function == "flows" and options.is_hierarchy:
        return _from_one(_in_the_data(listings.flows(problem, answers), problem))
    return _from_one(
        listings.flows(problem, answers) if call.function == "flows" else listings.summary(problem, answers, workers)
    )


def _from_model(
    call: Call,
    points: pa.Table,
    options: Options,
    rows: Array | None,
    tables: dict[str, pa.Table],
    zone: str,
    workers: Workers,
) -> Sequence[Array]:
    """Predict or invert. If the targets are values, `rows` has each point's row in the table that the query reads."""
    if call.function == "predict":
        return predict(points, options, tables["new_rows"], call.method, workers, zone)
    if call.targets is None or rows is None:
        return as_doubles(
            [], invert(points, options, tables["targets"], call.method, workers, zone), options, call.options
        )
    point, targets = for_every_group(points, options, given_values(call.targets))
    refuse_clashes(call.new_names, targets.column_names, call.new_names[0])
    answers = invert(points, options, targets, call.method, workers, zone)
    group_rows = rows[point] + 1 if options.by else point
    return [group_rows, *as_doubles([targets[options.y]], answers, options, call.options)]


def _in_the_data(flows: listings.Listing, problem: Problem) -> listings.Listing:
    """Make the ends of a hierarchy's flows refer to the data, since the query has no edge table to look them up in.

    With `parent`, an end is a position in the ids followed by the parents. With `separator` it is a row, whose path is
    cut to a length that follows the other values.
    """
    assert problem.codes is not None
    rows, ids = own_edges(problem.data, problem.options).row, problem.codes.ids
    if problem.options.separator is not None:
        lengths = {end: pc.utf8_length(take(ids, at)) for end, at in zip(listings.ENDS, flows.ends, strict=True)}
        values = flows.values | {end: to_numpy(length, np.int64) for end, length in lengths.items()}
        return flows._replace(ends=[rows[end % max(len(rows), 1)] for end in flows.ends], values=values)
    node_row = np.full(len(problem.codes.first) + 1, NONE, np.int32)
    node_row[problem.codes.row_node] = indices(len(problem.data))
    own = node_row[np.r_[problem.codes.lower, problem.codes.upper]]
    place = np.where(own != NONE, own, np.tile(rows, 2) + len(problem.data))
    return flows._replace(ends=[place[end] for end in flows.ends])


def _from_one(listing: listings.Listing) -> list[Array]:
    """Return a listing's columns, with its references counted from 1, as SQL counts them."""
    return [listing.group_rows + 1, *(end + 1 for end in listing.ends), *listing.values.values()]


def _refuse_twins_of_y(call: Call, tables: dict[str, pa.Table]) -> None:
    """Refuse columns that share y's folded name, if they would give the fit different types.

    The query takes the type of the fit from the first column with y's folded name.
    """
    twins = (
        [field for field in tables["data"].schema if folded(field.name) == folded(call.options.y)]
        if "data" in tables
        else []
    )
    if len({Clock.of(field.type) for field in twins}) > 1:
        names = listed([field.name for field in twins])
        raise InputError(f"{shown(call.options.y)} matches several columns: {names}. Rename or leave out one")


def _refuse_twins(call: Call, tables: dict[str, pa.Table]) -> None:
    """Refuse a table in which several columns match the name of one that the call reads.

    The query looks up a result's group and place columns by folded name, which must then be unique.
    """
    for role, table in tables.items():
        for name in call.columns_read(role):
            if len(twins := [column for column in table.column_names if folded(column) == folded(name)]) > 1:
                raise InputError(f"{shown(name)} matches several columns: {listed(twins)}. Rename or leave out one")
