"""Fits on Spark: whole groups, or whole components of a graph, are hashed into buckets and fitted there."""

import functools
import operator
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions, types

import iso_graph as iso
from iso_graph._api.fitting import fit_tables
from iso_graph._base.arrow import is_text
from iso_graph._base.errors import shown
from iso_graph._base.limits import MAX_EDGES, require_count
from iso_graph._base.names import find_edge_columns, refuse_clashes, resolve
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.ids import missing_ids, report_unmatched
from iso_graph._columns.keys import read_keys
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.notices import appearance, group_subject, report_lookalikes, report_unplaced
from iso_graph._io.reading import Reading
from iso_graph._io.sources import read_table
from iso_graph._order.problem import read_rows
from iso_graph._result.merging import shift_labels

__all__ = ["fit"]

_BUCKET, _EDGE_BUCKET, _COMPONENT, _NODE = "__iso_bucket", "__iso_edge_bucket", "__iso_component", "__iso_node"
_SAMPLE = 1000  # rows that the driver reads, to check their types


def fit(df: DataFrame, *, edges: Any = None, buckets: int | None = None, threads: int = 1, **options: Any) -> DataFrame:
    """`df` plus the fitted columns, in no particular row order. Takes the options of `iso.fit`.

    Args:
        edges: a Spark DataFrame, or anything that `iso.fit` reads. The driver finds its components,
            so it must fit in the driver's memory.
        buckets: how many tasks to make; by default spark.sql.shuffle.partitions. A bucket must fit
            in a worker's memory.
        threads: threads in each task.
    """
    checked = resolve(Options.for_fit(options, edges is not None), df.columns)
    refuse_clashes(checked.new_names, df.columns, checked.output)
    count = int(df.sparkSession.conf.get("spark.sql.shuffle.partitions") or 200) if buckets is None else buckets
    if not isinstance(count, int) or count < 1:
        raise iso.InputError(f"buckets must be a whole number of at least 1, not {count!r}")
    # Spark reads dots and backticks in a name as syntax, so the columns travel under plain ones.
    names = df.columns
    alias = {name: f"c{k}" for k, name in enumerate(names)}
    rows = df.toDF(*(f"c{k}" for k in range(len(names))))
    _look_over(rows, alias, checked)
    new = [types.LongType() if name in checked.label_names else types.DoubleType() for name in checked.new_names]
    added = [types.StructField(f"n{k}", kind) for k, kind in enumerate(new)]
    schema = types.StructType([*rows.schema.fields, *added])
    groups = [rows[alias[name]] for name in checked.by]

    def bucket(*keys: Column) -> Column:
        return functions.pmod(functions.xxhash64(functions.lit(0), *keys), functions.lit(count))

    def fit_bucket(data: pa.Table, bucket_edges: pa.Table | None) -> pa.Table:
        number = data[_BUCKET][0].as_py() if len(data) else 0
        data = data.select(range(len(names))).rename_columns(names)
        with Workers(threads) as workers:
            table = fit_tables(data, bucket_edges, checked, workers, notices=False).table
        table = shift_labels(table, checked, number << 32).rename_columns(schema.names)
        return table.cast(pa.schema(field.with_type(_in_utc(field.type)) for field in table.schema))

    if edges is None:
        grouped = rows.withColumn(_BUCKET, bucket(*groups)).groupBy(_BUCKET)
        return grouped.applyInArrow(lambda data: fit_bucket(data, None), schema).toDF(*names, *checked.new_names)

    table = _collect(edges, checked)
    ends, edge_by = find_edge_columns(checked, table.column_names)
    edge_names = ends + edge_by
    table = table.select(edge_names).rename_columns([f"e{k}" for k in range(len(edge_names))])
    keys = table.column_names[2:]
    sample = rows.limit(_SAMPLE).toArrow()
    for name, mine in [
        (checked.node, ["e0", "e1"]),
        *((name, [key]) for name, key in zip(checked.by, keys, strict=False)),
    ]:
        table = _spelled_as_in_the_fit(table, mine, sample[alias[str(name)]], f"the column {shown(name)}")
    found = iso.components(table, edge_columns=["e0", "e1"], by=keys).rename_columns([*keys, _NODE, _COMPONENT])
    components = df.sparkSession.createDataFrame(found)
    own = [alias[name] for name in checked.by if edge_by]
    node = alias[str(checked.node)]
    rows = _with_component(rows, [*own, node], components)
    kinds = {type(rows.schema[node].dataType), type(components.schema[_NODE].dataType)}
    if types.StringType in kinds and all(issubclass(kind, types.StringType | types.IntegralType) for kind in kinds):
        ids = rows.select(rows[node].cast("string")).union(components.select(components[_NODE].cast("string")))
        _check_lookalikes(ids, "the node id")
    _check_matches(rows, node, checked, table["e0"][:5].to_pylist(), bool(edge_by))
    lone = functions.when(rows[_COMPONENT].isNull(), rows[node])
    rows = rows.withColumn(_BUCKET, bucket(*groups, rows[_COMPONENT], lone))
    needed = rows.select(_COMPONENT, functions.col(_BUCKET).alias(_EDGE_BUCKET)).distinct()
    links = _with_component(df.sparkSession.createDataFrame(table), [*keys, "e0"], components).join(needed, _COMPONENT)
    links = links.select(*table.column_names, _EDGE_BUCKET)

    def fit_pair(data: pa.Table, bucket_edges: pa.Table) -> pa.Table:
        return fit_bucket(data, bucket_edges.select(range(len(edge_names))).rename_columns(edge_names))

    paired = rows.groupBy(_BUCKET).cogroup(links.groupBy(_EDGE_BUCKET))
    return paired.applyInArrow(fit_pair, schema).toDF(*names, *checked.new_names)


def _in_utc(kind: pa.DataType) -> pa.DataType:
    """Spark hands over times in the session's zone, and takes them back only in UTC."""
    if pa.types.is_timestamp(kind):
        return pa.timestamp(kind.unit, kind.tz and "UTC")
    if pa.types.is_map(kind):
        return pa.map_(*(field.with_type(_in_utc(field.type)) for field in (kind.key_field, kind.item_field)))
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(_in_utc(kind.value_type)))
    return pa.struct([field.with_type(_in_utc(field.type)) for field in kind]) if pa.types.is_struct(kind) else kind


def _look_over(rows: DataFrame, alias: dict[str, str], options: Options) -> None:
    """Raise and warn on the driver, where the caller can see it."""
    sample = rows.select(*(alias[name] for name in options.data_names)).limit(_SAMPLE).toArrow()
    sample = sample.rename_columns(options.data_names)
    read_rows(sample, options)
    read_keys([[sample[name] for name in options.x]], options)
    encode_groups([(sample, options.by)])
    places = [alias[name] for name in options.x or [str(options.node)]]
    if options.node is not None:
        missing_ids(sample[options.node])
    floats = [name for name in places if isinstance(rows.schema[name].dataType, types.FloatType | types.DoubleType)]
    missing = [rows[name].isNull() for name in places] + [functions.isnan(name) for name in floats]
    report_unplaced(rows.where(functools.reduce(operator.or_, missing)).count(), options)
    for name in options.by:
        if is_text(sample[name].type):
            _check_lookalikes(rows.select(alias[name]), group_subject(name))


def _check_lookalikes(values: DataFrame, subject: str) -> None:
    def with_looks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return (batch.append_column("look", appearance(batch[0])) for batch in batches)

    looks = values.toDF("value").dropna().distinct().mapInArrow(with_looks, "value string, look string")
    shared = looks.groupBy("look").agg(functions.collect_list("value").alias("all")).where("size(all) > 1")
    count, example = shared.select(functions.sum(functions.size("all")), functions.first("all")).collect()[0]
    if count:
        report_lookalikes(subject, count, sorted(example))


def _spelled_as_in_the_fit(edges: pa.Table, names: list[str], beside: Any, subject: str) -> pa.Table:
    """Beside doubles, the text ids '1' and '1.0' are one node, and so must be in one component."""
    if not any(is_text(edges[name].type) for name in names):
        return edges
    joint = concatenate([*(edges[name] for name in names), beside], subject)
    for k, name in enumerate(names):
        edges = edges.set_column(edges.column_names.index(name), name, joint.slice(k * len(edges), len(edges)))
    return edges


def _collect(edges: Any, options: Options) -> pa.Table:
    if not isinstance(edges, DataFrame):
        return read_table(edges, None, Reading().for_edges(options))
    require_count(edges.count(), MAX_EDGES, "edges", "Split them by group")
    return edges.toArrow()


def _with_component(rows: DataFrame, names: list[str], components: DataFrame) -> DataFrame:
    """Join on (group columns, node), as `iso.fit` compares them: '007' is not the integer 7, but '7' is 7.0."""
    components = components.toDF(*(f"k{k}" for k in range(len(names))), _COMPONENT)
    tests = []
    for k, name in enumerate(names):
        sides = [rows[name], components[f"k{k}"]]
        kinds = rows.schema[name].dataType, components.schema[k].dataType
        if sum(isinstance(kind, types.StringType) for kind in kinds) == 1:
            other = next(kind for kind in kinds if not isinstance(kind, types.StringType))
            sides = [side.try_cast("string" if isinstance(other, types.IntegralType) else other) for side in sides]
        tests.append(sides[0].eqNullSafe(sides[1]))
    return rows.join(components, tests, "left").select(*rows.columns, _COMPONENT)


def _check_matches(rows: DataFrame, node: str, options: Options, from_edges: list[object], per_group: bool) -> None:
    alone = rows.where(rows[_COMPONENT].isNull() & rows[node].isNotNull()).select(node).distinct()
    if count := alone.count():
        matched = not rows.where(rows[_COMPONENT].isNotNull()).isEmpty()
        report_unmatched(str(options.node), count, [row[0] for row in alone.take(5)], from_edges, matched, per_group)
