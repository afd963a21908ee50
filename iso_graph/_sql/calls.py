"""The SQL functions' signatures, and one call of one of them as it passes between the UDFs."""

import json
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from iso_graph._api.relations import COMPONENT_OPTIONS, COVER_OPTIONS
from iso_graph._api.violations import Check
from iso_graph._base.bin_options import OF_BINS, BinOptions, options_of, prediction_names
from iso_graph._base.errors import InputError, shown
from iso_graph._base.limits import MAX_BATCHES, require_count
from iso_graph._base.option_values import choice
from iso_graph._base.options import METHODS, Options
from iso_graph._io.duck import scan
from iso_graph._result.model.storage import read_model
from iso_graph._result.model.targets import inverse_names, target_options
from iso_graph._sql.inversion import target_texts
from iso_graph._sql.y_types import type_in_sql

TABLE_ROLES = ("data", "edges", "new_rows", "targets")
_FIT_OPTIONS = (*Options.__dataclass_fields__, "edges", "read_options", "batches")


class Signature(NamedTuple):
    tables: tuple[str, ...]  # positional
    options: tuple[str, ...]  # named, all NULL by default


SIGNATURES = {
    **dict.fromkeys(("fit", "summary", "flows", "curve"), Signature(("data",), _FIT_OPTIONS)),
    "bins": Signature(("data",), (*_FIT_OPTIONS, *OF_BINS)),
    "violations": Signature(("data",), (*_FIT_OPTIONS, *Check._fields)),
    "predict": Signature(("data", "new_rows"), (*_FIT_OPTIONS, "method")),
    "inverse": Signature(("data", "targets"), (*_FIT_OPTIONS, "method")),
    "cover": Signature(("data",), (*COVER_OPTIONS, "read_options")),
    "components": Signature(("data",), (*COMPONENT_OPTIONS, "read_options")),
}


def names_model(arguments: dict[str, Any]) -> bool:
    """Return whether a macro's first argument is a saved model: in a prediction or a curve with no option of a fit."""
    others = set(_FIT_OPTIONS) - {"output", "read_options", "batches"}
    return arguments["function"] in ("predict", "inverse", "curve") and all(
        arguments.get(name) is None for name in others
    )


def _count_of_batches(batches: Any, function: str, grouped: bool) -> int:
    """Validate the option `batches`, and return it, or 1 if it was not given."""
    if batches is None:
        return 1
    if type(batches) is not int or batches < 1:
        raise InputError(f"batches must be a whole number of at least 1, not {shown(batches)}")
    require_count(batches, MAX_BATCHES, "batches", "Each reads the whole table. Use iso-graph fit --memory-limit")
    if batches > 1 and function == "predict":
        raise InputError("iso_predict takes no batches. Join the new rows with iso_curve, which does")
    if batches > 1 and function == "inverse":
        raise InputError("iso_inverse takes no batches. Leave them out")
    if batches > 1 and not grouped:
        raise InputError("batches deals out whole groups, so it needs by. Or use iso-graph fit --memory-limit")
    return batches


@dataclass(frozen=True)
class Call:
    """One validated call of an SQL function. It is made when the query is bound, and reaches `udfs.run` as JSON."""

    function: str
    options: Options
    tables: dict[str, str]  # of `TABLE_ROLES`, those that the query reads
    method: str | None = None
    model: str | None = None  # the saved model that takes the place of 'data'
    model_type: str = "DOUBLE"  # of that model's fits
    model_x_type: str = "DOUBLE"  # in which iso_inverse answers for that model
    targets: list[str | None] | None = None  # of iso_inverse, as text, if they are values and not a table
    x_name: str | None = None  # for the answers of iso_inverse, if not that of x
    check: Check = field(default_factory=Check)
    watched: bool = False  # whether Ctrl-C is to stop it
    home: str = ""  # what stands before the name of an inner macro: nothing, or its catalog and schema
    own_arcs: bool = False  # whether 'data' and 'edges' are the vertices and the arcs of one graph
    batches: int = 1
    stamps: dict[str, list[int]] = field(default_factory=dict)  # of the data's files, if each batch reads them again
    files: dict[str, str] = field(default_factory=dict)  # a subquery for each of the tables that is a local file

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> Self:
        """Validate a macro's arguments, as DuckDB passes them, and make a call of them. It changes `arguments`."""
        has_model = names_model(arguments)
        function, method = arguments.pop("function"), arguments.pop("method", None) or None
        method = method and choice("method", method, METHODS)
        asked: dict[str, Any] = {}
        if function == "inverse":
            asked = {"x_name": arguments.pop("output"), "targets": target_texts(arguments["targets"])}
            if asked["targets"] is not None:
                del arguments["targets"]
        tables: dict[str, str] = {role: arguments.pop(role) for role in TABLE_ROLES if role in arguments}
        tables = {role: name for role, name in tables.items() if role != "edges" or name is not None}
        for role, name in tables.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"{role} must be the name of a table or file, in single quotes, not {shown(name)}")
        for option in ("levels", "min_step"):
            if isinstance(pairs := arguments.get(option), list) and all(type(pair) is tuple for pair in pairs):
                arguments[option] = dict(pairs)  # a MAP
        check = Check.of(*(arguments.pop(name, None) for name in Check._fields))
        if function in ("cover", "components"):
            return cls(function, Options.of(arguments), tables)
        batches = _count_of_batches(arguments.pop("batches"), function, bool(arguments["by"]))
        given = {name for name, value in arguments.items() if value is not None}
        if has_model:
            shows_groups = function == "curve" or asked.get("targets") is not None  # which the query then looks up
            model = tables["data"] if shows_groups else tables.pop("data")
            points, options, *_ = read_model(model)
            kinds = [points[name].type for name in (options.fitted_names[0], *options.x[:1])]
            asked |= dict(zip(("model_type", "model_x_type"), map(type_in_sql, kinds), strict=False))
            output = Options.of(arguments).output if given else options.output
            return cls(function, replace(options, output=output), tables, method, model, **asked)
        options = (BinOptions if function == "bins" else Options).for_fit(arguments, "edges" in tables)
        if function in ("flows", "curve") and options.confidence is not None:
            raise InputError(f"iso_{function} gives no band. Leave out confidence, or use iso_fit or iso_predict")
        return cls(function, options, tables, method, check=check, batches=batches, **asked)

    def to_json(self) -> str:
        """Write the call as JSON. `files` is left empty, since only the writing of the query needs it."""
        return json.dumps({**vars(self), "options": self.options.keywords(), "files": {}})

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        return cls(**{**fields, "options": options_of(fields["options"]), "check": Check.of(*fields["check"])})

    @property
    def extended_role(self) -> str | None:
        """The role of the table to which the result adds columns, or None if the result has rows of its own."""
        role = {"fit": "data", "predict": "new_rows", "inverse": "targets"}.get(self.function)
        return role if role in self.tables else None

    @property
    def new_names(self) -> list[str]:
        if self.function == "inverse":
            return inverse_names(self.options, self.x_name)
        return self.options.new_names if self.function == "fit" else prediction_names(self.options)

    @property
    def replaces_y(self) -> bool:
        return self.function == "fit" and self.options.replaces_y

    @property
    def lists_prefixes(self) -> bool:
        """Whether each end of the result comes as a row's path and a length to cut it to."""
        return self.function == "flows" and self.options.separator is not None

    def scan(self, role: str) -> str:
        """Return SQL that reads the table with this role: 'data', 'edges' or 'new_rows'."""
        return self.files.get(role) or scan(self.tables[role])

    def holds_edges(self, role: str) -> bool:
        """Return whether the table with this role is an edge table, as the data of a cover or of components can be."""
        return role == "edges" or (self.function in ("cover", "components") and not self.options.x)

    def columns_read(self, role: str) -> list[str]:
        """Return the names of the columns that the UDF needs from the table with this role."""
        if self.holds_edges(role):
            return [*self.options.edge_columns, *self.options.by, *self.options.edge_step_names]
        if role == "targets":
            return target_options(self.options).data_names
        return self.options.place_names if role == "new_rows" else self.options.data_names
