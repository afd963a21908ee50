"""Reads the rules that the options give, and lays them along the order."""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array, Flags, Indices, Integers, absent, blank, bucket
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, shown
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.ids import EdgeCodes
from iso_graph._columns.rule_values import read_rule
from iso_graph._order.edges import EdgeOrder
from iso_graph._order.points.distinct import dense_ranks
from iso_graph._order.rules import Rules, chain_steps, find_pairs, link_ends, tightest_steps
from iso_graph._order.shapes import Order


def read_bounds(data: pa.Table, options: Options, clock: Clock | None) -> Rules:
    """Read `at_least` and `at_most` into Rules that have no steps yet."""
    return Rules(*(read_rule(name, getattr(options, name), data, clock) for name in ("at_least", "at_most")))


def read_steps(table: pa.Table, options: Options, clock: Clock | None) -> tuple[Array | None, Array | None]:
    """Read (min_step, max_step) from the data or the edge table. Each is None if it adds nothing to the order."""
    least, most = (read_rule(name, getattr(options, name), table, clock) for name in ("min_step", "max_step"))
    least = None if least is None or (absent(least) | (least == 0)).all() else least
    return least, None if most is None or absent(most).all() else most


def along_x(rules: Rules, order: Order, data: pa.Table, options: Options, clock: Clock | None, falling: Flags) -> Rules:
    """Return the rules with the steps along one x added. `falling` says, per component, whether its fit falls."""
    least, most = read_steps(data, options, clock)
    if (least is None and most is None) or not order.nodes:
        return rules
    least, most = chain_steps(order, least, most, falling)
    return rules._replace(least=least, most=most)


def across_columns(
    rules: Rules,
    order: Order,
    keys: list[Integers],
    group: Indices,
    options: Options,
    clock: Clock | None,
    workers: Workers,
) -> Rules:
    """Return the rules with the least steps of several x added, as `ranks` and `rises`.

    `keys` has an array for each column of x. `group` is per row, and NONE on the rows that are not placed.
    """
    steps = {name: read_rule("min_step", step, None, clock) for name, step in options.column_steps.items()}
    rises = {name: step[0] for name, step in steps.items() if step is not None and step[0] != 0}
    if not rises or not order.nodes:
        return rules
    rows, start = bucket(group, int(group.max()) + 1)
    has_row, ranks = np.diff(order.row_start) > 0, np.zeros((order.nodes, len(rises)), np.int32)
    for k, name in enumerate(rises):
        rank = np.zeros(len(group), np.int32)
        rank[rows] = dense_ranks(keys[options.x.index(name)][rows], start, workers)
        ranks[has_row, k] = rank[order.rows[order.row_start[:-1][has_row]]]
    return rules._replace(ranks=ranks, rises=np.array(list(rises.values())))


def on_edges(
    rules: Rules, graph: EdgeOrder, codes: EdgeCodes, steps: tuple[Array | None, Array | None], reverse: bool
) -> Rules:
    """Return the rules with `steps`, as `read_steps` gives them for the edge table, laid on the graph's links.

    Of repeated edges the tightest step counts. A loop is refused if its step does not allow a change of 0.
    """
    least, most = steps
    if (least is None and most is None) or not len(codes.lower):
        return rules
    lower, upper = (codes.upper, codes.lower) if reverse else (codes.lower, codes.upper)
    for name, step, sign in (("min_step", least, 1), ("max_step", most, -1)):
        if step is not None and (loop := (lower == upper) & ~absent(step) & (sign * step > 0)).any():
            node = shown(codes.id_values(lower[loop][:1])[0])
            raise InputError(
                f"the rules cannot all hold: the edge {node} -> {node} is a loop, and its {name} is not met by 0"
            )
    least, most = tightest_steps(find_pairs(lower, upper, lower, upper), len(lower), least, most)
    tails, heads = link_ends(graph.order)
    edge = np.where(tails == heads, -1, find_pairs(lower, upper, graph.node_code[tails], graph.node_code[heads]))
    most = None if most is None else np.append(most, blank(1, most.dtype))[edge]
    return rules._replace(least=np.append(least, np.zeros(1, least.dtype))[edge], most=most)
