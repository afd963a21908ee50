"""The options of bins: those of a fit, and five more."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Self, get_args

from iso_graph._base.constants import constant, constant_text
from iso_graph._base.errors import InputError, shown
from iso_graph._base.grades import level_text
from iso_graph._base.keywords import CriterionName, ShapeName
from iso_graph._base.limits import MAX_BINS, MAX_SPECIAL, require_count
from iso_graph._base.names import folded
from iso_graph._base.option_values import choice, is_list, python_value, suggestion
from iso_graph._base.options import RULES, Options, _option

MISSING = "missing"  # what the column `special` calls the bin of the rows that have no x
NOT_FOR_BINS = (*RULES, "solution", "detail", "confidence", "fill")


@dataclass(frozen=True)
class BinOptions(Options):
    """Checked options of bins. A model that has them steps, and predicts a bin's number beside its value."""

    max_bins: int = _option("count", "the most bins in a group, apart from those of missing and special values", 10)
    min_share: float = _option("share", "the least share of its group's weight that a bin must hold", 0.0)
    criterion: CriterionName = _option(
        "choice",
        "seek the least loss or, for a y of 0 and 1, the greatest information value",
        "loss",
        get_args(CriterionName),
    )
    shape: ShapeName = _option(
        "choice", "no turn, or one at the best place: a peak or a valley", "monotone", get_args(ShapeName)
    )
    special: tuple[str, ...] = _option("values", "values of x that each get a bin of their own, outside the order", ())

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        known = {option.name: option.metadata for option in fields(cls)}
        if unknown := [name for name in given if name not in known]:
            raise InputError(f"there is no option {shown(unknown[0])}{suggestion(unknown[0], list(known))}")
        values = dict(vars(Options.of({name: value for name, value in given.items() if name not in OF_BINS})))
        for name in OF_BINS:
            if (value := python_value(given.get(name))) is not None:
                choices = known[name]["choices"]
                values[name] = choice(name, value, choices) if choices else _PARSERS[name](value)
        return cls(**values)

    @classmethod
    def for_fit(cls, given: Mapping[str, Any], has_edges: bool, notices: bool = True) -> Self:
        """Build the options, refuse any that bins are not built for, and add what the others imply."""
        options = cls.of(given)
        for name in NOT_FOR_BINS:
            if getattr(options, name) != getattr(cls, name):
                raise InputError(f"{name} is not built for bins. Leave it out")
        options = super().for_fit(given, has_edges, notices)
        if options.criterion == "iv":
            if options.loss == "absolute":
                raise InputError("criterion='iv' compares rates, so it cannot go with loss='absolute'")
            options = replace(options, loss="squared")
        options._check_loss_and_order()
        return replace(options, levels=tuple((name, options._with_special(own)) for name, own in options.levels))

    def _check_loss_and_order(self) -> None:
        if isinstance(self.quantile, tuple):
            raise InputError("bins take one quantile, not a list. Each quantile has cuts of its own")
        if self.is_squared and self.quantile != 0.5:
            raise InputError("bins are not built for expectiles. With loss='squared' or iv, leave out quantile")
        if self.shape != "monotone" and self.decreasing:
            raise InputError(f"shape={self.shape!r} both rises and falls, so it cannot go with decreasing")
        if len(self.x) == 1:
            return
        order = "several x" if self.x else "a graph"
        for name in ("min_share", "criterion", "shape", "special"):
            if getattr(self, name) != getattr(BinOptions, name):
                raise InputError(f"{name} is for bins on one x, and is not built for {order}. Leave it out")
        if not self.is_squared:
            raise InputError(f"bins on {order} are built for means only. Give loss='squared'")

    def _with_special(self, grades: tuple[str, ...]) -> tuple[str, ...]:
        """Add to some levels the special values that they lack, so that those are read like any other grade."""
        return (*grades, *(value for value in self.special if folded(value) not in map(folded, grades)))

    @property
    def label_names(self) -> list[str]:
        """The name of the column of bin numbers that a prediction adds."""
        return ["bin" if self.output == Options.output else f"{self.output}_bin"]

    @property
    def outside_names(self) -> list[str]:
        """What the column `special` calls each bin that may stand outside the order. A slot is a position in this."""
        return [*self.special, MISSING]


OF_BINS = tuple(name for name in BinOptions.__dataclass_fields__ if name not in Options.__dataclass_fields__)


def options_of(keywords: Mapping[str, Any]) -> Options:
    """Undo `Options.keywords`, for the options of a fit or of bins."""
    return (BinOptions if "max_bins" in keywords else Options).of(keywords)


def prediction_names(options: Options) -> list[str]:
    """Return the columns that a prediction adds: the values and, for bins, the bin's number."""
    return options.predicted_names + (options.label_names if isinstance(options, BinOptions) else [])


def _max_bins(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise InputError(f"max_bins must be a whole number of at least 1, not {shown(value)}")
    require_count(int(value), MAX_BINS, "bins", "Lower max_bins, or use fit, which has no limit on its levels")
    return int(value)


def _min_share(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not 0 <= float(value) <= 1:
        raise InputError(f"min_share must be a number from 0 to 1, not {shown(value)}")
    return float(value)


def _special(given: Any) -> tuple[str, ...]:
    """Spell each special value as text, which takes the type of x once that is known."""
    if isinstance(given, set | frozenset):
        raise InputError("special must be a list, not a set: its order is that of the bins")
    texts = []
    for value in map(python_value, given if is_list(given) else [given]):
        if value is None or (isinstance(value, float | Decimal) and math.isnan(value)):
            raise InputError("special cannot list NULL or NaN. A missing x always has a bin of its own")
        is_plain = isinstance(value, str | int | float | Decimal)
        texts.append(level_text(value) if is_plain else constant_text(constant("special", value)))
    require_count(len(texts), MAX_SPECIAL, "special values", "Give several of them one code first")
    if MISSING in texts:
        raise InputError(f"special cannot list {shown(MISSING)}, which names the bin of a missing x. Make it NULL")
    return tuple(texts)


_PARSERS = {"max_bins": _max_bins, "min_share": _min_share, "special": _special}
