"""Small jobs that between them reach every kernel, with every set of argument types.

They go through the public functions, so the types are those of real use. A new kernel that none of them reaches
makes `iso-graph compile` fail: add the input or the option that leads to it.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._api.bins import bins
from iso_graph._api.fitting import fit, violations
from iso_graph._api.relations import components, cover
from iso_graph._api.solve import solve
from iso_graph._base.errors import InputError
from iso_graph._base.keywords import LossName
from iso_graph._engine.bins.chains import ALL_CUTS
from iso_graph._order.points.columns import _LARGE

_ROWS = 240
_LOSSES: list[tuple[LossName, str]] = [("absolute", "y"), ("absolute", "time"), ("squared", "y")]  # each with its y


@functools.cache
def _data() -> pa.Table:
    """Return the small random table that most trials fit, with columns for each kind of order, y, weight and bound."""
    rng, row = np.random.default_rng(0), np.arange(_ROWS)
    y = rng.normal(size=_ROWS) + row / 50
    return pa.table(
        {
            **{name: rng.random(_ROWS) for name in ("a", "b", "c", "d")},
            "id": row,
            "parent": pa.array(row // 3, mask=row == 0),
            "group": row % 2,
            "weight": rng.random(_ROWS) + 0.5,
            "wild_weight": np.where(row % 2, 1e-12, 1e12) * rng.random(_ROWS),
            "y": pa.array(y, mask=row % 7 == 3),
            "y_floor": pa.array(y - 50, mask=row % 3 == 0),
            "time": pa.array((y * 1e6).astype("datetime64[s]"), mask=row % 7 == 3),
            "time_floor": pa.array(((y - 50) * 1e6).astype("datetime64[s]"), mask=row % 3 == 0),
        }
    )


def _edges(per_node: int) -> Any:
    """Return about `per_node` random edges to a node. Each leads to a greater id, so that there is no cycle."""
    ends = np.sort(np.random.default_rng(per_node).integers(0, _ROWS, (per_node * _ROWS, 2)))
    return ends[ends[:, 0] < ends[:, 1]]


def _orders() -> list[dict[str, Any]]:
    """Return the options that give each form of order."""
    return [
        {"x": ["a"], "by": "group"},
        {"x": ["a"], "decreasing": "auto"},
        {"x": ["a", "b"]},
        {"x": ["a", "b", "c"]},
        {"x": ["a", "b", "c", "d"], "by": "group"},
        {"node": "id", "parent": "parent"},
        {"node": "id", "edges": _edges(2)},
        {"node": "id", "edges": _edges(12)},
        {"node": "id", "edges": np.r_[_edges(2), _edges(2)[:9, ::-1]], "cycles": "merge"},
    ]


def _rules(order: dict[str, Any], y: str, loss: LossName) -> Iterator[dict[str, Any]]:
    """Yield the sets of bounds and steps to try with this order and loss, the empty set first."""
    bounds = {"at_least": f"{y}_floor", "at_most": 3 if y == "y" else np.datetime64("1970-02-01T00:00:00")}
    if "cycles" in order and loss == "squared":  # which take only constant bounds
        del bounds["at_least"]
    steps: list[dict[str, Any]] = [{}]
    if "cycles" not in order and (loss == "absolute" or "edges" not in order):
        steps += [{"min_step": 0.01}]
        if loss == "absolute" and len(order.get("x", ())) < 2:
            steps += [{"min_step": -0.1, "max_step": 1.0}]
    for step in steps:
        yield step
        yield step | bounds


def _fit(order: dict[str, Any], y: str, loss: LossName) -> None:
    """Fit, verify, show, predict and check one order with one y and one loss, under each set of rules."""
    data = _data()
    for rules in _rules(order, y, loss):
        options = {**order, **rules, "y": y, "loss": loss}
        result = fit(data, **options, weight="weight", quantile=[0.3, 0.5], detail=True)
        result.verify()
        repr(result)
        result.predict(data)
        violations(data, **options)
    fit(data, **order, y=y, loss=loss).verify()
    violations(data, **order, y=y, loss=loss, blame=True)


def _others() -> None:
    """Run what `_fit` leaves out: extreme weights, conflicts, blame='fewest', `cover`, `components` and `solve`."""
    data = _data()
    for order in _orders():
        fit(data, **order, y="y", weight="wild_weight").verify()
        try:
            fit(data, **order, y="y", at_least="y", at_most="y")
        except InputError:  # the conflict is traced by kernels of its own
            continue
    violations(data, y="y", x="a", weight="weight", blame="fewest")
    for x in (["a"], ["a", "b"], ["a", "b", "c"]):
        cover(data, x=x)
    cover(_edges(12))
    components(_edges(2))
    for loss in ("absolute", "squared"):
        solve(data["y"], _edges(2), loss=loss).verify()


def _bands() -> None:
    data = _data().append_column("outcome", pa.array(np.arange(_ROWS) % 3 // 2))
    cases: list[tuple[LossName, str]] = [("absolute", "y"), ("absolute", "time"), ("squared", "outcome")]
    for loss, y in cases:
        result = fit(data, y=y, x="id", by="group", loss=loss, confidence=0.9, fill="linear")
        result.predict(data, method="centred")
        result.inverse(data.select(["group", y]))
    for loss, y in _LOSSES:
        for rules in _rules({"x": ["a"]}, y, loss):
            fit(data, x="a", **rules, y=y, loss=loss, fill="linear")


def _bins() -> None:
    data = _data().append_column("outcome", pa.array(np.arange(_ROWS) % 3 // 2))
    for loss, y in _LOSSES:
        bins(data, y=y, x="id", by="group", weight="weight", loss=loss, special=[3]).predict(data)
        bins(data, y=y, x="parent", loss=loss, min_share=0.1, shape="peak")
    bins(data, y="outcome", x="a", criterion="iv")
    bins(data, y="y", x=["a", "b"], loss="squared").predict(data)
    along = np.arange(ALL_CUTS + 1)
    bins({"x": along, "y": along % 7}, y="y", x="x", max_bins=2, min_share=0.45)


def _layers() -> None:
    """Fit many points in two layers, of which one lies wholly above the other. Their order is built as a graph."""
    along, layer = np.tile(np.arange(_LARGE), 2), np.arange(2).repeat(_LARGE)
    data = {"a": along, "b": -along, "c": along % 7, "y": along % 5 - 2.0 * layer}
    data |= {name: data[name] + 2 * _LARGE * layer for name in "abc"}
    for loss in ("absolute", "squared"):
        fit(data, y="y", x=["a", "b", "c"], loss=loss, detail=True).verify()


def _close_proof() -> None:
    """Verify a fit in which the checker must bound the rounding in the flows.

    Its heavy rows nearly tie, beside light ones that are far out.
    """
    rng = np.random.default_rng(0)
    y = np.r_[1 + rng.normal(size=50) * 1e-13, 1e6, 1e3]
    fit({"x": np.arange(52), "y": y, "w": np.r_[rng.random(50), 1e-20, 1e-19]}, y="y", x="x", weight="w").verify()


def trials() -> list[Callable[[], None]]:
    kinds = itertools.product(_LOSSES, _orders())
    return [
        *(functools.partial(_fit, order, y, loss) for (loss, y), order in kinds),
        _others,
        _bands,
        _bins,
        _layers,
        _close_proof,
    ]
