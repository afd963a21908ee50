"""Finding the columns that the options name."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

from iso_graph._base.constants import parse_constant
from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.option_values import suggestion
from iso_graph._base.options import RULES, Options

_Kind = TypeVar("_Kind", bound=Options)


def folded(name: str) -> str:
    """Return a name in the form used for loose matching: normalised, in lower case, and without outer spaces."""
    return unicodedata.normalize("NFC", name).strip().lower()


def matches(name: str, columns: Sequence[str]) -> list[str]:
    """Return the columns with exactly this name or, failing that, with this name but for case and outer spaces."""
    return [column for column in columns if column == name] or [c for c in columns if folded(c) == folded(name)]


def find(name: str, columns: Sequence[str], option: str, place: str = "the data", hint: str = "") -> str:
    """Return the one column that matches `name`, or raise InputError. The other arguments only word the error."""
    found = matches(name, columns)
    if len(found) > 1:
        raise InputError(f"{option}: {shown(name)} matches several columns of {place}: {listed(found)}. Rename one")
    if not found:
        raise InputError(
            f"{option}: there is no column {shown(name)} in {place}{suggestion(name, columns)} "
            f"The columns are {listed(columns, 20)}{hint}"
        )
    return found[0]


def resolve(options: _Kind, columns: Sequence[str]) -> _Kind:
    """Return the options with each column's name spelled as the data spells it.

    A rule given as text becomes a constant if no column has that name. Steps that may name a column of the edge table
    are left for `resolve_edge_steps`.
    """

    def several(option: str) -> tuple[str, ...]:
        names = getattr(options, option)
        hint = f". To name several, give a list, or repeat --{option}" if "," in "".join(names) else ""
        return tuple(dict.fromkeys(find(name, columns, option, hint=hint) for name in names))

    def one(option: str) -> str | None:
        name = getattr(options, option)
        return None if name is None else find(name, columns, option)

    named = {option: one(option) for option in ("y", "node", "parent", "weight")}
    x = several("x")
    order = (x, "x") if named["node"] is None else ([named["node"]], "node")  # a graph is reversed as a whole
    rules = {
        name: _rule(options, name, columns, "the data")
        for name in RULES
        if "step" not in name or not options.edge_step_names
    }
    if isinstance(steps := options.keywords()["min_step"], dict):
        steps = {find(name, x, "min_step", "x"): step for name, step in steps.items()}
        rules["min_step"] = tuple(steps.items()) if len(x) > 1 else steps[x[0]]
    elif len(x) > 1 and isinstance(rules["min_step"], str):
        raise InputError("with several x, min_step is one constant, or one for each column; it cannot be a column")
    decreasing = options.decreasing
    if not options.chooses_direction:
        decreasing = tuple(find(name, order[0], "decreasing", order[1]) for name in decreasing)
    return replace(
        options,
        **named,  # type: ignore[arg-type]
        **rules,
        output=str(named["y"]) if options.replaces_y else options.output,
        x=x,
        by=several("by"),
        decreasing=decreasing,
        levels=tuple((find(name, x, "levels", "x"), grades) for name, grades in options.levels),
    )


def _rule(options: Options, option: str, columns: Sequence[str], place: str) -> Any:
    """Resolve a bound or a step. Text names a column if there is one of that name, and is otherwise a constant."""
    given = getattr(options, option)
    if not isinstance(given, str):
        return given
    value = None if matches(given, columns) else parse_constant(given)
    return find(given, columns, option, place) if value is None else value


def resolve_edge_steps(options: Options, columns: Sequence[str]) -> Options:
    """Return the options with each step's column spelled as the edge table spells it."""
    return replace(
        options, **{name: _rule(options, name, columns, "the edge table") for name in ("min_step", "max_step")}
    )


def find_edge_columns(options: Options, columns: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the names of an edge table's two ends, lower first, and of its group columns: all of `by`, or none."""
    hint = (
        ". Name the two that hold the edges, lower first, with edge_columns (--edge-columns). If the file has no "
        "header, give --edges-header-row 0 instead (in Python and SQL, read_options {'edges_header_row': 0})"
    )
    ends = [find(name, columns, "edges", "the edge table", hint) for name in options.edge_columns]
    if ends[0] == ends[1]:
        raise InputError(f"edge_columns names {shown(ends[0])} twice")
    others = [column for column in columns if column not in ends]
    present = [name for name in options.by if matches(name, others)]
    if 0 < len(present) < len(options.by):
        absent = [name for name in options.by if name not in present]
        raise InputError(
            f"the edge table has the group column {listed(present)} but not {listed(absent)}. "
            "Give it all of them for an order per group, or none for one shared order"
        )
    return ends, [find(name, others, "by", "the edge table") for name in present]


def edge_names_read(options: Options, columns: Sequence[str]) -> list[str]:
    """List the edge table's columns that a fit reads: lower, upper, any group columns, then any with steps."""
    ends, by = find_edge_columns(options, columns)
    return list(dict.fromkeys([*ends, *by, *resolve_edge_steps(options, columns).edge_step_names]))


def refuse_clashes(new: Sequence[str], columns: Sequence[str], output: str) -> None:
    """Raise InputError if a new column's name is already taken. Case is ignored, as it is in SQL."""
    taken = {folded(column) for column in columns}
    for name in new:
        if folded(name) in taken:
            fix = "Choose another name with output (--output)" if name.startswith(output) else "Rename the input's"
            raise InputError(f"the result column {shown(name)} clashes with another column. {fix}")
        taken.add(folded(name))


def group_names(by: Sequence[str], beside: Sequence[str]) -> list[str]:
    """Return the names of the group columns in a result, with 'by_' in front of any that is among `beside`.

    `beside` lists the result's own columns, in lower case.
    """
    return ["by_" + name if folded(name) in beside else name for name in by]
