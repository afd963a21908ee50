"""The text by which a value is matched to a grade of `levels`."""

import json
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import pyarrow as pa


def level_text(value: Any) -> str:
    """Return the text by which a grade is matched, so that 1, 1.0 and '1' are one grade."""
    if isinstance(value, float | Decimal) and value == value and abs(float(value)) < 1e15:
        return str(int(value)) if value == int(value) else str(float(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def grade_texts(values: pa.Array, kind: pa.DataType, levels: Sequence[str] = ()) -> list[str | None]:
    """Return the text by which each value of a column of type `kind` is matched to a grade; None if it is missing.

    A range, as pd.cut makes, is spelled as pandas prints it: '(0, 4]'. Models and certificates of release 0.1.0 list
    ranges as "{'left': 0, 'right': 4}", so that spelling is used if `levels` has it.
    """
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    items = [None if value != value else value for value in values.to_pylist()]
    if getattr(kind, "extension_name", "") == "pandas.interval" and not any(g.startswith("{'left'") for g in levels):
        closed = json.loads(kind.__arrow_ext_serialize__())["closed"]
        opening, closing = "[" if closed in ("left", "both") else "(", "]" if closed in ("right", "both") else ")"
        return [ends and f"{opening}{ends['left']}, {ends['right']}{closing}" for ends in items]
    return [None if value is None else level_text(value) for value in items]
