"""The exceptions and the warning that the package raises."""

import os
import sys
import warnings
from collections.abc import Sequence


class IsoGraphError(Exception):
    """The base of every error that iso-graph raises on purpose."""

    __module__ = "iso_graph"


class InputError(IsoGraphError, ValueError):
    """The data or the options break a rule. The message says which, and where."""

    __module__ = "iso_graph"


class VerificationError(IsoGraphError):
    """A fit and its dual do not prove each other optimal."""

    __module__ = "iso_graph"


class IsoGraphWarning(UserWarning):
    """The fit went ahead, but the input may not be what was meant."""

    __module__ = "iso_graph"


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, IsoGraphWarning, stacklevel=level)


def counted(number: int, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: object) -> str:
    """A user's value for a message: text in quotes, nothing very long, no control characters."""
    text = "NULL" if value is None else repr(value) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def listed(values: Sequence[object], most: int = 8) -> str:
    return ", ".join(map(shown, values[:most])) + (", ..." if len(values) > most else "")
