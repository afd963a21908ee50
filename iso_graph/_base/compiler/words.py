"""Operations on words, which are signed integers of 64 bits, and a hint to the processor.

These are the forms for plain Python, whose integers have no width. Compiled kernels get the single machine
instructions of `intrinsics.py`, or else these same functions if numba lacks what those need.
"""

from typing import Any


def shifted(word: int, count: int) -> int:
    """Return `word << count`, less the bits that leave the word. Use it wherever a bit can reach the sign."""
    kept = (word & ~(-1 << (63 - count))) << count
    return kept | -(word >> (63 - count) & 1) << 63


def leading_zeros(word: int) -> int:
    if word < 0:
        return 0
    count = 64
    for bits in (32, 16, 8, 4, 2, 1):
        if word >> bits:
            word, count = word >> bits, count - bits
    return count - word


def trailing_zeros(word: int) -> int:
    if word == 0:
        return 64
    count = 0
    while not word >> count & 1:
        count += 1
    return count


def prefetch(array: Any, index: int) -> None:
    """Start to load array[index]; any index is safe. It is only a hint, so doing nothing changes no result."""
