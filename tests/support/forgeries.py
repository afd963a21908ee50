"""Small fits with some of their values changed, which the checker must refuse."""

import pyarrow as pa
import pytest

import iso_graph as iso

CHAIN = {"lower": [1, 2, 3], "upper": [2, 3, 4]}

ORDERS = {
    "one x": {"x": "a"},
    "two": {"x": ["a", "b"]},
    "three": {"x": ["c", "a", "b"]},
    "edges": {"node": "a", "edges": CHAIN},
}

ROWS = {"a": [1, 2, 3, 4], "b": [1, 1, 2, 2], "c": [1, 2, 2, 2], "y": [1, 5, 3, 8]}


def changed(table, **columns):
    for name, values in columns.items():
        table = table.set_column(table.column_names.index(name), name, [pa.array(values, table[name].type)])
    return table


def forged(order, rows=ROWS, *, fitted=None, flow=None, loss=None, **columns):
    """A fit of these rows with other values. `fitted` replaces all three fits, and a `flow` of 0 drops the flows."""
    fit = iso.fit(rows, y="y", detail=True, **order)
    assert fit.verify()
    fits = {} if fitted is None else dict.fromkeys(("fitted", "fitted_min", "fitted_max"), fitted)
    fit.table = changed(fit.table, **{**fits, **columns})
    if flow is not None:
        fit.flows = changed(fit.flows, flow=[flow]) if flow else fit.flows.slice(0, 0)
    fit.loss = fit.loss if loss is None else loss
    return fit


def refused(fit, complaint):
    with pytest.raises(iso.VerificationError, match=complaint):
        fit.verify()
