"""Finds the component of each row of a Spark DataFrame, and of each edge.

Nodes are known by a hash, which is equal for whatever `iso.fit` finds equal. Nodes that collide only share a bucket.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions, types

from iso_graph._base.arrow import BLANKS, computable, python_values
from iso_graph._base.errors import InputError, counted, shown
from iso_graph._base.names import edge_names_read, find_edge_columns
from iso_graph._base.options import Options
from iso_graph._columns.hierarchy import own_edges, report_flat, report_rowless_parents
from iso_graph._columns.ids import refuse_missing_ends, report_unmatched
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.notices import appearance, report_lookalikes
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import read_table
from iso_graph.integrations._spark_components import components

COMPONENT = "__iso_component"
SAMPLE = 1000  # rows that the driver reads, to check their types

_NODE = "__iso_node"
_FLOATS = types.FloatType | types.DoubleType


def is_missing(frame: DataFrame, name: str) -> Column:
    """Return a column that says whether each value is NULL, NaN or blank text."""
    null, kind = functions.col(name).isNull(), frame.schema[name].dataType
    if isinstance(kind, types.StringType):
        return null | (functions.btrim(name, functions.lit(BLANKS)) == "")
    return null | functions.isnan(name) if isinstance(kind, _FLOATS) else null


def check_lookalikes(values: DataFrame, subject: str) -> None:
    """Report the distinct values that look alike in a frame of one text column."""

    def with_looks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return (batch.append_column("look", appearance(batch[0])) for batch in batches)

    looks = values.toDF("value").dropna().distinct().mapInArrow(with_looks, "value string, look string")
    shared = looks.groupBy("look").agg(functions.collect_list("value").alias("all")).where("size(all) > 1")
    count, example = shared.select(functions.sum(functions.size("all")), functions.first("all")).collect()[0]
    if count:
        report_lookalikes(subject, count, sorted(example))


def edge_frame(edges: Any, rows: DataFrame, options: Options) -> tuple[DataFrame, list[str]]:
    """Return the edges as a Spark DataFrame, and the user's names for its columns.

    The columns are the ends, any group columns and any steps, renamed e0, e1, ... A missing end is an InputError.
    """
    table = edges if isinstance(edges, DataFrame) else read_table(edges, None, Reading().for_edges(options))
    columns = table.columns if isinstance(table, DataFrame) else table.column_names
    ends, _ = find_edge_columns(options, columns)
    names = edge_names_read(options, columns)
    plain = [f"e{k}" for k in range(len(names))]
    if not isinstance(table, DataFrame):
        refuse_missing_ends(table, ends)
        local = pa.table([computable(table[name]) for name in names], plain)  # Spark takes no views, as from Polars
        return rows.sparkSession.createDataFrame(local), names
    frame = table.toDF(*(f"c{k}" for k in range(len(columns))))
    frame = frame.select(*(f"c{columns.index(name)}" for name in names)).toDF(*plain)
    counts = frame.select(*(functions.count_if(is_missing(frame, end)) for end in plain[:2])).collect()[0]
    for name, count in zip(ends, counts, strict=True):
        if count:
            raise InputError(
                f"the edge column {shown(name)} must not be NULL or blank: found {counted(count, 'row')}. "
                "Leave out edges that lack an end"
            )
    return frame, names


def along_edges(
    rows: DataFrame, alias: dict[str, str], edges: DataFrame, per_group: bool, options: Options
) -> tuple[DataFrame, DataFrame]:
    """Return the rows and the edges, each with the column COMPONENT added, and report ids that no edge names.

    `alias` gives the name in `rows` of each of the user's columns. `per_group` says that the edges have group columns.
    """
    node, own = alias[str(options.node)], [alias[name] for name in options.by if per_group]
    rows, edges = _with_hashes(rows, [node, *own], edges, [str(options.node), *options.by])
    named = edges.selectExpr(f"stack(2, a, b) AS {_NODE}")
    alone = rows.where(~is_missing(rows, node)).join(named, _NODE, "left_anti")
    if count := alone.select(node).distinct().count():
        matched = not rows.where(~is_missing(rows, node)).join(named, _NODE, "left_semi").isEmpty()
        examples = _examples(alone.select(node).distinct(), node), _examples(edges, "e0")
        report_unmatched(str(options.node), count, *examples, matched, per_group)
    labels = components(edges.select("a", "b"))
    return _labelled(rows, _NODE, labels), _labelled(edges.drop("b"), "a", labels)


def along_hierarchy(rows: DataFrame, alias: dict[str, str], options: Options) -> DataFrame:
    """Return the rows with the column COMPONENT added, for an order that their own parents or paths give."""
    sample = rows.select(*(alias[name] for name in options.data_names)).limit(SAMPLE).toArrow()
    own_edges(sample.rename_columns(options.data_names), options)
    node, own = alias[str(options.node)], [alias[name] for name in options.by]
    if options.separator is not None:
        path = functions.col(node).cast("string")
        check_lookalikes(rows.select(path), "the node id")
        if rows.where(path.contains(options.separator)).isEmpty():
            report_flat(options, _examples(rows, node), [])
        return rows.withColumn(COMPONENT, functions.xxhash64(functions.substring_index(path, options.separator, 1)))
    name = alias[str(options.parent)]
    parent, kinds = functions.col(name), (rows.schema[node].dataType, rows.schema[name].dataType)
    if isinstance(kinds[0], types.IntegralType) and isinstance(kinds[1], types.StringType):
        parent = functions.regexp_replace(parent, r"^(-?[0-9]+)\.0$", "$1")
    edges = rows.where(~is_missing(rows, node) & ~is_missing(rows, name)).select(node, parent, *own)
    edges = edges.toDF(*(f"e{k}" for k in range(2 + len(own))))
    rows, edges = _with_hashes(rows, [node, *own], edges, [str(options.node), *options.by])
    parents = edges.where("a != b").selectExpr(f"b AS {_NODE}", "e1").dropDuplicates([_NODE])
    rowless = parents.join(rows, _NODE, "left_anti")
    if rows.join(parents, _NODE, "left_semi").isEmpty():
        report_flat(options, _examples(rows, node), _examples(edges, "e1"))
    elif count := rowless.count():
        report_rowless_parents(options, count, _examples(rowless, "e1"))
    return _labelled(rows, _NODE, components(edges.select("a", "b")))


def _examples(frame: DataFrame, name: str) -> list[object]:
    return python_values(frame.select(name).limit(5).toArrow()[0])


def _labelled(frame: DataFrame, name: str, labels: DataFrame) -> DataFrame:
    """Replace the column of node hashes `name` by COMPONENT. A node that `labels` lacks is its own component."""
    joined = frame.join(labels.toDF(name, COMPONENT), name, "left")
    return joined.select(*frame.drop(name).columns, functions.coalesce(COMPONENT, name).alias(COMPONENT))


def _with_hashes(
    rows: DataFrame, keys: list[str], edges: DataFrame, subjects: list[str]
) -> tuple[DataFrame, DataFrame]:
    """Add the hash of its node to each row, as `_NODE`, and the hashes of its ends to each edge, as `a` and `b`.

    `keys` are the rows' id column and the group columns that the edges have too. `subjects` are the user's names for
    them.
    """
    row_sample, edge_sample = rows.select(*keys).limit(SAMPLE).toArrow(), edges.limit(SAMPLE).toArrow()
    parts: list[list[Column]] = [[], [], []]  # of a row's node, a lower end and an upper end
    for k, (key, subject) in enumerate(zip(keys, subjects, strict=False)):
        ends = [f"e{k + 1}"] * 2 if k else ["e0", "e1"]
        concatenate([row_sample[key], *(edge_sample[end] for end in ends)], f"the column {shown(subject)}")
        kinds = [rows.schema[key].dataType, *(edges.schema[end].dataType for end in ends)]
        for part, name, kind in zip(parts, [key, *ends], kinds, strict=True):
            value = _comparable(functions.col(name), kind, kinds)
            part += value, value.isNull()  # which the hash would skip
        spelled = all(isinstance(kind, types.StringType | types.IntegralType) for kind in kinds)
        if not k and spelled and any(isinstance(kind, types.StringType) for kind in kinds):
            in_edges = edges.selectExpr("stack(2, string(e0), string(e1))")
            check_lookalikes(rows.select(functions.col(key).cast("string")).union(in_edges), "the node id")
    node, lower, upper = (functions.xxhash64(*part) for part in parts)
    return rows.withColumn(_NODE, node), edges.withColumns({"a": lower, "b": upper})


def _comparable(value: Column, own: types.DataType, kinds: list[types.DataType]) -> Column:
    """Cast a value of the type `own` to a type in which it can be compared with all of `kinds`.

    It follows `iso.fit`: '007' is not the integer 7, but '7' is 7.0.
    """
    kinds = [kind for kind in kinds if not isinstance(kind, types.NullType)]
    typed = [kind for kind in kinds if not isinstance(kind, types.StringType)]
    has_text = len(typed) < len(kinds)
    if all(isinstance(kind, types.IntegralType) for kind in typed):
        return value.cast("string" if has_text else "long")
    if all(isinstance(kind, types.NumericType) for kind in typed):
        if has_text or any(isinstance(kind, _FLOATS) for kind in typed):
            common = value.try_cast("double")
            common = common.cast("float") if types.FloatType() in typed else common
            common = common + functions.lit(0).cast("float")  # -0.0 is 0.0
        else:
            common = value.try_cast(f"decimal(38, {max(getattr(kind, 'scale', 0) for kind in typed)})")
    else:
        widest = [kind for kind in (types.TimestampType(), types.TimestampNTZType()) if kind in typed]
        common = value.try_cast([*widest, *typed][0])
    if not has_text:
        return common
    return (
        functions.coalesce(common.cast("string"), value) if isinstance(own, types.StringType) else common.cast("string")
    )
