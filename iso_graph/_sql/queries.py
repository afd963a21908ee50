"""Writes the query behind a call. Users' text enters it only through `identifier`, `literal` and `scan`.

Each table is scanned once, as one stream, into lists that therefore line up: one of the columns that
Python reads, and others of what the result shows. The UDF returns columns of doubles; those that
refer to rows are looked up in the lists.
"""

from collections.abc import Sequence
from functools import partial

from iso_graph._api.violations import BLAME, CAUSES
from iso_graph._base.bin_options import BinOptions, prediction_names
from iso_graph._base.names import group_names
from iso_graph._io.duck import as_text, identifier, literal
from iso_graph._result.bin_tables import value_names
from iso_graph._result.listings import COUNTS, ENDS, REJECTED, SCORES, VIOLATIONS, quantile_names
from iso_graph._result.model import curve
from iso_graph._sql import batches
from iso_graph._sql.calls import Call
from iso_graph._sql.curves import given_grades
from iso_graph._sql.picking import IN, OUT, column, first_column, others, padded, picked
from iso_graph._sql.y_types import AS_Y

_KINDS = {
    **dict.fromkeys((*COUNTS, "component", "row"), "BIGINT"),
    **dict.fromkeys(("decreasing", REJECTED), "BOOLEAN"),
    "rule": "VARCHAR",
}
_OF_Y = ("lower_y", "upper_y", "y", "fitted")  # columns of listings that have the type of y

Lists = dict[str, dict[str, str]]  # by table, then by name: what to gather beside the columns read


def write_query(call: Call, run: str) -> str:
    """Return the query that answers a call. `run` is the name of the UDF that does the work."""
    return _listing(call, run) if call.extended_role is None else _extended(call, call.extended_role, run)


def _extended(call: Call, role: str, run: str) -> str:
    """Return a query for a table's own rows with the new columns added.

    A branch of the union that has no rows puts the table's columns back in their order.
    """
    values = [_value(k, name, "BIGINT" * (name in call.options.label_names)) for k, name in enumerate(call.new_names)]
    fits = {k: _of_y(call, run) for k, name in enumerate(call.new_names) if name in call.options.value_names}
    if call.function == "inverse":
        values, fits = _answers(call, run, 0)
    rest = {role: {"rest": f"struct_pack({others(call.columns_read(role), run)})"}}
    inner = [f"__iso_v{k}" for k in range(len(values))]
    rows = [f"unnest(__iso_{role}_{part}) AS __iso_{part}" for part in ("read", "rest")]
    rows += _unnested(call, len(values), fits)
    replaced, added = (f" REPLACE ({values[0]})", values[1:]) if call.replaces_y else ("", values)
    outer = ", ".join([f"* EXCLUDE ({', '.join(inner)}){replaced}", *added])
    shown = [f"__iso_read.* EXCLUDE ({IN})", f"__iso_rest.* EXCLUDE ({OUT})", *inner]
    return (
        f"SELECT {outer} FROM ("
        f"(FROM {call.scan(role)} LIMIT 0) UNION ALL BY NAME ({_select(shown, rows, call, run, rest)}))"
    )


def _listing(call: Call, run: str) -> str:
    """Return a query for a result with rows of its own: group columns, then ends, then numbers."""
    options, blame = call.options, call.check.blame
    ends, names = (
        _columns_of_bins(call, options)
        if isinstance(options, BinOptions) and call.function != "inverse"
        else {
            "summary": (
                (),
                (
                    *quantile_names(options),
                    *COUNTS,
                    *SCORES,
                    *["decreasing"] * options.chooses_direction,
                    *[REJECTED] * bool(options.confidence),
                ),
            ),
            "inverse": ((), (options.y, *call.new_names)),
            "flows": (ENDS, (*quantile_names(options), "flow", *["step"] * options.has_steps)),
            "violations": ((), BLAME) if blame else (ENDS, (*VIOLATIONS, *["rule"] * options.has_bounds)),
            "curve": (curve.ENDS, options.fitted_names),
            "cover": (ENDS, ()),
            "components": (("node",), ("component",)),
        }[call.function]
    )
    keys = options.place_names if blame else options.by
    lists: Lists = {"data": {f"g{k}": column(name, run) for k, name in enumerate(keys)}}
    lookups = [(f"__iso_data_g{k}", 1) for k in range(len(keys))]
    if ends:
        places = _places(call, run, lists)
        lookups += [(places, 2 + k) for k in range(len(ends))]
    rows = [
        f"unnest(list_select({source}, __iso_result[{place}]::BIGINT[])) AS __iso_l{k}"
        for k, (source, place) in enumerate(lookups)
    ]
    looked_up = [*group_names(keys, [*ends, *names]), *ends]
    shown = [f"__iso_l{k} AS {identifier(name)}" for k, name in enumerate(looked_up)]
    if call.lists_prefixes:
        for k, end in enumerate(ends):
            path, length = f"__iso_l{len(options.by) + k}::VARCHAR", f"__iso_v{len(names) + k}::BIGINT"
            shown[len(options.by) + k] = f"left({path}, {length}) AS {identifier(end)}"
    is_curve = call.function in ("curve", "bins")  # whose names are the user's
    shown += [_value(k, name, "" if is_curve else _KINDS.get(name, "")) for k, name in enumerate(names)]
    if blame:
        shown.insert(0, shown.pop(len(keys)))
    fits = {k: _of_y(call, run) for k, name in enumerate(names) if is_curve or name in _OF_Y}
    if isinstance(options, BinOptions) and is_curve:
        shown[len(looked_up) :] = [_value_of_bins(k, name, options) for k, name in enumerate(names)]
        fits = {names.index(options.output): _of_y(call, run)}
        if call.function == "bins":  # the number comes before the ends
            shown.insert(len(keys), shown.pop(len(looked_up)))
    if call.function == "inverse":
        answers, types = _answers(call, run, 1)
        shown[len(keys) :], fits = [_value(0, options.y, ""), *answers], {0: _of_y(call, run), **types}
    values = len(names) + len(ends) * call.lists_prefixes
    rows += _unnested(call, values, fits, 1 + len(ends))
    if call.batches == 1 or call.function != "violations":
        return _select(shown, rows, call, run, lists)
    if blame:  # the UDF numbers the rows of a batch
        lists["data"]["rows"], shown[0] = batches.ROW, '__iso_l AS "row"'
        rows.append("unnest(list_select(__iso_data_rows, __iso_result[1]::BIGINT[])) AS __iso_l")
    worst = names.index("distance" if blame else "excess")
    return f"{_select(shown, rows, call, run, lists)} ORDER BY __iso_v{worst} DESC"


def _columns_of_bins(call: Call, options: BinOptions) -> tuple[Sequence[str], Sequence[str]]:
    """Return the names of the ends and of the values, for `iso_bins` or for the curve of a model of bins.

    The query is written before y is seen, so the columns of rates are there for any mean.
    """
    if call.function == "curve":
        return curve.ENDS, [*prediction_names(options), "special"]
    return curve.ENDS * (len(options.x) == 1), value_names(options, options.is_squared)


def _value_of_bins(k: int, name: str, options: BinOptions) -> str:
    """Do as `_value` does, for one of `_columns_of_bins`."""
    if name == "special":
        return f"[{', '.join(map(literal, options.outside_names))}][__iso_v{k}::BIGINT + 1] AS special"
    counts = ("bin", "rows", *options.label_names, *["events"] * (options.weight is None))
    return _value(k, name, "BIGINT" * (name in counts and name != options.output))


def _places(call: Call, run: str, lists: Lists) -> str:
    """Return SQL for the list in which a listing's ends are looked up, and add what that needs to `lists`."""
    options = call.options
    if call.function in ("curve", "bins") and (grades := given_grades(options)) is not None:
        return f"[{', '.join(map(literal, grades))}]::VARCHAR[]"
    if call.function == "flows" and options.parent is not None:
        lists["data"] |= {"e0": column(str(options.node), run), "e1": column(options.parent, run)}
        as_id = "lambda __iso_p: TRY(cast_to_type(__iso_p, __iso_data_e0[1]))"
        return f"list_concat(__iso_data_e0, list_transform(__iso_data_e1, {as_id}))"
    if call.holds_edges("data") or (call.function == "flows" and "edges" in call.tables):
        role = "data" if call.holds_edges("data") else "edges"
        lists.setdefault(role, {}).update({f"e{k}": column(name, run) for k, name in enumerate(options.edge_columns)})
        return f"list_concat(__iso_{role}_e0, __iso_{role}_e1)"
    parts = options.x or [str(options.node)]
    lists["data"] |= {f"p{k}": column(name, run) for k, name in enumerate(parts)}
    if len(parts) == 1:
        return "__iso_data_p0"
    zipped = ", ".join(f"__iso_data_p{k}" for k in range(len(parts)))
    point = ", ".join(f"{identifier(name)} := __iso_p[{k + 1}]" for k, name in enumerate(parts))
    return f"list_transform(list_zip({zipped}), lambda __iso_p: struct_pack({point}))"


def _answers(call: Call, run: str, first: int) -> tuple[list[str], dict[int, str]]:
    """Return SQL for the answers of `iso_inverse`, whose columns start at `first`, and their types for `_unnested`."""
    columns = list(enumerate(call.new_names, first))
    of_x = _typed_as(call, run, call.options.x[0], call.model_x_type)
    if (grades := given_grades(call.options)) is None:
        return [_value(k, name, "") for k, name in columns], {k: of_x for k, _ in columns}
    listed = f"[{', '.join(map(literal, grades))}]"
    values = [f"{listed}[__iso_v{k}::BIGINT + 1] AS {identifier(name)}" for k, name in columns]
    return values, {k: "NULL::DOUBLE" for k, _ in columns}


def _of_y(call: Call, run: str) -> str:
    return _typed_as(call, run, call.options.y, call.model_type)


def _typed_as(call: Call, run: str, name: str, in_model: str) -> str:
    """Return SQL for a value with the type of a column of the data, or the type `in_model` if the data is a model.

    It is bound, but never computed. A bare NULL would match every type.
    """
    if call.model is not None:
        return f"NULL::{in_model}"
    return f"(SELECT replace_type({first_column(name, run)}, NULL, 0) FROM {padded(call.scan('data'))} LIMIT 0)"


def _unnested(call: Call, count: int, typed: dict[int, str], skip: int = 0) -> list[str]:
    """Return SQL that unnests `count` columns of the UDF's result, after the first `skip`.

    `typed` has, for each column that may hold times, a value of its type. Their nanoseconds follow all the columns.
    """
    values = [f"unnest(__iso_result[{skip + k + 1}])" for k in range(count)]
    for finer, (k, sample) in enumerate(typed.items(), skip + count + 1):
        values[k] = f"{call.home}{AS_Y}({sample}, __iso_result[{skip + k + 1}], __iso_result[{finer}])"
    return [f"{value} AS __iso_v{k}" for k, value in enumerate(values)]


def _value(k: int, name: str, kind: str) -> str:
    """Return SQL that names the UDF's value k and casts it to `kind`, if any. VARCHAR is for a position in `CAUSES`."""
    if kind == "VARCHAR":
        return f"[{', '.join(map(literal, CAUSES))}][__iso_v{k}::BIGINT + 1] AS {identifier(name)}"
    return f"__iso_v{k}{kind and '::' + kind} AS {identifier(name)}"


def _select(shown: list[str], rows: list[str], call: Call, run: str, lists: Lists) -> str:
    """Put the query together: gather the tables, call the UDF, unnest its result as `rows`, and select `shown`."""
    arguments = [literal(call.to_json()), "current_setting('TimeZone')"]
    for role in call.tables:
        names = f"(SELECT list({{name: column_name, kind: column_type}}) FROM (DESCRIBE FROM {call.scan(role)}))"
        arguments += [as_text(f"__iso_{role}_read"), names, f"__iso_{role}_n"]
    gather = partial(_gathered, call, run, lists)
    if call.batches > 1:
        source, arguments = batches.loop(call, run, gather), [*arguments, *batches.ARGUMENTS]
    else:
        source = gather({role: padded(call.scan(role)) for role in call.tables})
    return (
        f"SELECT {', '.join(shown)} FROM (SELECT {', '.join(rows)} FROM ("
        f"SELECT *, {run}({', '.join(arguments)}) AS __iso_result FROM ({source})))"
    )


def _gathered(call: Call, run: str, lists: Lists, tables: dict[str, str]) -> str:
    """Return a query of one row, with each table's lists and its length."""
    gathered = []
    for role, table in tables.items():
        parts = {"read": f"struct_pack({picked(call.columns_read(role), run)})", **lists.get(role, {})}
        elements = (  # numbering the rows is what keeps them in one stream
            f"SELECT {', '.join(f'{value} AS __iso_{name}' for name, value in parts.items())}, "
            f"row_number() OVER () AS __iso_n FROM {table}"
        )
        aggregates = ", ".join(f"list(__iso_{name}) AS __iso_{role}_{name}" for name in parts)
        gathered.append(f"(SELECT {aggregates}, max(__iso_n) AS __iso_{role}_n FROM ({elements}))")
    return f"FROM {', '.join(gathered)}"
