"""The order that the columns of x give, worked out afresh from the table."""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices, gather, in_order
from iso_graph._base.arrow import whole
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._verify import plain_columns
from iso_graph._verify.dominated import Boxes, Sweep
from iso_graph._verify.lemma import refuse, require


class OrderOfPoints:
    """The checker's own order of x, whose nodes are the distinct points, by group and in lexicographic order.

    Building it checks that each flow runs up the order, between points that have rows. `lower` and `upper` are then the
    nodes at the ends of each flow.

    `falls` says, per row, whether its group's fit falls along its one x, if the groups differ in that.
    `hint` may list the placed rows in that order, to save sorting them. It is tested, and ignored if it is wrong.
    """

    def __init__(
        self,
        table: pa.Table,
        flows: pa.Table,
        options: Options,
        falls: Flags | None,
        hint: Indices | None,
        workers: Workers,
    ) -> None:
        ends = [[flows[end]] if len(options.x) == 1 else whole(flows[end]).flatten() for end in ("lower", "upper")]
        sides = [table.select(list(options.by)), flows.select(range(len(options.by)))]
        ((self.row_group, flow_group), groups), columns = workers.together(
            lambda: plain_columns.groups_of(sides),
            lambda: [
                plain_columns.places([table[name], lower, upper], dict(options.levels).get(name))
                for name, lower, upper in zip(options.x, *ends, strict=True)
            ],
        )
        self.placed: Flags = ~np.logical_or.reduce([column[0][1] for column in columns])
        keys = [
            [_rising(key, name in options.decreasing) for key, _ in c]
            for name, c in zip(options.x, columns, strict=True)
        ]
        self.falls = np.broadcast_to(options.x == options.decreasing, len(table)) if falls is None else falls
        if falls is not None:
            of_group = np.zeros(groups, np.bool_)
            of_group[self.row_group] = falls
            require(of_group[self.row_group] == falls, "the rows of one group differ in their direction")
            turned = zip(keys[0], (self.row_group, flow_group, flow_group), strict=True)
            keys = [[np.where(of_group[group], _rising(key, True), key) for key, group in turned]]
        if len(keys) > 1:  # as ranks, all of one type
            keys = [np.split(_ranks(np.concatenate(key)), np.cumsum([len(table), len(flows)])) for key in keys]
        of_rows, of_lower, of_upper = (
            np.column_stack(s) if len(s) > 1 else s[0][:, None] for s in zip(*keys, strict=True)
        )
        if hint is None or not self._arrange(hint, of_rows, groups, workers):
            self._arrange(_sorted_rows(self.row_group, of_rows, self.placed), of_rows, groups, workers)

        self.lower, self.upper = workers.together(
            lambda: self._find(flow_group, of_lower), lambda: self._find(flow_group, of_upper)
        )
        known = ~np.logical_or.reduce([side[1] for column in columns for side in column[1:]])
        require(known & (self.lower != NONE) & (self.upper != NONE), "a flow ends at a point that has no row", "flow")
        require((of_lower <= of_upper).all(axis=1), "a flow runs against the order", "flow")
        self.search: Sweep | Boxes | None = None
        if len(keys) == 2:
            self.search = Sweep(self.at[:, 1].copy(), self.start)
        elif len(keys) > 2 and len(self.at):
            self.search = Boxes(list(self.at.T), self.node_group, workers)

    def _arrange(self, rows: Indices, keys: Array, groups: int, workers: Workers) -> bool:
        """Number the points in the order of `rows`, and return whether that order was right.

        It is right if it lists each placed row once, with each group's together and sorted by `keys`. This sets
        `row_node`, per row; `node_group` and the coordinates `at`, per node; `span`, each group's nodes as (first,
        last); and `start`, which cuts the nodes into the groups that have any.
        """
        if len(rows) != np.count_nonzero(self.placed) or not 0 <= rows.min(initial=0) <= rows.max(initial=0) < len(
            keys
        ):
            rows = rows[:0]
        group, at = workers.together(lambda: gather(self.row_group, rows, workers.inline()), lambda: keys.take(rows, 0))
        self.row_node, self.span = np.full(len(keys), NONE, np.int32), np.zeros((groups, 2), np.int32)
        nodes, ordered = _number_points(rows, group, at, self.row_node, self.span)
        self.node_group, self.at = group[:nodes], at[:nodes]
        self.start = np.r_[np.sort(self.span[self.span[:, 1] > 0, 0]), nodes].astype(np.int32)
        return ordered and np.array_equal(self.row_node != NONE, self.placed)

    def _find(self, group: Indices, keys: Array) -> Indices:
        found = np.empty(len(group), np.int32)
        _find_points(self.at, self.span, group, keys, found)
        return found

    def values(self, name: str, fitted: Array, node: Indices) -> Array:
        """Return each node's value, given the fit and the node of each placed row. Only edges need `name`."""
        value = np.empty(len(self.at), fitted.dtype)
        value[node] = fitted
        return value

    def verify_order(
        self, value: Array, tolerance: Floats | None = None, complaint: str = "the order is broken"
    ) -> None:
        """Check (P-1): that no point has a greater value than one above it.

        With several x, a value may be greater by its group's `tolerance`.
        """
        value = in_order(value)
        absent, tolerance = np.isnan(value), np.zeros(len(self.span)) if tolerance is None else tolerance
        for filled in [np.where(absent, end, value) for end in (np.inf, -np.inf)] if absent.any() else [value]:
            if self.search is None:
                broken = int(np.count_nonzero((filled[1:] < filled[:-1]) & (np.diff(self.node_group) == 0)))
            elif isinstance(self.search, Sweep):
                broken = self.search.count(filled, tolerance[self.node_group[self.start[:-1]]])
            else:
                broken = self.search.count(filled, tolerance)
            refuse(broken, complaint, "point")


def _rising(key: Array, decreasing: bool) -> Array:
    """Return keys along which the fit rises: these, or if `decreasing` keys that sort the opposite way."""
    return key if not decreasing else -key if key.dtype.kind == "f" else ~key


def _ranks(key: Array) -> Indices:
    return np.unique(key, return_inverse=True)[1].astype(np.int32)


def _sorted_rows(group: Indices, keys: Array, placed: Flags) -> Indices:
    """Return the placed rows, sorted by group and then by each column of `keys`.

    Each further column is folded into the ranks of those before it, which is faster than np.lexsort.
    """
    rows = np.flatnonzero(placed)
    columns = list(keys[rows].T) if keys.shape[1] > 1 else [_ranks(keys[rows, 0])]
    key = group[rows].astype(np.int64)
    for column in columns:
        key = (key if key.max(initial=0) < 2**31 else _ranks(key).astype(np.int64)) << 32 | column
    return rows[np.argsort(key)].astype(np.int32)


@inlined
def _compare(ones: Array, one: int, others: Array, other: int) -> int:
    """Compare ones[one] with others[other] lexicographically: -1 if it comes first, 0 if equal, and otherwise 1."""
    for k in range(ones.shape[1]):
        if ones[one, k] != others[other, k]:
            return -1 if ones[one, k] < others[other, k] else 1
    return 0


@kernel
def _number_points(rows: Indices, group: Indices, at: Array, row_node: Indices, span: Indices) -> tuple[int, bool]:
    """Make a node of each run of rows with the same group and coordinates.

    `group` and `at` have an entry for each of `rows`, and end with those of the nodes at their front. It fills
    `row_node`, per table row, and `span`, which comes zeroed, with each group's nodes as (first, last). Returns the
    number of nodes, and whether the rows were in order.
    """
    nodes, ordered = 0, True
    for k in range(len(rows)):
        same_group = nodes > 0 and group[k] == group[nodes - 1]
        turn = _compare(at, nodes - 1, at, k) if same_group else -1
        ordered &= turn <= 0 and (same_group or span[group[k], 1] == 0)
        if turn:
            span[group[k], 0] = span[group[k], 0] if same_group else nodes
            span[group[k], 1], group[nodes] = nodes + 1, group[k]
            for column in range(at.shape[1]):
                at[nodes, column] = at[k, column]
            nodes += 1
        row_node[rows[k]] = nodes - 1
    return nodes, ordered


@kernel
def _find_points(at: Array, span: Indices, group: Indices, keys: Array, found: Indices) -> None:
    """Fill `found` with the node that has each given group and row of `keys`, or NONE.

    It bisects the group's nodes in `at`, but first tries the one after the last found, as is usual along one x.
    """
    low = 0
    for k in range(len(found)):
        first, last = span[group[k], 0], span[group[k], 1]
        low += 1
        if not (first <= low < last and _compare(at, low, keys, k) == 0):
            low, high = first, last
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if _compare(at, middle, keys, k) < 0 else (low, middle)
        found[k] = low if low < last and _compare(at, low, keys, k) == 0 else NONE
