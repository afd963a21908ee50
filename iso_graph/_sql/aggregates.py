"""`iso_median` and `iso_mean`: DuckDB gathers each group's x and y in lists, and a UDF fits many groups to a call."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._api.pipeline import answers_to
from iso_graph._base.arrays import indices, owners, starts
from iso_graph._base.arrow import from_numpy, nullable, whole
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError
from iso_graph._base.options import Options
from iso_graph._base.versions import BOOLEANS, require_sound_booleans
from iso_graph._base.workers import Workers
from iso_graph._io.duck import as_text, literal, tagged
from iso_graph._order.problem import prepare
from iso_graph._sql.transfer import received

LOSS_OF = {"median": "absolute", "mean": "squared"}
RESULT_TYPE = "STRUCT(position INTEGER[], fitted DOUBLE[])"

_MANY = 1024  # groups in a call. DuckDB passes up to 2,048, and its other threads will have calls of their own


def macro(name: str, udf: str) -> str:
    """Return the definition of the aggregate `iso_<name>` over `udf`, the SQL name of `fit_lists`.

    The macro repeats aggregates and the call, which DuckDB computes only once. Because it has two aggregates, DuckDB
    refuses it under OVER, where it would take quadratic time.
    """
    about = f"[{literal(LOSS_OF[name])}, typeof(list(x)), typeof(list(y))]"
    result = f"{udf}({as_text('list(x)')}, {as_text('list(y)')}, {about}, {BOOLEANS})"
    return (
        f"iso_{name}(x, y) AS list_transform("
        f"list_zip(list_select(list(x), ({result}).position), ({result}).fitted), "
        'lambda __iso_p: struct_pack("x" := __iso_p[1], fitted := __iso_p[2]))'
    )


def fit_lists(xs, ys, about, booleans):  # type: ignore[no-untyped-def]
    """Fit each group, given as a list of x and a list of y. This is the UDF behind the aggregates.

    `about` has the loss and the SQL types of the two lists. For each group it returns a position in its list (from 1)
    for each distinct x, in order, and the fit there.
    """
    require_sound_booleans(booleans[0].as_py())
    loss, x_kind, y_kind = (text.removesuffix("[]") for text in about[0].as_py())
    sizes = pc.list_value_length(xs).fill_null(0).to_numpy()
    start = starts(sizes)
    x, y = received(whole(xs).flatten(), "x", x_kind), received(whole(ys).flatten(), "y", y_kind)
    if Clock.of(y.type) is not None:
        raise InputError(f"this aggregate takes numbers as y, not {y_kind}. For times, use iso_fit")
    schema = pa.schema([tagged("x", x.type, x_kind), ("y", y.type), ("g", pa.int32())])
    rows = pa.table([x, y, from_numpy(owners(start))], schema=schema)
    with Workers() as workers:
        chosen = workers.inline() if len(sizes) >= _MANY else workers
        problem = prepare(rows, None, Options(y="y", x=("x",), by=("g",), loss=loss), chosen)
        (answer,) = answers_to(problem, chosen, fits_only=True)
    order, nodes = problem.order, np.zeros(len(sizes), np.int32)
    nodes[np.flatnonzero(sizes)[problem.component_group]] = np.diff(order.node_start)
    first_rows, offsets = problem.node_rows(indices(order.nodes)), from_numpy(starts(nodes))
    columns = from_numpy(first_rows - np.repeat(start[:-1] - 1, nodes)), nullable(answer.fitted[first_rows])
    return pa.StructArray.from_arrays([pa.ListArray.from_arrays(offsets, c) for c in columns], ["position", "fitted"])
