"""A fit in a few lines, for a terminal, a notebook or a file's metadata."""

import contextlib
import html
import math
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import python_values
from iso_graph._base.constants import Time, constant_text
from iso_graph._base.errors import IsoGraphError, counted, listed, shown
from iso_graph._base.options import RULES, Options
from iso_graph._version import __version__

_ROWS = 6  # the most that are shown, of the table and of the summary


@contextlib.contextmanager
def plot_extra() -> Iterator[None]:
    """Turn a failed import of the code that plots into advice."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise IsoGraphError(f"plotting needs the plot extra of iso-graph: pip install matplotlib ({error})") from None


def describe(options: Options) -> str:
    """Return a phrase that says what was fitted: y, the order, and any groups, loss, quantiles and rules."""
    order = f"along {listed(options.x)}" if options.x else f"on the nodes in {shown(options.node)}"
    by = f" by {listed(options.by)}" if options.by else ""
    quantile = "" if options.quantile == 0.5 else f" at quantile {listed(options.quantiles)}"
    rules = ", ".join(f"{name} {shown(rule)}" for name, rule in _rules(options).items())
    return (
        f"{shown(options.y)} {order}{by}{' in squared loss' * options.is_squared}{quantile}{rules and ' with ' + rules}"
    )


def _rules(options: Options) -> dict[str, Any]:
    """Return the rules that were given, by name.

    JSON has no times or infinities, so those become the text that `fit` takes for them.
    """

    def plain(rule: Any) -> Any:
        if isinstance(rule, dict):
            return {name: plain(step) for name, step in rule.items()}
        return constant_text(rule) if isinstance(rule, Time) or rule in (math.inf, -math.inf) else rule

    return {name: plain(rule) for name, rule in options.keywords().items() if name in RULES and rule is not None}


def totals(summary: pa.Table, options: Options) -> dict[str, float]:
    """Add up the summary's columns. Loss and gap are summed over every quantile; the counts are taken only once."""
    repeats = len(options.quantiles)
    sums = {name: pc.sum(summary[name]).as_py() or 0 for name in ("rows", "nodes", "components", "loss", "gap")}
    counts = {name: sums[name] // repeats for name in ("rows", "nodes", "components")}
    return {"groups": len(summary) // repeats, **sums, **counts}


def record(summary: pa.Table, options: Options) -> dict[str, Any]:
    """Return what an output file's metadata and a JSON summary say about a fit: the version, options and totals."""
    return {"version": __version__, "options": options.keywords() | _rules(options), **totals(summary, options)}


def headline(summary: pa.Table, options: Options) -> str:
    """Return one line with the counts, the loss and the gap of a fit."""
    total = totals(summary, options)
    nouns = ["row", *(["group"] if options.by else []), "node", "component"]
    counts = ", ".join(counted(int(total[noun + "s"]), noun) for noun in nouns)
    return f"{counts}; loss {total['loss']:.12g}, gap {total['gap']:.2g}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) and value.isprintable() and len(value) <= 40 else shown(value)


def _excerpts(table: pa.Table, summary: pa.Table, options: Options) -> Iterator[tuple[list[list[str]], str]]:
    """Yield the start of the table and of the summary: rows of cells, header first, and a note on the rows left out.

    Of the table, only the place, y and the fit are shown. A summary of one row is left to the headline.
    """
    names = dict.fromkeys([*options.place_names, options.y, *options.predicted_names])
    parts = {"table": table.select(list(names))}
    if len(summary) > 1:
        parts["summary"] = summary.drop_columns(["edges", "dual_objective"])
    for name, part in parts.items():
        more = f"... and {len(part) - _ROWS:,} more in .{name}" if len(part) > _ROWS else ""
        yield cells(part.slice(0, _ROWS)), more


def cells(table: pa.Table) -> list[list[str]]:
    """Return a table as rows of text, header first."""
    rows = [table.column_names, *zip(*map(python_values, table.columns), strict=True)]
    return [list(map(_cell, row)) for row in rows]


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def as_text(table: pa.Table, summary: pa.Table, options: Options, note: str) -> str:
    parts = ("\n".join(filter(None, [*aligned(rows), more])) for rows, more in _excerpts(table, summary, options))
    return "\n".join(
        filter(None, [f"Fit of {describe(options)}", headline(summary, options), "\n\n".join(parts), note])
    )


def as_html(table: pa.Table, summary: pa.Table, options: Options, note: str) -> str:
    parts = "".join(_html_table(rows) + more for rows, more in _excerpts(table, summary, options))
    return (  # the classes keep a notebook from reading dollar signs as mathematics
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Fit of {html.escape(describe(options))}</b><br>'
        f"{headline(summary, options)}</p>{parts}<p>{html.escape(note)}</p></div>"
    )


def _html_table(rows: list[list[str]]) -> str:
    tags = ["th", *["td"] * (len(rows) - 1)]
    lines = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=True)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
