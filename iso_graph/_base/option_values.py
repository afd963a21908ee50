"""Checks the value of one option, and puts it in its canonical form."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.constants import Constant, Time, constant, parse_constant
from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.grades import level_text
from iso_graph._base.limits import MAX_QUANTILES, require_count

Rule = str | Constant | None  # text is a column's name or, if there is no such column, a constant
Steps = tuple[tuple[str, Constant], ...]  # a step for each of several x

_LOOKED_AT = 100  # values, to tell a column from a list of names


def python_value(value: Any, kind: str | None = None) -> Any:
    """Return a scalar or a sequence of NumPy, pandas, Polars or Arrow as Python's own; anything else as it is.

    `kind` is that of the option. Where it takes a dict, a pandas Series stands for one. Times keep their own types,
    which may hold nanoseconds.
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.floating):
        return float(str(value))  # a single-precision 0.1 stands for 0.1
    if isinstance(value, np.bool_ | np.integer | np.str_) and not isinstance(value, np.timedelta64):
        return value.item()
    if isinstance(value, pa.Scalar):
        return value.as_py()
    if kind in ("levels", "steps") and hasattr(value, "items"):
        return {python_value(key): python_value(item) for key, item in value.items()}
    if is_list(value) and not isinstance(value, tuple | set | frozenset) and not hasattr(value, "columns"):
        return [python_value(item) for item in value] if kind in (None, "names", "pair", "quantile") else value
    return value


def suggestion(name: str, known: Sequence[str]) -> str:
    """Return the end of a sentence about an unknown name: a full stop, then the nearest known name if one is near."""
    folded = {other.lower(): other for other in known}
    nearest = difflib.get_close_matches(name.lower(), folded, 1)
    return f". Did you mean {shown(folded[nearest[0]])}?" if nearest else "."


def choice(option: str, value: Any, choices: Sequence[str]) -> str:
    """Return `value` if it is one of `choices`, and otherwise raise InputError."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option} must be one of {listed(choices)}, not {shown(value)}")
    return value


def one_quantile(value: Any) -> float:
    return _share("quantile", value)


def _share(option: str, value: Any) -> float:
    value = python_value(value, "number")
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not 0 < float(value) < 1:
        raise InputError(f"{option} must be a number strictly between 0 and 1, not {shown(value)}")
    return float(value)


def quantile_suffix(quantile: float) -> str:
    return "_p" + format(Decimal(f"{100 * quantile:.12g}"), "f").replace(".", "_")


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def is_column(value: Any) -> bool:
    """Say whether this is an array of one dimension, or a Series, of NumPy, pandas, Polars or Arrow."""
    is_arrow = isinstance(value, pa.Array | pa.ChunkedArray)
    return is_arrow or type(value).__name__ == "Series" or getattr(value, "ndim", None) == 1


def _name(option: str, value: Any) -> str:
    if not isinstance(value, str) or (option == "output" and not value.strip()):
        raise InputError(f"{option} must be a column name, not {shown(value)}")
    return str(value)


def refuse_column_as_name(option: str, value: Any, kind: str | None) -> None:
    """Refuse a column's values, or an expression for them, where its name belongs. `kind` is that of the option.

    Text in a list or an array is taken for names. So is that in a Series, unless it repeats, as no list of names would.
    """
    form = type(value).__name__
    if kind not in ("name", "names", "rule", "steps") or option in ("output", "decreasing"):
        return
    if form == "Expr" and hasattr(value, "meta"):
        name = value.meta.output_name(raise_if_undetermined=False)
    elif is_column(value):
        name, start = getattr(value, "name", None), python_value(value[:_LOOKED_AT])
        is_text = all(isinstance(item, str) for item in start) and (form != "Series" or len(set(start)) == len(start))
        if (kind == "names" and is_text) or (kind == "steps" and _has_text_labels(value)):
            return
    else:
        return
    if isinstance(name, str) and name:
        raise InputError(f"{option} must be a column name, not the column itself. Write {option}={shown(name)}")
    raise InputError(
        f"{option} must be a column name, not its values. "
        f"Put them in the data, as in {{'{option}': values, ...}}, and write {option}='{option}'"
    )


def _has_text_labels(value: Any) -> bool:
    """Say whether this is a pandas Series that can stand for a dict of columns."""
    return hasattr(value, "keys") and all(isinstance(label, str) for label in value.keys()[:_LOOKED_AT])


def _text(option: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{option} must be text of one or more characters, not {shown(value)}")
    return str(value)


def _names(option: str, value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_name(option, name) for name in (value if is_list(value) else [value])))


def _pair(option: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, set | frozenset) or len(names := _names(option, value)) != 2:
        raise InputError(f"{option} must name two different columns, lower first, not {shown(value)}")
    return names


def _levels(option: str, value: Any) -> tuple[tuple[str, tuple[str, ...]], ...]:
    if not isinstance(value, Mapping) or not all(is_list(v) and not isinstance(v, set) for v in value.values()):
        raise InputError(f"{option} must look like {{'column': ['lowest', ..., 'highest']}}, not {shown(value)}")
    levels = tuple((_name(option, name), tuple(map(level_text, grades))) for name, grades in value.items())
    for name, grades in levels:
        if len(set(grades)) < len(grades):
            raise InputError(f"the levels of {shown(name)} list a grade twice: {listed(grades)}")
    return levels


def _quantile(option: str, value: Any) -> float | tuple[float, ...]:
    if not is_list(value):
        return one_quantile(value)
    quantiles = tuple(map(one_quantile, value))
    require_count(len(quantiles), MAX_QUANTILES, "quantiles", "Fit them in several calls")
    if not quantiles or len(set(map(quantile_suffix, quantiles))) < len(quantiles):
        raise InputError(f"{option} must list at least one value, and none twice, not [{listed(quantiles)}]")
    return quantiles


def _rule(option: str, value: Any) -> Rule:
    return str(value) if isinstance(value, str) else constant(option, value)


def is_steps(value: Any) -> bool:
    """Whether a `min_step` gives a step for each column. A `Time` is a tuple too, but is one constant."""
    return isinstance(value, tuple) and not isinstance(value, Time)


def _steps(option: str, value: Any) -> Rule | Steps:
    """Parse `min_step`: a rule like any other, or a mapping from columns of x to constants."""
    if not isinstance(value, Mapping):
        return _rule(option, value)
    steps = {
        name: parse_constant(step) if isinstance(step, str) else constant(option, step) for name, step in value.items()
    }
    if None in steps.values():
        raise InputError(f"{option} must give each column a number or a duration, not {shown(dict(value))}")
    return tuple((_name(option, name), step) for name, step in steps.items() if step is not None) or None


def _flag(option: str, value: Any) -> bool:
    if not isinstance(value, Real) or value not in (True, False):
        raise InputError(f"{option} must be true or false, not {shown(value)}")
    return bool(value)


PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "name": _name,
    "text": _text,
    "names": _names,
    "pair": _pair,
    "levels": _levels,
    "quantile": _quantile,
    "share": _share,
    "rule": _rule,
    "steps": _steps,
    "flag": _flag,
}
