"""A set of small integers that finds the greatest member up to a bound in a few steps."""

import numpy as np

from iso_graph._base.arrays import NONE, Integers
from iso_graph._base.compiler.jit import inlined, leading_zeros, shifted

Bitset = Integers  # (_LEVELS, words): a bit of level k + 1 is set when that word of level k is not 0
_LEVELS = 6


def empty(size: int) -> Bitset:
    """Allocate a set for members from 0 to `size`. It must be cleared before use."""
    return np.empty((_LEVELS, size // 64 + 1), np.int64)


@inlined
def clear(bits: Bitset, size: int) -> None:
    """Empty the set, as far as is needed for members from 0 to `size`."""
    for level in range(_LEVELS):
        size >>= 6
        for word in range(size + 1):
            bits[level, word] = 0


@inlined
def add(bits: Bitset, member: int) -> None:
    for level in range(_LEVELS):
        before = bits[level, member >> 6]
        bits[level, member >> 6] = before | shifted(1, member & 63)
        if before:
            return
        member >>= 6


@inlined
def remove(bits: Bitset, member: int) -> None:
    for level in range(_LEVELS):
        bits[level, member >> 6] &= ~shifted(1, member & 63)
        if bits[level, member >> 6]:
            return
        member >>= 6


@inlined
def previous(bits: Bitset, bound: int) -> int:
    """Return the greatest member that is at most `bound`, or NONE."""
    level = 0
    while True:
        word = shifted(bits[level, bound >> 6], 63 - (bound & 63))
        if word:
            break
        bound, level = (bound >> 6) - 1, level + 1
        if bound < 0:
            return NONE
    member = bound - leading_zeros(word)
    for lower in range(level - 1, -1, -1):
        member = 64 * member + 63 - leading_zeros(bits[lower, member])
    return member
