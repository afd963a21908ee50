"""Warns about what a fit or a prediction leaves out, or keeps apart although it looks the same."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import Array
from iso_graph._base.arrow import Column, is_text, plain, whole
from iso_graph._base.errors import counted, listed, shown, warn
from iso_graph._base.options import Options
from iso_graph._base.types import family_of


def report_unplaced(count: int, options: Options) -> None:
    """Warn that `count` rows have no x or id and are left out, if any are."""
    if count:
        warn(
            f"{counted(count, 'row')} with a missing value in {listed(options.x or [options.node])} "
            f"{'has' if count == 1 else 'have'} no place in the order, and {'is' if count == 1 else 'are'} left out"
        )


def outcomes_in(y: Array) -> set[object]:
    """Return {'other'} if any observation is neither 0 nor 1, and otherwise the set of those that occur.

    The sets of several batches can be united, and then passed to `report_outcomes`.
    """
    for part in (y[:64], y):
        if ((part != 0) & (part != 1) & (part == part)).any():
            return {"other"}
    return {value for value in (0, 1) if (y == value).any()}


def report_outcomes(outcomes: set[object], options: Options) -> None:
    """Warn if y holds just 0 and 1 and the user chose no loss, since the default gives a median and not a rate."""
    if outcomes == {0, 1} and options.loss is None:
        warn(
            f"the y column {shown(options.y)} holds only 0 and 1, whose median is no rate. For a rate or a probability "
            "give loss='squared' (--loss squared); to keep the median, loss='absolute'"
        )


def appearance(values: Column) -> Column:
    """Strip text of what the eye passes over: case, accents, Unicode form, extra spaces and a whole number's '.0'."""
    if not pc.all(pc.string_is_ascii(values)).as_py():
        values = pc.replace_substring_regex(pc.utf8_normalize(values, "NFKD"), r"[\x{300}-\x{36F}\p{Cf}]", "")
    values = pc.utf8_lower(pc.utf8_trim_whitespace(values))
    if pc.any(pc.match_substring(values, "  ")).as_py():
        values = pc.replace_substring_regex(values, " +", " ")
    if pc.any(pc.ends_with(values, ".0")).as_py():
        values = pc.replace_substring_regex(values, r"^(-?[0-9]+)\.0$", r"\1")
    return values


def may_look_alike(kind: pa.DataType) -> bool:
    return family_of(kind).name == "text"


def check_lookalikes(column: Column, subject: str) -> None:
    """Warn if two different values of a column look the same."""
    if not may_look_alike(column.type) or not is_text((values := plain(column)).type):
        return
    looks = appearance(values)
    if looks.equals(values):
        return
    values = pc.unique(values).drop_null()
    looks = whole(appearance(values))
    tally = pc.value_counts(looks)
    shared = tally.field("values").filter(pc.greater(tally.field("counts"), 1))
    if len(shared):
        count = pc.sum(pc.is_in(looks, shared)).as_py()
        report_lookalikes(subject, count, values.filter(pc.equal(looks, shared[0])).to_pylist())


def report_lookalikes(subject: str, count: int, example: Sequence[str]) -> None:
    """Warn that `count` values look like others. `example` holds some that look the same."""
    spelled = (
        listed(example) if len(set(map(pc.utf8_normalize, example, ["NFC"] * len(example)))) > 1 else ascii(example)
    )
    warn(
        f"{subject} has {counted(count, 'value')} that differ only in case, accents, spaces, Unicode form or a "
        f"trailing '.0', such as {spelled}. They are kept apart; spell them alike if they are one"
    )


def group_subject(name: str) -> str:
    """Name a group column for a message."""
    return f"the group column {shown(name)}"
