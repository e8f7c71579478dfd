"""The innermost loop of a matrix product, in the processor's own vector instructions.

Its operands are 32-bit words: each a float, or four 8-bit numbers. A tile of `ROWS` × `COLUMNS` sums is worked out a
few vectors at a time, so that the sums stay in registers. The 8-bit sums are exact, and so the same on any processor.
"""

from typing import Any

from llvmlite import ir

from wfst_hybrid._base.jit import Intrinsic
from wfst_hybrid._base.kernel_cache import processor

ROWS = 6
COLUMNS = 64
# Without VNNI, x86 adds the products of two neighbouring inputs in 16 bits. So their weights may add up to no more.
PAIR_LEVELS = 128

_CACHE_LINE = 64
_PANEL_ROW = 4 * COLUMNS  # bytes
_BYTE = ir.IntType(8)
_SHORT = ir.IntType(16)
_INT = ir.IntType(32)
_FLOAT = ir.FloatType()


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in values])
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), values)


def _bytes(builder: Any, words: Any) -> Any:
    return builder.bitcast(words, ir.VectorType(_BYTE, 4 * words.type.count))


def _pick(builder: Any, vector: Any, places: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, len(places))(list(places)))


def _add_floats(builder: Any, sums: Any, inputs: Any, weights: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{sums.type.count}f32", sums.type, inputs, weights, sums)


def _add_with_vnni(builder: Any, sums: Any, inputs: Any, weights: Any) -> Any:
    return _call(builder, f"llvm.x86.avx512.vpdpbusd.{32 * sums.type.count}", sums.type, sums, inputs, weights)


def _add_with_avx(builder: Any, sums: Any, inputs: Any, weights: Any) -> Any:
    lanes = sums.type.count
    names = ("avx2.pmadd.ub.sw", "avx2.pmadd.wd") if lanes == 8 else ("avx512.pmaddubs.w.512", "avx512.pmaddw.d.512")
    shorts = ir.VectorType(_SHORT, 2 * lanes)
    pairs = _call(builder, f"llvm.x86.{names[0]}", shorts, _bytes(builder, inputs), _bytes(builder, weights))
    return builder.add(sums, _call(builder, f"llvm.x86.{names[1]}", sums.type, pairs, shorts([1] * shorts.count)))


def _add_with_sdot(builder: Any, sums: Any, inputs: Any, weights: Any) -> Any:
    operands = _bytes(builder, weights), _bytes(builder, inputs)
    return _call(builder, "llvm.aarch64.neon.sdot.v4i32.v16i8", sums.type, sums, *operands)


def _add_portably(builder: Any, sums: Any, inputs: Any, weights: Any) -> Any:
    def halves(vector: Any) -> list[Any]:
        return [_pick(builder, vector, range(first, vector.type.count, 2)) for first in (0, 1)]

    shorts = ir.VectorType(_SHORT, 4 * sums.type.count)
    products = builder.mul(*(builder.sext(_bytes(builder, each), shorts) for each in (inputs, weights)))
    pairs = builder.sext(builder.add(*halves(products)), ir.VectorType(_INT, 2 * sums.type.count))
    return builder.add(sums, builder.add(*halves(pairs)))


# For each feature of a processor, best first: the words in a vector, how many vectors of each row's sums the registers
# hold, the lowest input (x86 takes them as unsigned), and how to add a word's four products to each sum.
_INSTRUCTIONS = {
    "avx512vnni": (16, 4, 0, _add_with_vnni),
    "avx512bw": (16, 4, 0, _add_with_avx),
    "avxvnni": (8, 2, 0, _add_with_vnni),
    "avx2": (8, 2, 0, _add_with_avx),
    "dotprod": (4, 4, -128, _add_with_sdot),
    "portable": (4, 2, -128, _add_portably),
}


def _best_instructions(name: str, features: str) -> str:
    if name.startswith("apple-"):  # LLVM may list no features on a Mac
        return "dotprod"
    return next((each for each in _INSTRUCTIONS if f"+{each}" in features.split(",")), "portable")


INSTRUCTIONS = _best_instructions(*processor())
_LANES, _VECTORS, LOWEST_INPUT, _add_integers = _INSTRUCTIONS[INSTRUCTIONS]


@Intrinsic
def multiply_tile(_typing: Any, rows: Any, panel: Any, sums: Any, share: Any, shares: Any) -> Any:
    """float32 `sums`[ROWS, :COLUMNS] = `rows`[:ROWS, :depth] × `panel`[depth, COLUMNS]. Missing rows repeat the last.

    Meanwhile it fetches one `share` of the panel that follows in memory, so that `shares` tiles fetch all of it.
    """
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3))
        _emit_tile(builder, panel.dtype == types.float32, *arrays, *arguments[3:])
        return context.get_dummy_value()

    return types.void(rows, panel, sums, types.intp, types.intp), generate


def _emit_tile(builder: Any, is_float: bool, rows: Any, panel: Any, sums: Any, share: Any, shares: Any) -> None:
    from numba.core.cgutils import alloca_once_value, for_range

    word, add = (_FLOAT, _add_floats) if is_float else (_INT, _add_integers)
    vector = ir.VectorType(word, _LANES)
    floats = ir.VectorType(_FLOAT, _LANES)
    depth = builder.extract_value(panel.shape, 0)
    number = depth.type
    last = builder.sub(builder.extract_value(rows.shape, 0), number(1))
    sources = [builder.select(builder.icmp_signed("<", number(row), last), number(row), last) for row in range(ROWS)]
    pace = builder.udiv(number(_PANEL_ROW), shares)  # the bytes to fetch for each row of the panel
    ahead = builder.mul(depth, builder.add(number(_PANEL_ROW), builder.mul(share, pace)))

    def address(array: Any, row: Any, offset: Any, kind: Any) -> Any:
        offset = builder.add(builder.mul(row, builder.extract_value(array.strides, 0)), offset)
        start = builder.bitcast(array.data, _BYTE.as_pointer())
        return builder.bitcast(builder.gep(start, [offset], source_etype=_BYTE), kind.as_pointer())

    def load(array: Any, row: Any, offset: Any, kind: Any) -> Any:
        return builder.load(address(array, row, offset, kind), align=4, typ=kind)

    def fetch(step: Any, offset: Any) -> None:
        start = builder.add(ahead, builder.udiv(builder.mul(offset, pace), number(_PANEL_ROW)))
        place = address(panel, number(0), builder.add(start, builder.mul(step, pace)), _BYTE)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _INT(0), _INT(2), _INT(1))  # to read, into level 2

    vector_bytes = 4 * _LANES
    with for_range(builder, number(COLUMNS // (_LANES * _VECTORS))) as group:
        first = builder.mul(group.index, number(vector_bytes * _VECTORS))
        offsets = [builder.add(first, number(vector_bytes * place)) for place in range(_VECTORS)]
        totals = [[alloca_once_value(builder, vector(None)) for _ in offsets] for _ in sources]
        with for_range(builder, depth) as step:
            for offset in offsets[:: _CACHE_LINE // vector_bytes]:
                fetch(step.index, offset)
            weights = [load(panel, step.index, offset, vector) for offset in offsets]
            for source, row_totals in zip(sources, totals, strict=True):
                one = load(rows, source, builder.mul(step.index, number(4)), word)
                inputs = _pick(builder, builder.insert_element(vector(None), one, _INT(0)), [0] * _LANES)
                for total, each in zip(row_totals, weights, strict=True):
                    builder.store(add(builder, builder.load(total), inputs, each), total)
        for row, row_totals in enumerate(totals):
            for total, offset in zip(row_totals, offsets, strict=True):
                value = builder.load(total) if is_float else builder.sitofp(builder.load(total), floats)
                builder.store(value, address(sums, number(row), offset, floats), align=4)
