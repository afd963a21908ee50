"""Writes the query behind a call. Users' text enters it only through `identifier`, `literal` and `scan`.

Each table is gathered into one list and scanned once, so rows and results cannot misalign. An
element is a struct: `read` holds the columns that Python reads, the other fields what the result shows.
The UDF returns columns of doubles; those that refer to rows are looked up in the lists.

The table's columns are unknown while the query is written, so COLUMNS picks them by folded name.
"""

from collections.abc import Sequence

from iso_graph._result.listings import COUNTS, ENDS, SCORES, VIOLATIONS, quantile_names
from iso_graph._sql.calls import Call
from iso_graph._tables.duck import identifier, literal, scan
from iso_graph._tables.names import folded, group_names

FILLER = "__iso_null"  # a column that COLUMNS always finds, so that Python can report one that is missing

_SPACES = " \t\n\r\x0b\x0c\xa0\u2002\u2003\u2009\u202f\u3000"


def write_query(call: Call, run: str) -> str:
    """`run` is the name of the UDF that does the work."""
    if (role := call.extended_role) is None:
        return _listing(call, run)
    values = [_value(k, name, name in call.options.label_names) for k, name in enumerate(call.new_names)]
    lists = [f"unnest({_field(role, 'whole')}) AS __iso_row", *_unnested(len(values))]
    return _select(["__iso_row.*", *values], lists, call, run, {role: {"whole": "__iso_table"}})


def _listing(call: Call, run: str) -> str:
    """A result with rows of its own: group columns, then ends, then numbers."""
    options = call.options
    ends, names = {
        "summary": ((), (*quantile_names(options), *COUNTS, *SCORES)),
        "flows": (ENDS, (*quantile_names(options), "flow")),
        "violations": (ENDS, VIOLATIONS),
        "cover": (ENDS, ()),
        "components": (("node",), ("component",)),
    }[call.function]
    kept = {"data": {f"g{k}": _column(name) for k, name in enumerate(options.by)}}
    if call.holds_edges("data") or (call.function == "flows" and not options.x):
        role = "data" if call.holds_edges("data") else "edges"
        kept.setdefault(role, {}).update({f"e{k}": _column(name) for k, name in enumerate(options.edge_columns)})
        places = f"list_concat({_field(role, 'e0')}, {_field(role, 'e1')})"
    else:
        parts = options.x or [str(options.node)]
        kept["data"] |= {f"p{k}": _column(name) for k, name in enumerate(parts)}
        point = ", ".join(f"{identifier(name)} := __iso_e.p{k}" for k, name in enumerate(parts))
        places = _field("data", "p0") if len(parts) == 1 else _each("data", f"struct_pack({point})")
    lookups = [(_field("data", f"g{k}"), 1) for k in range(len(options.by))]
    lookups += [(places, 2 + k) for k in range(len(ends))]
    lists = [
        f"unnest(list_select({source}, __iso_out[{column}]::BIGINT[])) AS __iso_l{k}"
        for k, (source, column) in enumerate(lookups)
    ]
    looked_up = [*group_names(options.by, [*ends, *names]), *ends]
    shown = [f"__iso_l{k} AS {identifier(name)}" for k, name in enumerate(looked_up)]
    shown += [_value(k, name, name in (*COUNTS, "component")) for k, name in enumerate(names)]
    return _select(shown, lists + _unnested(len(names), skip=1 + len(ends)), call, run, kept)


def _matching(names: Sequence[str]) -> str:
    wanted = ", ".join(literal(folded(name)) for name in (*names, FILLER))
    return f"*COLUMNS(lambda __iso_c: lower(trim(nfc_normalize(__iso_c), {literal(_SPACES)})) IN ({wanted}))"


def _column(name: str) -> str:
    return f"coalesce({_matching([name])})"


def _each(role: str, expression: str) -> str:
    return f"list_transform(__iso_{role}, lambda __iso_e: {expression})"


def _field(role: str, name: str) -> str:
    return _each(role, f"__iso_e.{name}")


def _unnested(count: int, skip: int = 0) -> list[str]:
    return [f"unnest(__iso_out[{skip + k + 1}]) AS __iso_v{k}" for k in range(count)]


def _value(k: int, name: str, whole: bool) -> str:
    return f"__iso_v{k}{'::BIGINT' if whole else ''} AS {identifier(name)}"


def _select(shown: list[str], lists: list[str], call: Call, run: str, kept: dict[str, dict[str, str]]) -> str:
    gathered, arguments = [], [literal(call.to_json())]
    for role, table in call.tables.items():
        fields = {"read": f"struct_pack({_matching(call.columns_read(role))})", **kept.get(role, {})}
        elements = (
            f"SELECT {', '.join(f'{value} AS {identifier(name)}' for name, value in fields.items())} "
            f"FROM {scan(table)} AS __iso_table, (SELECT NULL AS {FILLER})"
        )
        gathered.append(f"(SELECT list(__iso_element) AS __iso_{role} FROM ({elements}) AS __iso_element)")
        arguments += [_field(role, "read"), f"(SELECT list(column_name) FROM (DESCRIBE FROM {scan(table)}))"]
    return (
        f"SELECT {', '.join(shown)} FROM (SELECT {', '.join(lists)} FROM ("
        f"SELECT *, {run}({', '.join(arguments)}) AS __iso_out FROM {', '.join(gathered)}))"
    )
