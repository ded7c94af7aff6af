"""A hint to the processor, for kernels that wait on scattered memory."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

READ, KEEP_CLOSE, DATA = 0, 3, 1  # the arguments of LLVM's own


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Begin to load array[index] of a flat array. It changes no result, and any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (READ, KEEP_CLOSE, DATA))])

    return types.void(array, types.int64), generate


prefetch: Callable[[Any, Any], None] = cast(Any, intrinsic(_prefetch))
