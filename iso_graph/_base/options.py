"""The options that Python, SQL and the command line share, each defined and checked once."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self, get_args

from iso_graph._base.errors import InputError, shown, warn
from iso_graph._base.keywords import CyclesName, DialectName, FillName, LossName, MethodName, SolutionName
from iso_graph._base.limits import MAX_COLUMNS, ROUND_ADVICE, require_count
from iso_graph._base.option_values import (
    PARSERS,
    Rule,
    Steps,
    choice,
    is_steps,
    python_value,
    quantile_suffix,
    refuse_column_as_name,
    suggestion,
)

RULES = ("at_least", "at_most", "min_step", "max_step")
LOSSES: tuple[str, ...] = get_args(LossName)
SOLUTIONS: tuple[str, ...] = get_args(SolutionName)
METHODS: tuple[str, ...] = get_args(MethodName)
DIALECTS: tuple[str, ...] = get_args(DialectName)
EDGES_HELP = "the order as a table: a row (lower, upper) demands fitted[lower] <= fitted[upper]"
METHOD_HELP = (
    "between the points of one x: linear (default); step, which holds each value until the next x; "
    "or centred, a line through the centre of each level stretch"
)

_FILE_NAME = re.compile(
    r"(?is)-|.*\.([ct]sv|txt|parquet|pq|arrow|ipc|feather|duckdb|d?db|graphml|gml|xlsx?|jsonl?|sql)(\.(gz|zst))?"
)


def _option(kind: str, help: str, default: Any = None, choices: tuple[str, ...] = ()) -> Any:
    """Declare a field of `Options`. `kind` selects its parser and the form of its flag; `help` is for --help."""
    return field(default=default, metadata={"kind": kind, "help": help, "choices": choices})


@dataclass(frozen=True)
class Options:
    """Checked options, in one canonical form. Build it with `Options.of`."""

    y: str = _option("name", "the observed column")
    x: tuple[str, ...] = _option(
        "names", "columns that give the order: a row is below another if it is no greater in any of them", ()
    )
    node: str | None = _option("name", "the column of node ids, for an order given by edges, parent or separator")
    parent: str | None = _option("name", "the column of each row's parent id: a row's fit is at most its parent's")
    separator: str | None = _option(
        "text", "read each node id as a path, split at this text: the fit of a/b is at most the fit of a"
    )
    edge_columns: tuple[str, ...] = _option(
        "pair", "the two columns of the edge table, lower end first", ("lower", "upper")
    )
    decreasing: tuple[str, ...] = _option(
        "names",
        "columns of x in which the fit falls, or auto to choose per group; given alone, reverses the whole order",
        (),
    )
    levels: tuple[tuple[str, tuple[str, ...]], ...] = _option("levels", "a text column's grades, lowest first", ())
    by: tuple[str, ...] = _option("names", "group columns; each group is fitted alone", ())
    weight: str | None = _option("name", "a column of weights")
    at_least: Rule = _option("rule", "a floor under the fit: a constant, or a column in which NULL means no floor")
    at_most: Rule = _option("rule", "a ceiling over the fit: a constant, or a column in which NULL means no ceiling")
    min_step: Rule | Steps = _option("steps", "the least change in the fit from one x to the next, or along an edge")
    max_step: Rule = _option("rule", "the greatest change in the fit from one x to the next, or along an edge")
    loss: str | None = _option(
        "choice", "absolute (default) for medians and quantiles, squared for means", None, LOSSES
    )
    quantile: float | tuple[float, ...] = _option(
        "quantile", "the quantile to fit, strictly between 0 and 1; several give a column each, such as fitted_p10", 0.5
    )
    solution: SolutionName = _option(
        "choice", "which optimal fit to give: the least (min), the greatest (max) or their mean (mid)", "mid", SOLUTIONS
    )
    cycles: CyclesName = _option(
        "choice",
        "refuse a cycle in the edges (error), or give its nodes one value (merge)",
        "error",
        get_args(CyclesName),
    )
    detail: bool = _option("flag", "add the columns fitted_min, fitted_max, dual, component and block", False)
    output: str = _option(
        "name", "the name of the new column; give the name of the y column to overwrite it with the fit", "fitted"
    )
    confidence: float | None = _option(
        "share", "with one x, add fitted_low and fitted_high: a band that holds the true curve with this probability"
    )
    fill: FillName = _option(
        "choice",
        "with one x, put unobserved rows level, or on a line between their neighbours",
        "level",
        get_args(FillName),
    )

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Build options from a mapping of names to values, checking each by itself. None means the default."""
        known: dict[str, Mapping[str, Any]] = {option.name: option.metadata for option in fields(cls)}
        values: dict[str, Any] = {}
        for name, value in given.items():
            refuse_column_as_name(name, value, known.get(name, {}).get("kind"))
        given = {name: python_value(value, known.get(name, {}).get("kind")) for name, value in given.items()}
        for name, value in given.items():
            if name not in known:
                raise InputError(f"there is no option {shown(name)}{suggestion(name, list(known))}")
            if name == "decreasing" and isinstance(value, bool):
                whole_order = given.get("x") or given.get("node") or given.get("edge_columns") or cls.edge_columns
                value = whole_order if value else None
            if value is not None:
                choices = known[name]["choices"]
                values[name] = choice(name, value, choices) if choices else PARSERS[known[name]["kind"]](name, value)
        options = cls(**values)
        require_count(len(options.x), MAX_COLUMNS, "columns in x", ROUND_ADVICE)
        return options

    @classmethod
    def for_fit(cls, given: Mapping[str, Any], has_edges: bool, notices: bool = True) -> Self:
        """Build options as `of` does, and check that together they describe one fit.

        With `notices`, it warns if `output` looks like a file name. Turn that off for options read from a file.
        """
        options = cls.of(given)
        if options.y is None:
            raise InputError("y is required: the name of the observed column")
        links = ["edges"] * has_edges + [name for name in ("parent", "separator") if getattr(options, name) is not None]
        if options.x and (options.node is not None or links):
            raise InputError(f"give the order either as x or as node and {(links or ['edges'])[0]}, not both")
        if not options.x and (options.node is None or not links):
            raise InputError(
                "give the order: either x (one or more columns), or both node and edges, "
                "or node with parent or separator"
            )
        if len(links) > 1:
            raise InputError(f"give only one of edges, parent and separator, not {' and '.join(links)}")
        if options.is_hierarchy and options.edge_columns != cls.edge_columns:
            raise InputError(f"edge_columns applies to edges, not to {links[0]}. To reverse the order, use decreasing")
        if options.parent is not None and options.parent == options.node:
            raise InputError(f"node and parent must be different columns, not both {shown(options.node)}")
        options._check_rules()
        options._check_band_and_fill()
        if notices:
            name_file_as_output(options.output, options.y)
        return options

    def _check_rules(self) -> None:
        """Refuse a direction, steps or an `output` that do not go with the other options."""
        if self.chooses_direction and len(self.x) != 1:
            raise InputError("decreasing='auto' is for one x. Name the columns in which the fit falls")
        if len(self.x) > 1 and self.max_step is not None:
            raise InputError("max_step is for one x or for edges, not for several x")
        if self.is_squared and self.max_step is not None:
            raise InputError("loss='squared' takes min_step, but no max_step. Use loss='absolute'")
        if is_steps(self.min_step) and not self.x:
            raise InputError("a min_step for each column is for x. With edges, give a constant or a column")
        if self.replaces_y and any(map(self._is_y, self.place_names)):
            raise InputError(f"output cannot replace {shown(self.y)}, which also gives the order or the groups")

    def _check_band_and_fill(self) -> None:
        """Refuse `confidence` or `fill` beside the options for which they are not built."""
        if self.fill != Options.fill and len(self.x) != 1:
            raise InputError("fill='linear' is for one x. Leave it out")
        if self.confidence is None:
            return
        if len(self.x) != 1:
            raise InputError("confidence is for one x. There is no band for several, or for a graph")
        if rules := [name for name in RULES if getattr(self, name) is not None]:
            raise InputError(f"confidence cannot go with {rules[0]}: the band is for a fit with no bounds or steps")
        if self.chooses_direction:
            raise InputError("confidence needs a direction that the data did not choose, so not decreasing='auto'")
        if self.is_squared and self.quantiles != (0.5,):
            raise InputError("confidence with loss='squared' is for rates, not expectiles. Leave out quantile")

    def refuse_band_and_fill(self, job: str) -> None:
        """Refuse the options that would change nothing in the result of `job`."""
        for name in ("confidence", "fill"):
            if getattr(self, name) != getattr(Options, name):
                raise InputError(f"{name} does not apply to {job}. Leave it out")

    def keywords(self) -> dict[str, Any]:
        """Return the options as the keywords that `of` and `fit` take. They are also valid as JSON."""
        steps = {"min_step": self.column_steps} if is_steps(self.min_step) else {}
        return {
            **{option.name: getattr(self, option.name) for option in fields(self)},
            "levels": dict(self.levels),
            **steps,
        }

    def _is_y(self, name: str) -> bool:
        return name.strip().lower() == (self.y or "").strip().lower()

    @property
    def replaces_y(self) -> bool:
        """Whether the fit overwrites the y column, because `output` names it."""
        return not isinstance(self.quantile, tuple) and self._is_y(self.output)

    @property
    def chooses_direction(self) -> bool:
        """Whether `decreasing` is 'auto'. If a column of the order has that name, the word means the column."""
        named = [name.strip().lower() for name in (*self.x, self.node or "")]
        return self.decreasing == ("auto",) and "auto" not in named

    @property
    def is_squared(self) -> bool:
        return self.loss == "squared"

    @property
    def has_bounds(self) -> bool:
        return self.at_least is not None or self.at_most is not None

    @property
    def has_steps(self) -> bool:
        return self.min_step is not None or self.max_step is not None

    @property
    def column_steps(self) -> dict[str, Any]:
        """The `min_step` of each column of x that has one, by name. This is for several x."""
        if is_steps(self.min_step):
            return dict(self.min_step)  # type: ignore[arg-type]
        return {} if self.min_step is None else dict.fromkeys(self.x, self.min_step)

    @property
    def step_names(self) -> list[str]:
        """The columns that give steps: of the edge table if one is given, and otherwise of the data."""
        return list(dict.fromkeys(step for step in (self.min_step, self.max_step) if isinstance(step, str)))

    @property
    def edge_step_names(self) -> list[str]:
        """The columns of steps that are read from an edge table. There are none for x or for a hierarchy."""
        return [] if self.x or self.is_hierarchy else self.step_names

    @property
    def is_hierarchy(self) -> bool:
        """Whether the edges come from the data's own rows."""
        return self.parent is not None or self.separator is not None

    @property
    def quantiles(self) -> tuple[float, ...]:
        return self.quantile if isinstance(self.quantile, tuple) else (self.quantile,)

    @property
    def suffixes(self) -> list[str]:
        """What each quantile adds to a column's name: nothing, or '_p10', '_p2_5', ..."""
        return [quantile_suffix(quantile) for quantile in self.quantile] if isinstance(self.quantile, tuple) else [""]

    @property
    def fitted_names(self) -> list[str]:
        return [self.output + suffix for suffix in self.suffixes]

    @property
    def band_names(self) -> list[str]:
        """With `confidence`, the lower and the upper edge for each quantile."""
        return [f"{name}_{edge}" for name in self.fitted_names for edge in ("low", "high") if self.confidence]

    @property
    def predicted_names(self) -> list[str]:
        """The columns that a prediction adds."""
        return [*self.fitted_names, *self.band_names]

    @property
    def new_names(self) -> list[str]:
        """Every column that a fit adds, in order."""
        if not self.detail:
            return self.predicted_names
        duals = [stem + suffix for stem in ("dual", "bound_dual")[: 1 + self.has_bounds] for suffix in self.suffixes]
        return [*self.value_names, *duals, *self.label_names]

    @property
    def value_names(self) -> list[str]:
        """The new columns that hold a fit or an edge of its band, and so have the type of y if that is a time."""
        extremes = [f"{name}_{end}" for name in self.fitted_names for end in ("min", "max")]
        return [*self.predicted_names, *(extremes if self.detail else [])]

    @property
    def added_names(self) -> list[str]:
        """The new columns, without the one that takes the place of y."""
        return self.new_names[self.replaces_y :]

    @property
    def label_names(self) -> list[str]:
        """The new columns that hold integers."""
        return ["component", *("block" + suffix for suffix in self.suffixes)] if self.detail else []

    @property
    def place_names(self) -> list[str]:
        """The columns that say where a row is: its group, then its node or point."""
        return list(dict.fromkeys([*self.by, *self.x, *(name for name in [self.node] if name is not None)]))

    @property
    def data_names(self) -> list[str]:
        """Every column of the data that is read."""
        others = (self.parent, self.y, self.weight, self.at_least, self.at_most)
        steps = [] if self.edge_step_names else self.step_names
        return list(dict.fromkeys([*self.place_names, *(name for name in others if isinstance(name, str)), *steps]))


def name_file_as_output(output: str, y: str | None) -> None:
    """Warn if `output`, which names a column, looks like the name of a file."""
    if _FILE_NAME.fullmatch(output) and output != y:
        warn(
            f"output names the new column, so {shown(output)} will be a column and not a file. "
            "To write a file, give --out (or -o) to the command, or write the result's table from Python or SQL"
        )
