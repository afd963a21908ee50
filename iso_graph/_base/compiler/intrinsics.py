"""Single machine instructions for the functions of `words.py`, by name. These reach into numba's internals."""

from typing import Any

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function, int32_t, voidptr_t
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

_leading_zeros: Any = numbers.leading_zeros
_trailing_zeros: Any = numbers.trailing_zeros


@intrinsic
def _emit_prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Emit LLVM's prefetch instruction for array[index]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        operands = [builder.bitcast(address, voidptr_t), *map(int32_t, (0, 3, 1))]  # read, keep, data
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands)

    return numba.void(array, index), emit


_prefetch: Any = _emit_prefetch

INSTRUCTIONS: dict[str, Any] = {
    "shifted": lambda word, count: word << count,
    "leading_zeros": lambda word: _leading_zeros(word),
    "trailing_zeros": lambda word: _trailing_zeros(word),
    "prefetch": lambda array, index: _prefetch(array, index),
}
