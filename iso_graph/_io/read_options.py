"""Holds how a table is to be read: the user's read options, and what the fit uses each column for."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Number
from typing import Any, Literal, Self

from iso_graph._base.constants import constant_text
from iso_graph._base.errors import InputError, shown, warn
from iso_graph._base.option_values import choice, suggestion
from iso_graph._base.options import Options
from iso_graph._io.duck import literal

# What the fit uses a column for. A "number" is a weight. A "measure" is y, a bound or a step, and holds numbers or,
# failing that, times. An "order" is a column of x. An "id" names a node or a group.
CellRole = Literal["number", "measure", "order", "id"]

SHARED_FOOTER = (
    "footer_rows leaves out the last rows of both the training data and the new rows. "
    "If only one of them has a footer, save the model first and predict from that"
)

_LINE = "a line number, from 1, or 0 for no header"
_COUNTS = {"header_row": _LINE, "edges_header_row": _LINE, "footer_rows": "a number of rows"}


def _setting(help: str) -> Any:
    """Declare a field of `Reading` that users set, with its help text."""
    return field(default=None, metadata={"help": help})


@dataclass(frozen=True)
class Reading:
    """Everything that a reader needs to know about how to read one table.

    The first fields are the user's read options, which `of` checks. The package sets the others, most of them from the
    options of the fit, in `for_data` and `for_edges`.
    """

    decimal: str | None = _setting("the decimal mark, '.' or ','; the other one separates thousands")
    date_format: str | None = _setting("how dates are written, such as %d/%m/%Y")
    delimiter: str | None = _setting("the character between cells")
    encoding: str | None = _setting("the text encoding, such as cp1250")
    header_row: int | None = _setting("the line that holds the column names, from 1; 0 if there is none")
    edges_header_row: int | None = _setting("the same for the edge file")
    footer_rows: int | None = _setting("how many rows to leave out at the end, such as totals and footnotes")
    sheet: str | None = _setting("the worksheet of an xlsx file")
    missing: tuple[str, ...] | None = _setting("text that stands for a missing value; repeat the flag for several")
    comment: str | None = _setting("skip the lines that start with this, such as '#'")

    roles: Mapping[str, CellRole] = field(default_factory=dict)  # by column name
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    y: str | None = None
    late_bounds: tuple[str, ...] = ()  # the bounds, as names or constants, that could take the fit past midnight
    verbatim: bool = False  # whether the other columns stay text even if a type would lose nothing
    ends: tuple[str, ...] = ()  # in an edge table, the lower and the upper column
    alone: bool = False  # whether the edge table is the only input
    memory: int | None = None
    for_sql: bool = False  # whether the other columns get the types that DuckDB's own reader gives a clean file
    quiet: bool = False  # whether to give no warnings, since the table is read more than once

    @classmethod
    def settings(cls) -> dict[str, str]:
        """Return the help text of each option that users set, by its name."""
        return {setting.name: setting.metadata["help"] for setting in fields(cls) if setting.metadata}

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> Self:
        """Check the user's `read_options`, and return them as a Reading."""
        if not isinstance(given or {}, Mapping):
            raise InputError(f"read_options must be a dict, not {shown(given)}")
        values = {name: value for name, value in (given or {}).items() if value is not None}
        for name, value in values.items():
            if name not in cls.settings():
                raise InputError(f"there is no read option {shown(name)}{suggestion(name, list(cls.settings()))}")
            if name in _COUNTS and not (str(value).isdecimal() and len(str(value)) < 10):
                raise InputError(f"{name} must be {_COUNTS[name]}, not {shown(value)}")
            values[name] = int(value) if name in _COUNTS else _words(value) if name == "missing" else str(value)
        if "comment" in values and not _is_mark(mark := (given or {})["comment"]):
            raise InputError(f"comment must be the text that starts a comment, such as '#', not {shown(mark)}")
        choice("decimal", values.get("decimal", "."), (".", ","))
        if values.get("delimiter") in ("\\t", "tab"):
            values["delimiter"] = "\t"
        if len(values.get("delimiter", ",")) != 1 or values.get("delimiter", ",") in '"\r\n':
            raise InputError(f"delimiter must be one character, not {shown(values['delimiter'])}")
        try:
            "".encode(values.get("encoding", "utf-8"))
        except (LookupError, ValueError):
            raise InputError(f"there is no encoding {shown(values['encoding'])}") from None
        return cls(**values)

    def for_data(self, options: Options) -> Self:
        """Return a copy for reading the data, with the role of each column that `options` names."""
        levels = dict(options.levels)
        roles: dict[str, CellRole] = {
            name: "number" if name == options.weight else "measure" for name in options.data_names
        }
        ids = [*options.place_names, *([] if options.parent is None else [options.parent])]
        roles |= {name: "id" for name in ids if name not in (options.y, options.weight)}
        roles |= {name: "order" for name in options.x if roles[name] == "id"}
        bounds = [options.at_least, options.at_most if options.has_steps else None]
        late = tuple(b if isinstance(b, str) else constant_text(b) for b in bounds if b is not None)
        return replace(self, roles=roles, levels=levels, y=options.y, late_bounds=late)

    def for_edges(self, options: Options, alone: bool = False) -> Self:
        """Return a copy for reading the edge table. `alone` says that it is the only input.

        Unless it is, `header_row`, `footer_rows` and `sheet` are meant for the data, and do not apply to the edges.
        """
        roles: dict[str, CellRole] = dict.fromkeys((*options.edge_columns, *options.by), "id")
        roles |= {name: "measure" for name in options.edge_step_names if name not in roles}
        edges = replace(self, roles=roles, levels={}, ends=tuple(options.edge_columns), verbatim=True, alone=alone)
        if not alone:
            return replace(edges, header_row=self.edges_header_row, footer_rows=None, sheet=None)
        return edges if self.edges_header_row is None else replace(edges, header_row=self.edges_header_row)

    def default_names(self, width: int) -> list[str]:
        """Name the columns of a file that has no header: column1, column2 and so on.

        The first two columns of an edge file take the names of its ends, unless those are already names of this form.
        """
        names = [f"column{k + 1}" for k in range(width)]
        return names if set(self.ends) & set(names) else [*self.ends, *names[len(self.ends) :]][:width]

    def name_unused_missing(self, label: str) -> None:
        """Warn that a typed table is read without `missing`, since a code such as -999 would be fitted as a value."""
        if self.missing and not self.ends:
            self.warn(f"missing applies to text, JSON and xlsx files, not to {label}. Set those values to NULL in it")

    def warn(self, message: str) -> None:
        if not self.quiet:
            warn(message)


def _words(given: Any) -> tuple[str, ...]:
    """Check the value of `missing`, which is a text, a number or a list of those."""
    words = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping) else [given]
    if not all(isinstance(word, str | Number) and "\0" not in str(word) for word in words):
        raise InputError(f"missing must be a text or a list of texts, not {shown(given)}")
    return tuple(map(str, words))


def _is_mark(mark: Any) -> bool:
    """Tell whether a value can serve as the `comment` option."""
    return isinstance(mark, str) and mark.isprintable() and mark[:1] not in ("", " ", '"')


def option_hint(name: str, value: str | int | list[str]) -> str:
    """Spell one read option for the command line, Python and SQL, each with its own quoting."""
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, list):
        shell = " ".join(f"{flag}{'=' if word.startswith('-') else ' '}{shlex.quote(word)}" for word in value)
        sql = f"[{', '.join(map(literal, value))}]"
    elif isinstance(value, str):
        quoted = shlex.quote(value) if "'" in value else f"'{value}'"
        shell, sql = f"{flag}{'=' if value.startswith('-') else ' '}{quoted}", literal(value)
    else:
        shell, sql = f"{flag} {value}", str(value)
    return f"{shell} (in Python, read_options={{{name!r}: {value!r}}}; in SQL, read_options := {{{name!r}: {sql}}})"
