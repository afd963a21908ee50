"""Connected components, found by Spark, with no edge coming to the driver.

Each round gives every node a random priority, and merges it into whichever of itself and its neighbours has the least.
That leaves a constant share fewer nodes, whatever the graph's shape. Once the edges fit one task, union-find ends it.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, functions

from iso_graph._base.arrow import from_numpy, to_numpy
from iso_graph._columns.codes import encode_integers
from iso_graph._order.graph.unions import union_components

ONE_TASK = 4_000_000  # edges; about 300 MB


def components(pairs: DataFrame) -> DataFrame:
    """Find the components of edges given as pairs of integers, and return them as (node, label).

    A label is one node of the component. A node that is not listed is its own label.
    """
    pairs = pairs.toDF("a", "b").where("a != b").localCheckpoint()
    merges = []
    for turn in itertools.count():
        if pairs.count() <= ONE_TASK:
            break
        merges.append(_merge(pairs, turn).localCheckpoint())
        pairs = _relabelled(_relabelled(pairs, "a", merges[-1]), "b", merges[-1])
        pairs = pairs.where("a != b").selectExpr("least(a, b) AS a", "greatest(a, b) AS b").distinct().localCheckpoint()
    labels = pairs.coalesce(1).mapInArrow(_unite, "node long, label long").localCheckpoint()
    for merge in reversed(merges):
        labels = _relabelled(merge, "label", labels).localCheckpoint()
    return labels


def _merge(pairs: DataFrame, turn: int) -> DataFrame:
    """Return (node, label), where the label has the least random priority among the node and its neighbours."""
    near = pairs.selectExpr("stack(4, a, b, b, a, a, a, b, b) AS (node, label)")
    priority = functions.xxhash64(functions.lit(turn), "label")
    return near.groupBy("node").agg(functions.min_by("label", priority).alias("label"))


def _relabelled(table: DataFrame, column: str, labels: DataFrame) -> DataFrame:
    """Replace each value of `column` by its label, if `labels` lists one."""
    joined = table.join(labels.toDF("old", "new"), functions.col(column) == functions.col("old"), "left")
    return joined.withColumn(column, functions.coalesce("new", column)).select(*table.columns)


def _unite(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Label each node with one node of its component, by union-find on all the edges in one task."""
    if not (held := list(batches)):
        return
    ends = np.concatenate([to_numpy(end, np.int64) for end in pa.Table.from_batches(held).columns])
    codes = encode_integers(ends)
    nodes, component = ends[codes.first], union_components(len(codes.first), *np.split(codes.code, 2))
    label = nodes[np.unique(component, return_index=True)[1]][component]
    yield from pa.table({"node": from_numpy(nodes), "label": from_numpy(label)}).to_batches(1 << 16)
