"""Fits on Spark: whole groups, or whole components of a graph, are hashed into buckets and fitted there."""

import functools
import operator
from typing import Any, Unpack

import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions, types

import iso_graph as iso
from iso_graph._api.fitting import fit_tables
from iso_graph._base.arrow import is_text
from iso_graph._base.clock import Clock
from iso_graph._base.errors import rows_named_by
from iso_graph._base.keywords import FitKeywords
from iso_graph._base.names import find_edge_columns, refuse_clashes, resolve
from iso_graph._base.option_values import python_value
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.ids import missing_ids
from iso_graph._columns.keys import read_keys
from iso_graph._columns.notices import group_subject, outcomes_in, report_outcomes, report_unplaced
from iso_graph._order.placing import read_bounds, read_steps
from iso_graph._order.problem import read_rows
from iso_graph._result.merging import shift_labels
from iso_graph.integrations._spark_graphs import (
    COMPONENT,
    SAMPLE,
    along_edges,
    along_hierarchy,
    check_lookalikes,
    edge_frame,
    is_missing,
)

__all__ = ["fit"]

_BUCKET, _EDGE_BUCKET, _NEEDED = "__iso_bucket", "__iso_edge_bucket", "__iso_needed"


def fit(
    df: DataFrame, *, edges: Any = None, buckets: int | None = None, threads: int = 1, **options: Unpack[FitKeywords]
) -> DataFrame:
    """Return `df` plus the fitted columns, in no particular row order. It takes the options of `iso.fit`.

    Args:
        edges: a Spark DataFrame, or anything that `iso.fit` reads. A DataFrame never comes to the driver.
        buckets: how many tasks to make; by default spark.sql.shuffle.partitions. A bucket must fit
            in a worker's memory.
        threads: threads in each task.
    """
    checked = resolve(Options.for_fit(options, edges is not None), df.columns)
    refuse_clashes(checked.added_names, df.columns, checked.output)
    count = int(df.sparkSession.conf.get("spark.sql.shuffle.partitions") or 200) if buckets is None else buckets
    if not isinstance(count := python_value(count), int) or count < 1:
        raise iso.InputError(f"buckets must be a whole number of at least 1, not {count!r}")
    # Spark reads dots and backticks in a name as syntax, so the columns travel under plain ones.
    names = df.columns
    alias = {name: f"c{k}" for k, name in enumerate(names)}
    rows = df.toDF(*(f"c{k}" for k in range(len(names))))
    clock = _look_over(rows, alias, checked)
    schema = _result_schema(rows.schema, alias[checked.y], checked, clock)
    groups = [functions.col(alias[name]) for name in checked.by]

    def bucket(*keys: Column) -> Column:
        return functions.pmod(functions.xxhash64(functions.lit(0), *keys), functions.lit(count))

    def fit_bucket(data: pa.Table, bucket_edges: pa.Table | None) -> pa.Table:
        number = data[_BUCKET][0].as_py() if len(data) else 0
        data = data.select(range(len(names))).rename_columns(names)
        with Workers(threads) as workers, rows_named_by(lambda _: "a row"):  # a DataFrame's rows have no numbers
            table = fit_tables(data, bucket_edges, checked, workers, notices=False).table
        table = shift_labels(table, checked, number << 32).rename_columns(schema.names)
        return table.cast(pa.schema(field.with_type(_in_utc(field.type)) for field in table.schema))

    if edges is None:
        rows = along_hierarchy(rows, alias, checked) if checked.is_hierarchy else rows
        units = [*groups, *([functions.col(COMPONENT)] if checked.is_hierarchy else [])]
        grouped = rows.withColumn(_BUCKET, bucket(*units)).groupBy(_BUCKET)
        return grouped.applyInArrow(lambda data: fit_bucket(data, None), schema).toDF(*names, *checked.added_names)

    links, edge_names = edge_frame(edges, rows, checked)
    rows, links = along_edges(rows, alias, links, bool(find_edge_columns(checked, edge_names)[1]), checked)
    rows = rows.withColumn(_BUCKET, bucket(*groups, functions.col(COMPONENT)))
    needed = rows.select(COMPONENT, _BUCKET).distinct().toDF(_NEEDED, _EDGE_BUCKET)
    links = links.join(needed, functions.col(COMPONENT) == functions.col(_NEEDED)).drop(COMPONENT, _NEEDED)

    def fit_pair(data: pa.Table, bucket_edges: pa.Table) -> pa.Table:
        return fit_bucket(data, bucket_edges.select(range(len(edge_names))).rename_columns(edge_names))

    paired = rows.groupBy(_BUCKET).cogroup(links.groupBy(_EDGE_BUCKET))
    return paired.applyInArrow(fit_pair, schema).toDF(*names, *checked.added_names)


def _result_schema(given: types.StructType, y: str, options: Options, clock: Clock | None) -> types.StructType:
    """Return the schema of a fitted bucket: the given columns, and then the added ones as n0, n1, ..."""
    of_y = given[y].dataType
    if clock is None or isinstance(of_y, types.DayTimeIntervalType):  # whose fit may be finer than its own fields
        of_y = types.DoubleType() if clock is None else types.DayTimeIntervalType()
    kinds = dict.fromkeys(options.value_names, of_y) | dict.fromkeys(options.label_names, types.LongType())
    kept = [types.StructField(y, of_y) if options.replaces_y and field.name == y else field for field in given]
    added = [
        types.StructField(f"n{k}", kinds.get(name, types.DoubleType())) for k, name in enumerate(options.added_names)
    ]
    return types.StructType([*kept, *added])


def _in_utc(kind: pa.DataType) -> pa.DataType:
    """Return the type with UTC for the zone of each timestamp in it, at any depth.

    Spark hands over times in the session's zone, and takes them back only in UTC.
    """
    if pa.types.is_timestamp(kind):
        return pa.timestamp(kind.unit, kind.tz and "UTC")
    if pa.types.is_map(kind):
        return pa.map_(*(field.with_type(_in_utc(field.type)) for field in (kind.key_field, kind.item_field)))
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(_in_utc(kind.value_type)))
    return pa.struct([field.with_type(_in_utc(field.type)) for field in kind]) if pa.types.is_struct(kind) else kind


def _look_over(rows: DataFrame, alias: dict[str, str], options: Options) -> Clock | None:
    """Check the data before the fit, and return the clock of y.

    This runs on the driver, where the caller can see the errors and warnings. Types are checked on a sample.
    """
    sample = rows.select(*(alias[name] for name in options.data_names)).limit(SAMPLE).toArrow()
    sample = sample.rename_columns(options.data_names)
    y, _ = read_rows(sample, options)
    read_bounds(sample, options, clock := Clock.of(sample[options.y].type))
    if len(options.x) < 2 and not options.edge_step_names:
        read_steps(sample, options, clock)
    read_keys([[sample[name] for name in options.x]], options)
    encode_groups([(sample, options.by)])
    places = [alias[name] for name in options.x or [str(options.node)]]
    if options.node is not None:
        missing_ids(sample[options.node])
    missing = [is_missing(rows, name) for name in places]
    report_unplaced(rows.where(functools.reduce(operator.or_, missing)).count(), options)
    if options.loss is None and clock is None and "other" not in outcomes_in(y):
        observed = rows.where(~is_missing(rows, alias[options.y])).select(
            functions.col(alias[options.y]).cast("double")
        )
        report_outcomes(outcomes_in(observed.distinct().limit(3).toArrow()[0].to_numpy()), options)
    for name in options.by:
        if is_text(sample[name].type):
            check_lookalikes(rows.select(alias[name]), group_subject(name))
    return clock
