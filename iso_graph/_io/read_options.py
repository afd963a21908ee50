"""How a text file is to be read: what the user has settled, and what each column is for."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Number
from typing import Any, Literal, Self

from iso_graph._base.constants import constant_text
from iso_graph._base.errors import InputError, shown, warn
from iso_graph._base.options import Options, choice, suggestion
from iso_graph._io.duck import literal

Role = Literal["number", "measure", "order", "id"]  # a measure is numbers or, failing that, times

SHARED_FOOTER = (
    "footer_rows leaves out the last rows of both the training data and the new rows. "
    "If only one of them has a footer, save the model first and predict from that"
)

_LINE = "a line number, from 1, or 0 for no header"
_COUNTS = {"header_row": _LINE, "edges_header_row": _LINE, "footer_rows": "a number of rows"}


def _setting(help: str) -> Any:
    return field(default=None, metadata={"help": help})


@dataclass(frozen=True)
class Reading:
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

    roles: Mapping[str, Role] = field(default_factory=dict)  # by column name
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    y: str | None = None
    late_bounds: tuple[str, ...] = ()  # the bounds, as names or constants, that could take the fit past midnight
    verbatim: bool = False  # whether the other columns stay text even if a type would lose nothing
    ends: tuple[str, ...] = ()  # in an edge table, the lower and the upper column
    alone: bool = False  # whether the edge table is the only input
    memory: int | None = None
    for_sql: bool = False  # whether the other columns get the types that DuckDB's own reader gives a clean file
    quiet: bool = False  # for a reading that will be made again

    @classmethod
    def settings(cls) -> dict[str, str]:
        """The options that users set, with their help."""
        return {setting.name: setting.metadata["help"] for setting in fields(cls) if setting.metadata}

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> Self:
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
        levels = dict(options.levels)
        roles: dict[str, Role] = {
            name: "number" if name == options.weight else "measure" for name in options.data_names
        }
        ids = [*options.place_names, *([] if options.parent is None else [options.parent])]
        roles |= {name: "id" for name in ids if name not in (options.y, options.weight)}
        roles |= {name: "order" for name in options.x if roles[name] == "id"}
        bounds = [options.at_least, options.at_most if options.has_steps else None]
        late = tuple(b if isinstance(b, str) else constant_text(b) for b in bounds if b is not None)
        return replace(self, roles=roles, levels=levels, y=options.y, late_bounds=late)

    def for_edges(self, options: Options, alone: bool = False) -> Self:
        """Unless the edges are the only input, a header row, footer or sheet that was given is the data's."""
        roles: dict[str, Role] = dict.fromkeys((*options.edge_columns, *options.by), "id")
        roles |= {name: "measure" for name in options.edge_step_names if name not in roles}
        edges = replace(self, roles=roles, levels={}, ends=tuple(options.edge_columns), verbatim=True, alone=alone)
        if not alone:
            return replace(edges, header_row=self.edges_header_row, footer_rows=None, sheet=None)
        return edges if self.edges_header_row is None else replace(edges, header_row=self.edges_header_row)

    def default_names(self, width: int) -> list[str]:
        """For a file with no header. An edge file starts with its two ends, unless they are named by position."""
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
