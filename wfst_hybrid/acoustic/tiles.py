"""A small block of an integer matrix product, kept in vector registers, for Numba.

It is plain LLVM vector code, so it runs anywhere. On x86 it becomes the instruction that multiplies pairs of 16-bit
numbers and adds them up, which does twice the work of a float one.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic


def _target_features(settings: Any) -> str:
    """The processor features that Numba compiles for. It files cached kernels under them, so a tile's width may
    depend on nothing else. With NUMBA_CPU_NAME=generic they are an empty string, whatever the host has.
    """
    if settings.CPU_FEATURES is not None:
        return settings.CPU_FEATURES
    try:
        return binding.get_host_cpu_features().flatten() if settings.ENABLE_AVX else ""
    except RuntimeError:  # LLVM can't tell on every platform.
        return ""


ROWS = 8
# One register's worth, so that a tile's sums all stay in registers.
COLUMNS = 16 if "+avx512bw" in _target_features(config) else 8

_BYTE = ir.IntType(8)
_SHORT = ir.IntType(16)
_INT = ir.IntType(32)


def _multiply_tile(_typing: Any, rows: Any, panel: Any, sums: Any) -> Any:
    """int32 `sums`[ROWS, COLUMNS] = int16 `rows`[ROWS, 2 × pairs] × int8 `panel`[pairs, COLUMNS, 2]. All contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, result = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        pairs = builder.extract_value(right.shape, 0)
        lanes = ir.VectorType(_INT, COLUMNS)

        def item(array: Any, kind: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [index], source_etype=kind)

        def pick(vector: Any, places: Any) -> Any:
            return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, len(places))(list(places)))

        totals = [cgutils.alloca_once_value(builder, lanes(None)) for _ in range(ROWS)]
        with cgutils.for_range(builder, pairs) as loop:
            wide = ir.VectorType(_INT, 2 * COLUMNS)
            packed = ir.VectorType(_BYTE, 2 * COLUMNS)
            weights = builder.sext(builder.load(item(right, packed, loop.index), align=1, typ=packed), wide)
            for row, total in enumerate(totals):
                place = builder.add(loop.index, builder.mul(pairs, pairs.type(row)))
                pair = builder.load(item(left, _INT, place), align=2, typ=_INT)
                repeated = pick(builder.insert_element(lanes(None), pair, _INT(0)), [0] * COLUMNS)
                inputs = builder.sext(builder.bitcast(repeated, ir.VectorType(_SHORT, 2 * COLUMNS)), wide)
                products = builder.mul(weights, inputs)
                both = builder.add(*(pick(products, range(first, 2 * COLUMNS, 2)) for first in (0, 1)))
                builder.store(builder.add(builder.load(total), both), total)
        for row, total in enumerate(totals):
            builder.store(builder.load(total), item(result, lanes, pairs.type(row)), align=4)
        return context.get_dummy_value()

    return types.void(rows, panel, sums), generate


multiply_tile: Any = intrinsic(_multiply_tile)
