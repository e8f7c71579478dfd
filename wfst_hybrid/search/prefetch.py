"""The processor's prefetch instruction, for kernels."""

from typing import Any

from wfst_hybrid._base.jit import Intrinsic

_READ, _KEEP_IN_ALL_CACHES, _DATA = 0, 3, 1


@Intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch `array[index]` of a contiguous array. It is only a hint, so any index is safe."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        hints = [cgutils.int32_t(hint) for hint in (_READ, _KEEP_IN_ALL_CACHES, _DATA)]
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), *hints])
        return context.get_dummy_value()

    return types.void(array, index), generate
