"""What `intrinsics.py` gives, more slowly, through numba's public API alone. Words have 64 bits."""

from typing import Any

import numpy as np
from numba.extending import register_jitable


@register_jitable
def leading_zeros(word: Any) -> int:
    rest, count = np.uint64(word), 64
    for bits in (32, 16, 8, 4, 2, 1):
        if rest >> np.uint64(bits):
            rest, count = rest >> np.uint64(bits), count - bits
    return count - 1 if rest else count


@register_jitable
def trailing_zeros(word: int) -> int:
    bits = np.uint64(word)
    return 64 - leading_zeros(~bits & (bits - np.uint64(1)))


@register_jitable
def prefetch(array: Any, index: int) -> None:
    """Do nothing. A prefetch is only a hint, so leaving it out changes no result."""
