"""Carries values along the rules: a floor under one node is, with the steps between, a floor under those above it.

`up` gives the least values that obey the steps and are at least those given, and `down` the greatest that are at most
those given. Each also says, per node, from which other node its value came, or NONE. Nodes without a value hold
infinity: -inf or -FAR for `up`, and the opposite for `down`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers, bucket, indices, owners
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.method import Ranking
from iso_graph._engine.rounds.spaces import spread_upwards
from iso_graph._engine.rules.fixed_point import FAR
from iso_graph._order.shapes import Graph, Order, Plane, Space

Carried = tuple[Array, Indices]  # per node: its value, and its source, which is the node that the value came from


class Propagator(Protocol):
    """Carries a value per node along one order and its steps. The module's docstring defines `up` and `down`."""

    def up(self, values: Array) -> Carried: ...

    def down(self, values: Array) -> Carried: ...


class _SignedPropagator(ABC):
    """The base of a propagator in which one function serves both directions."""

    def up(self, values: Array) -> Carried:
        return self._carry(values, 1)

    def down(self, values: Array) -> Carried:
        return self._carry(values, -1)

    @abstractmethod
    def _carry(self, values: Array, sign: int) -> Carried:
        """Do `up` for a `sign` of 1, and `down` for -1."""


class Arcs(NamedTuple):
    """Rules of the form fit[head] >= fit[tail] + step, sorted by tail."""

    start: Indices  # cuts the arcs by their tails
    heads: Indices  # per arc
    step: Array  # per arc

    @classmethod
    def of(cls, nodes: int, tails: Indices, heads: Indices, step: Array) -> "Arcs":
        order, start = bucket(tails, nodes)
        return cls(start, heads[order], step[order])

    def reversed(self) -> "Arcs":
        """Turn every arc round, which gives the same rules for the negated fit."""
        return Arcs.of(len(self.start) - 1, self.heads, owners(self.start), self.step)


def far(values: Array) -> float | int:
    """Return what stands for infinity in an array of this type."""
    return np.inf if values.dtype.kind == "f" else FAR


def along(order: Order, dtype: np.dtype) -> Propagator:
    """Return a propagator for an order without steps, and values of this type."""
    if isinstance(order, Plane):
        return PlanePropagator(order)
    if isinstance(order, Space):
        return SpacePropagator(order)
    if not isinstance(order, Graph):
        return ChainPropagator(order, np.empty(0, dtype), np.empty(0, dtype))
    if (order.tails() < order.heads).all():
        return AcyclicPropagator(order)
    return ArcPropagator(
        Arcs(order.arc_start, order.heads, np.zeros(len(order.heads), dtype)), np.zeros(order.nodes, dtype)
    )


def origins(source: Indices) -> Indices:
    """Follow the sources back, and return for each node the node at which its value started."""
    origin = np.where(source == NONE, indices(len(source)), source)
    while not np.array_equal(further := origin[origin], origin):
        origin = further
    return origin


class HeightPropagator(NamedTuple):
    """The propagator for steps that are differences of a height. It carries value minus height without steps."""

    plain: Propagator
    height: Integers

    def up(self, values: Array) -> Carried:
        carried, source = self.plain.up(self._shifted(values, -1))
        return self._shifted(carried, 1), source

    def down(self, values: Array) -> Carried:
        carried, source = self.plain.down(self._shifted(values, -1))
        return self._shifted(carried, 1), source

    def _shifted(self, values: Array, sign: int) -> Array:
        return np.where(np.abs(values) == FAR, values, values + sign * self.height)


@dataclass(frozen=True)
class ChainPropagator(_SignedPropagator):
    """The propagator for chains, with or without steps."""

    order: Order
    least: Array  # each empty, or per node: the step to the next
    most: Array

    def _carry(self, values: Array, sign: int) -> Carried:
        carried, source = values.copy(), np.full(len(values), NONE, np.int32)
        _along_chains(self.order.node_start, self.least, self.most, sign, far(values), carried, source)
        return carried, source


@inlined
def _offer(value: Array, source: Indices, node: int, other: int, step: float, sign: int, infinity: float) -> None:
    """Give `node` the value of `other` plus `step`, if that is tighter than its own."""
    if abs(value[other]) != infinity and sign * (value[other] + step) > sign * value[node]:
        value[node], source[node] = value[other] + step, other


@kernel
def _along_chains(
    start: Indices, least: Array, most: Array, sign: int, infinity: float, value: Array, source: Indices
) -> None:
    """Carry `value` along each chain in place, noting each `source`. `sign` is 1 for `up` and -1 for `down`.

    One pass with the least steps and one back with the greatest are enough, since no least step is above its greatest.
    """
    for chain in range(len(start) - 1):
        for k in range(start[chain], start[chain + 1] - 1):
            link = k if sign > 0 else start[chain] + start[chain + 1] - 2 - k
            step = sign * least[link] if len(least) else 0
            _offer(value, source, link + (sign > 0), link + (sign < 0), step, sign, infinity)
        for k in range(start[chain], start[chain + 1] - 1 if len(most) else 0):
            link = k if sign < 0 else start[chain] + start[chain + 1] - 2 - k
            if most[link] != infinity:
                _offer(value, source, link + (sign < 0), link + (sign > 0), -sign * most[link], sign, infinity)


@dataclass(frozen=True)
class AcyclicPropagator(_SignedPropagator):
    """The propagator for a graph without steps, in which every arc leads to a later node."""

    order: Graph

    def _carry(self, values: Array, sign: int) -> Carried:
        carried, source = values.copy(), np.full(len(values), NONE, np.int32)
        _along_arcs(self.order.arc_start, self.order.heads, sign > 0, carried, source)
        if self.order.has_helpers:  # no flow may name a helper, so go straight to the node where the value started
            source = np.where(source == NONE, source, origins(source))
        return carried, source


@kernel
def _along_arcs(start: Indices, heads: Indices, upwards: bool, value: Array, source: Indices) -> None:
    """Carry `value` up or down the arcs in place, in one pass over the nodes, noting each `source`."""
    for k in range(len(value)):
        node = k if upwards else len(value) - 1 - k
        for head in heads[start[node] : start[node + 1]]:
            if value[node] > value[head]:
                taker, giver = (np.int64(head), node) if upwards else (node, np.int64(head))
                value[taker], source[taker] = value[giver], giver


@dataclass(frozen=True)
class PlanePropagator(_SignedPropagator):
    """The propagator for a plane without steps."""

    order: Plane

    def _carry(self, values: Array, sign: int) -> Carried:
        carried, source, slots = values.copy(), np.full(len(values), NONE, np.int32), len(values) + 1
        tree = np.empty(slots, values.dtype), np.empty(slots, np.int32)
        _across_planes(self.order.node_start, self.order.height, sign, far(values), *tree, carried, source)
        return carried, source


@kernel
def _across_planes(
    start: Indices,
    height: Indices,
    sign: int,
    infinity: float,
    best: Array,
    holder: Indices,
    value: Array,
    source: Indices,
) -> None:
    """Carry `value` across each plane in place, noting each `source`. `sign` is 1 for `up` and -1 for `down`.

    The sweep goes along the first column. `best` and `holder` are scratch for a Fenwick tree over the second, which
    holds the best values so far and their nodes.
    """
    for component in range(len(start) - 1):
        first, size = start[component], start[component + 1] - start[component]
        for slot in range(size + 1):
            best[slot] = -infinity
        for k in range(size):
            node = first + (k if sign > 0 else size - 1 - k)
            own = slot = height[node] + 1 if sign > 0 else size - height[node]
            found, giver = sign * value[node], NONE
            while slot:
                if best[slot] > found:
                    found, giver = best[slot], holder[slot]
                slot &= slot - 1
            value[node], source[node] = sign * found, giver
            while giver == NONE and own <= size and best[own] < found:
                best[own], holder[own] = found, node
                own += own & -own


@dataclass(frozen=True)
class SpacePropagator(_SignedPropagator):
    """The propagator for a space without steps. The tightest values spread first, so each node is met once."""

    order: Space

    def _carry(self, values: Array, sign: int) -> Carried:
        space, own = self.order, indices(len(values))
        seeds = np.flatnonzero(values != -sign * far(values)).astype(np.int32)
        seeds = seeds[np.lexsort((-sign * values[seeds], owners(space.node_start)[seeds]))]
        origin = spread_upwards(
            space, space.places if sign > 0 else space.places.mirrored(), own, Ranking(seeds, seeds)
        )
        carried = np.where(origin == NONE, values, values[origin])
        return carried, np.where(carried == values, np.int32(NONE), origin)


class ArcPropagator:
    """The propagator for any arcs and steps, cycles included.

    It needs one `feasible` fit. Measured against that, no arc has negative slack, so Dijkstra's method applies.
    """

    def __init__(self, arcs: Arcs, feasible: Array) -> None:
        self.arcs, self.backwards, self.feasible = arcs, arcs.reversed(), feasible

    def up(self, values: Array) -> Carried:
        return _settle_all(self.arcs, self.feasible, values)

    def down(self, values: Array) -> Carried:
        carried, source = _settle_all(self.backwards, -self.feasible, -values)
        return -carried, source


def _settle_all(arcs: Arcs, feasible: Array, values: Array) -> Carried:
    """Carry values up any arcs, by Dijkstra's method. The seeds are the nodes that start with a value."""
    carried, source = values.copy(), np.full(len(values), NONE, np.int32)
    seeds = np.flatnonzero(values != -far(values)).astype(np.int32)
    seeds = seeds[np.argsort(feasible[seeds] - values[seeds])]
    room = len(arcs.heads) + 2
    heap = np.empty(room, values.dtype), np.empty(room, np.int32)
    _settle(arcs, feasible, seeds, values, *heap, np.zeros(len(values), np.bool_), carried, source)
    return carried, source


@inlined
def heap_push(keys: Array, items: Array, size: int, key: float, item: int) -> int:
    """Add an item to a binary heap that starts at index 1 and has the greatest key first. Returns its new size."""
    hole = size + 1
    while hole > 1 and keys[hole >> 1] < key:
        keys[hole], items[hole] = keys[hole >> 1], items[hole >> 1]
        hole >>= 1
    keys[hole], items[hole] = key, item
    return size + 1


@inlined
def heap_pop(keys: Array, items: Array, size: int) -> int:
    """Remove the top of such a heap, which the caller has read at index 1. Returns its new size."""
    hole = 1
    while 2 * hole < size:
        child = 2 * hole + (keys[2 * hole + 1] > keys[2 * hole])
        keys[hole], items[hole] = keys[child], items[child]
        hole = child
    if hole < size:
        heap_push(keys, items, hole - 1, keys[size], items[size])
    return size - 1


@kernel
def _settle(
    arcs: Arcs,
    feasible: Array,
    seeds: Indices,
    given: Array,
    keys: Array,
    items: Indices,
    done: Flags,
    value: Array,
    source: Indices,
) -> None:
    """Carry `value`, which starts as a copy of `given`, up the arcs in place, noting each `source`.

    Nodes settle in order of value less the feasible fit, greatest first, and are then flagged in `done`. The seeds come
    sorted that way, so they skip the heap in `keys` and `items`.
    """
    size, seed = 0, 0
    while size or seed < len(seeds):
        if seed < len(seeds) and (size == 0 or given[seeds[seed]] - feasible[seeds[seed]] >= keys[1]):
            node, seed = seeds[seed], seed + 1
        else:
            node = items[1]
            size = heap_pop(keys, items, size)
        if not done[node]:
            done[node] = True
            for arc in range(arcs.start[node], arcs.start[node + 1]):
                head, offer = arcs.heads[arc], value[node] + arcs.step[arc]
                if offer > value[head]:
                    value[head], source[head] = offer, node
                    size = heap_push(keys, items, size, offer - feasible[head], head)
