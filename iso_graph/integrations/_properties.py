"""What the integrations with graph databases share: their options, Cypher's quoting, and the rules of writing back."""

from collections.abc import Mapping, Sequence
from typing import Any

from iso_graph._base.errors import InputError, IsoGraphError, listed, shown
from iso_graph._base.option_values import suggestion

_OWN_OPTIONS = ("x", "node", "edges", "edge_columns", "parent", "separator")


def without_order(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of a fit along relationships, and refuse any that gives another order."""
    if given := [name for name in _OWN_OPTIONS if options.get(name) is not None]:
        raise InputError(f"{given[0]} does not apply here: the relationships give the order. decreasing reverses it")
    return {name: value for name, value in options.items() if name not in _OWN_OPTIONS}


def backticked(text: str) -> str:
    """Quote an identifier for Cypher."""
    return "`" + text.replace("`", "``") + "`"


def unknown_name(noun: str, name: str, known: Sequence[str]) -> InputError:
    """Return the error for a name that the database lacks. `noun` says what it should have named."""
    return InputError(f"there is no {noun} {shown(name)}{suggestion(str(name), known)} The {noun}s: {listed(known)}")


def leads_elsewhere(relationships: str, nodes: str) -> InputError:
    """Return the error for relationships that never join two of the nodes."""
    return InputError(f"{shown(relationships)} does not lead from {shown(nodes)} to {shown(nodes)}")


def refuse_taken(taken: Sequence[str], nodes: str, replace: bool) -> None:
    """Refuse to put new columns in the place of the properties `taken`, unless `replace` allows it."""
    if taken and not replace:
        raise InputError(
            f"{shown(nodes)} already has the property {listed(taken)}. "
            "Give replace=True (--replace), or another name with output"
        )


def nothing_written(cause: object) -> IsoGraphError:
    """Return the error for a failure of the database, after which the transaction is rolled back."""
    return IsoGraphError(f"the database reported an error, and nothing was written: {cause}")


def require_all_found(written: int, wanted: int) -> None:
    """Raise an error unless a write reached as many nodes as it was given."""
    if written != wanted:
        raise nothing_written(f"only {written:,} of {wanted:,} nodes were found again by their ids")
