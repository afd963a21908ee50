"""`iso.bins`: a table in, its best few tiers out."""

from collections.abc import Mapping
from typing import Any, Unpack

from iso_graph._api.binning import find_bins
from iso_graph._api.fitting import read_tables
from iso_graph._api.graph_input import with_own_arcs
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.keywords import BinKeywords, CriterionName, Direction, Levels, LossName, Names, ShapeName
from iso_graph._base.workers import Workers
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import Source
from iso_graph._io.write.overwrites import InputFiles
from iso_graph._result.bins import Bins


def bins(
    data: Source,
    *,
    y: str,
    x: Names = None,
    max_bins: int = 10,
    min_share: float = 0.0,
    criterion: CriterionName = "loss",
    shape: ShapeName = "monotone",
    special: Any = None,
    decreasing: Direction = None,
    levels: Levels = None,
    by: Names = None,
    weight: str | None = None,
    loss: LossName | None = None,
    quantile: float = 0.5,
    edges: Source = None,
    con: Any = None,
    read_options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[BinKeywords],
) -> Bins:
    """Find the best monotone fit that has at most `max_bins` levels in each group.

    Of equally good fits it gives that with the fewest bins, and then the leftmost cuts. Several x, or a graph, need
    loss='squared', and take none of `min_share`, `criterion`, `shape` and `special`.

    Args:
        max_bins: the most bins in a group, apart from those of missing and special values.
        min_share: the least share of its group's weight that each of those bins must hold.
        criterion: 'loss', or 'iv' for the greatest information value of a y of 0 and 1.
        shape: 'monotone', or 'peak' or 'valley' for one turn at the best place.
        special: values of x that each get a bin of their own, outside the order. A missing x always does.
        options: `output`, and the other options of `fit` that give a graph. The remaining arguments are as in `fit`.

    >>> import iso_graph as iso
    >>> tiers = iso.bins({"x": [1, 2, 3, 4], "y": [1, 2, 7, 9]}, y="y", x="x", max_bins=2)
    >>> tiers.table.select(["x_from", "x_to", "fitted"]).to_pylist()
    [{'x_from': None, 'x_to': 3, 'fitted': 1.5}, {'x_from': 3, 'x_to': None, 'fitted': 8.0}]
    """
    named = {name: value for name, value in locals().items() if name in BinOptions.__dataclass_fields__}
    edges, given = with_own_arcs(data, edges, {**named, **options})
    checked = BinOptions.for_fit(given, edges is not None)
    with Workers(threads, progress) as workers:
        tables = read_tables(data, edges, con, checked, Reading.of(read_options))
        result = Bins(find_bins(*tables, checked, workers), workers.threads)
    result._inputs = InputFiles.of([data, edges], con)
    return result
