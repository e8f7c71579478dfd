"""From a kernel to an object file that needs only the C library. Nothing else imports Numba.

Run as a program, it compiles the kernels that its standard input names.
"""

import ctypes
import gc
import importlib
import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from wfst_hybrid._base.jit import Array, Intrinsic, Kernel, Parameter
from wfst_hybrid._base.kernel_cache import globals_of, symbol_of, target_machine

# An array is passed as its Python object, which NumPy's C interface lays out as a header, `data`, `nd`, `dimensions`.
_DATA = object.__basicsize__ // ctypes.sizeof(ctypes.c_void_p)
_DIMENSIONS = _DATA + 2
_C_TYPES = {
    int: types.int64,
    float: types.float64,
    bool: types.int64,
    Array: types.CPointer(types.CPointer(types.intp)),
}

_ENTRY = """
def entry(results, {names}):
    arguments = assemble(({names}))
    try:
        returned = kernel(*arguments)
    except Exception:
        return 1
    {places} = returned
    return 0
"""
# Numba's own functions count references to arrays that it made, and report exceptions. A kernel reaches neither.
_REFERENCE_COUNT = re.compile(r"^ *(tail )?call void @NRT_(in|de)cref\(.*$", re.MULTILINE)
_RUNTIME_FUNCTION = re.compile(r"^declare (.* @(?:NRT_|numba_|_?Py)\w+\(.*\)).*$", re.MULTILINE)
_RUNTIME_VALUE = re.compile(r"^(@_?Py\w+) = external .*global (\w+).*$", re.MULTILINE)
_ALLOCATION = re.compile(r"call .*@(NRT_MemInfo_(alloc|new)|numba_(dict|list)_)")

_dispatchers: dict[tuple[Callable[..., Any], bool], Any] = {}


def machine_code(kernel: Kernel) -> bytes:
    """An object file with the function `symbol_of(kernel)`.

    That takes a place for the results as doubles, then the leaves of the parameters. It returns 1 after an exception.
    """
    entry = _entry(kernel)
    text = entry.inspect_llvm()
    if _ALLOCATION.search(text):
        raise TypeError(f"the kernel {kernel.name} makes an array, a list or a dictionary")
    text = _REFERENCE_COUNT.sub("", text)
    text = _RUNTIME_FUNCTION.sub(r"define \1 { unreachable }", text)
    text = _RUNTIME_VALUE.sub(r"\1 = global \2 zeroinitializer", text)
    module = binding.parse_assembly(text)
    for value in (*module.functions, *module.global_variables):
        if value.name == entry.native_name:
            value.name = symbol_of(kernel)
        elif not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"
    machine = target_machine()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def _entry(kernel: Kernel) -> Any:
    """The kernel as a C function."""
    kinds = [_C_TYPES[leaf.kind] for each in kernel.parameters for leaf in each.leaves()]
    names = "".join(f"value{number}, " for number in range(len(kinds)))
    places = ", ".join(f"results[{place}]" for place in range(len(kernel.results)))
    namespace: dict[str, Any] = {
        "kernel": _for_numba(kernel, kernel.reorders_sums),
        "assemble": _assembler(kernel.parameters),
    }
    exec(_ENTRY.format(names=names, places=places or "_"), namespace)
    return numba.cfunc(types.int32(types.CPointer(types.float64), *kinds))(namespace["entry"])


def _assembler(parameters: Sequence[Parameter]) -> Any:
    """An intrinsic from the C function's arguments to the kernel's. In Python, it would take long to compile."""
    whole = Parameter("arguments", tuple, fields=tuple(parameters))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        leaves = iter(cgutils.unpack_tuple(builder, arguments[0]))

        def assembled(parameter: Parameter) -> Any:
            kind = _numba_type(parameter)
            if parameter.fields:
                return context.make_tuple(builder, kind, [assembled(field) for field in parameter.fields])
            if parameter.kind is Array:
                return _array(context, builder, kind, next(leaves))
            return context.cast(builder, next(leaves), _C_TYPES[parameter.kind], kind)

        return assembled(whole)

    return intrinsic(lambda _typing, leaves: (_numba_type(whole)(leaves), generate))


def _numba_type(parameter: Parameter) -> Any:
    if parameter.kind is Array:
        return types.Array(numba.from_dtype(parameter.dtype), parameter.dimensions, "C")
    if parameter.fields:
        fields = [_numba_type(field) for field in parameter.fields]
        return types.Tuple(fields) if parameter.kind is tuple else types.BaseTuple.from_types(fields, parameter.kind)
    return types.boolean if parameter.kind is bool else _C_TYPES[parameter.kind]


def _array(context: Any, builder: Any, kind: Any, python_object: Any) -> Any:
    """A view of a NumPy array, which has no owner whose references could be counted."""

    def word(pointer: Any, place: int) -> Any:
        return builder.load(cgutils.gep_inbounds(builder, pointer, place))

    array = cgutils.create_struct_proxy(kind)(context, builder)
    dimensions = word(python_object, _DIMENSIONS)
    sizes = [word(dimensions, axis) for axis in range(kind.ndim)]
    itemsize = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = list(accumulate(sizes[:0:-1], builder.mul, initial=itemsize))[::-1]
    array.data = builder.bitcast(word(python_object, _DATA), array.data.type)
    array.shape = cgutils.pack_array(builder, sizes)
    array.strides = cgutils.pack_array(builder, strides)
    array.itemsize = itemsize
    array.nitems = reduce(builder.mul, sizes)
    return array._getvalue()


def _for_numba(value: Any, reorders_sums: bool) -> Any:
    """What Numba should see for a global: for a function, a compiled copy whose own globals are treated alike."""
    if isinstance(value, Intrinsic):
        return intrinsic(value.define)
    function = value.function if isinstance(value, Kernel) else value
    if not isinstance(function, FunctionType):
        return value
    if (function, reorders_sums) not in _dispatchers:
        namespace: dict[str, Any] = {"__name__": function.__module__}
        fastmath = {"reassoc", "contract", "nsz"} if reorders_sums else False
        compile_ = numba.njit(  # type: ignore[call-overload]
            fastmath=fastmath, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
        )
        _dispatchers[function, reorders_sums] = compile_(FunctionType(function.__code__, namespace))
        namespace.update({name: _for_numba(used, reorders_sums) for name, used in globals_of(function).items()})
    return _dispatchers[function, reorders_sums]


def _answer_requests() -> None:
    gc.disable()  # Little of what Numba makes ever dies.
    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]  # Numba would import it for nothing.
    for line in sys.stdin:
        module, _, name = line.strip().rpartition(".")
        kernel = getattr(importlib.import_module(module), name)
        print(symbol_of(kernel), machine_code(kernel).hex(), "end", flush=True)
    os._exit(0)  # without freeing all that


if __name__ == "__main__":
    _answer_requests()
