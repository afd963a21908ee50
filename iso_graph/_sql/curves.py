"""`iso_curve`: intervals whose groups and ends are rows of the data, or of a saved model's own file."""

import glob

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import InputError, shown
from iso_graph._base.options import Options
from iso_graph._base.types import family_of
from iso_graph._engine.answer import Answer
from iso_graph._io.duck import literal
from iso_graph._order.problem import Problem
from iso_graph._result.listings import Listing
from iso_graph._result.model.curve import bins_at, fitted_at, intervals_of
from iso_graph._result.model.points import model_nodes, model_points, node_values
from iso_graph._result.model.storage import read_model

_PLAIN = ("null", "boolean", "integer", "float", "decimal", "date", "time", "timestamp", "text", "uuid", "binary")


def given_grades(options: Options) -> tuple[str, ...] | None:
    """Return the grades of x that were given with `levels`, or None.

    Only those are known when the query is written. An ENUM's are not, but it compares in its own order.
    """
    return options.levels[0][1] if options.levels else None


def model_scan(path: str, shows_x: bool) -> str:
    """Return SQL that reads a saved model's points. Refuse a model whose columns DuckDB would read in other types."""
    points, options, *_ = read_model(path)
    for name in options.place_names if shows_x else options.by:
        if family_of(kind := points[name].type).name not in _PLAIN:
            raise InputError(f"DuckDB cannot read {shown(name)}, of type {kind}, from a model. Use the model in Python")
    return f"read_parquet({literal(glob.escape(path))}, hive_partitioning = false)"


def list_fitted_curve(problem: Problem, answers: list[Answer], given: Options) -> Listing:
    """List the curve of a fit, with references to the rows of its data."""
    nodes = model_nodes(problem, node_values(problem, answers))
    return list_curve(model_points(problem, answers, centres=False), problem.options, given, problem.node_places(nodes))


def list_curve(points: pa.Table, options: Options, given: Options, rows: Array) -> Listing:
    """List the intervals of a model's curve.

    `rows` has each point's row in the table that the query reads. `given` has the options with which the query was
    written: if those give grades, the ends are ranks among them, and otherwise rows.
    """
    grades = given_grades(given)
    found = intervals_of(points, options, None if grades is None else len(grades))
    ends = found.ends if grades is not None else [np.where(end == NONE, NONE, rows[end]) for end in found.ends]
    values = dict(zip(options.fitted_names, fitted_at(points, options, found.point), strict=True))
    if isinstance(options, BinOptions):
        values |= dict(zip((*options.label_names, "special"), bins_at(points, options, found.point), strict=True))
    return Listing(rows[found.point], ends, values)
