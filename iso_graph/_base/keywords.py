"""The types of the options, through which editors and type checkers see their names and values.

The classes stand for `**options` in the functions that pass options on. `options.py` checks what is given.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Required, TypedDict

LossName = Literal["absolute", "squared"]
SolutionName = Literal["mid", "min", "max"]
CyclesName = Literal["error", "merge"]
FillName = Literal["level", "linear"]
MethodName = Literal["linear", "step", "centred", "centered"]
DialectName = Literal["duckdb", "postgres", "sqlite"]
CriterionName = Literal["loss", "iv"]
ShapeName = Literal["monotone", "peak", "valley"]

Names = str | Sequence[str] | None
Direction = Literal["auto"] | Names | bool
Levels = Mapping[str, Sequence[Any]] | None


class _Everywhere(TypedDict, total=False):
    """The options that every surface takes alike."""

    decreasing: Direction
    levels: Levels
    at_least: Any
    at_most: Any
    min_step: Any
    max_step: Any
    loss: LossName | None
    quantile: float | Sequence[float]
    solution: SolutionName
    cycles: CyclesName
    detail: bool
    output: str
    confidence: float | None
    fill: FillName


class ExpressionKeywords(_Everywhere, total=False):
    """The options of a Polars expression, apart from those that may be expressions themselves."""

    separator: str | None
    edge_columns: Sequence[str] | None


class PropertyKeywords(_Everywhere, total=False):
    """The options of a fit in a graph database, whose relationships give the order."""

    y: Required[str]
    by: Names
    weight: str | None


class FitKeywords(ExpressionKeywords, PropertyKeywords, total=False):
    """All the options of a fit."""

    x: Names
    node: str | None
    parent: str | None


class BinKeywords(TypedDict, total=False):
    """The options of a fit that `iso.bins` takes without naming them itself."""

    node: str | None
    parent: str | None
    separator: str | None
    edge_columns: Sequence[str] | None
    cycles: CyclesName
    output: str
