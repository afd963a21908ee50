"""Single machine instructions for kernels. These reach into numba; `plain_intrinsics.py` has stand-ins."""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function, int32_t, voidptr_t
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

leading_zeros: Callable[[int], int] = cast(Any, numbers.leading_zeros)
trailing_zeros: Callable[[int], int] = cast(Any, numbers.trailing_zeros)


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Emit LLVM's prefetch instruction for array[index]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        operands = [builder.bitcast(address, voidptr_t), *map(int32_t, (0, 3, 1))]  # read, keep, data
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands)

    return numba.void(array, index), emit


prefetch: Callable[[Any, int], None] = cast(Any, _prefetch)  # start to load array[index]; any index is safe
