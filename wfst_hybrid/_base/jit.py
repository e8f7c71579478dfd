"""Kernels: Python functions that run as machine code, free of the interpreter's lock.

Numba compiles a kernel once, and later runs load its code without importing Numba, which would be half of a short
run. So a kernel does without Numba's run-time library, as if it were a C function:

- Its annotations are its types: `int`, `float`, `bool`, contiguous arrays such as `Annotated[Array, np.int32, 2]`,
  and named tuples of those. Each call is checked against them. Indices are not checked.
- It makes no array, list or dictionary. The caller passes the arrays that it fills or works in.
- It returns nothing, a number, or a tuple of numbers.

The plain functions that a kernel calls are compiled with it, and need no mark.
"""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, get_args, get_origin

import numpy as np

Array = np.ndarray
Bytes = Annotated[Array, np.uint8, 1]
Ints = Annotated[Array, np.int32, 1]
Longs = Annotated[Array, np.int64, 1]
Floats = Annotated[Array, np.float32, 1]
Doubles = Annotated[Array, np.float64, 1]
IntRows = Annotated[Array, np.int32, 2]
LongRows = Annotated[Array, np.int64, 2]
FloatRows = Annotated[Array, np.float32, 2]
DoubleRows = Annotated[Array, np.float64, 2]

_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_int64}

KERNELS: list["Kernel"] = []  # all that have been imported


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Any  # int, float, bool, Array or a named tuple
    dtype: Any = None  # of an array
    dimensions: int = 0
    fields: tuple["Parameter", ...] = ()  # of a named tuple

    @classmethod
    def annotated(cls, name: str, annotation: Any) -> "Parameter":
        if get_origin(annotation) is Annotated:
            _, dtype, dimensions = get_args(annotation)
            return cls(name, Array, np.dtype(dtype), dimensions)
        if annotation in _C_TYPES:
            return cls(name, annotation)
        if hasattr(annotation, "_fields"):
            return cls(
                name, annotation, fields=tuple(cls.annotated(*each) for each in annotation.__annotations__.items())
            )
        raise TypeError(f"a kernel cannot take {name}: {annotation}")

    def leaves(self) -> list["Parameter"]:
        return [leaf for field in self.fields for leaf in field.leaves()] if self.fields else [self]


class Kernel:
    """Calls a function's machine code, which is loaded or compiled at the first call."""

    def __init__(self, function: Callable[..., Any], reorders_sums: bool) -> None:
        self.function = function
        self.reorders_sums = reorders_sums
        self.is_seldom_called = False
        self.__doc__ = function.__doc__
        returned = function.__annotations__["return"]
        self.returns_tuple = get_origin(returned) is tuple
        self.results = get_args(returned) if self.returns_tuple else () if returned is None else (returned,)
        KERNELS.append(self)

    @property
    def name(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__}"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter.annotated(*each) for each in self.function.__annotations__.items() if each[0] != "return"
        )

    def __call__(self, *arguments: Any) -> Any:
        results = (ctypes.c_double * len(self.results))()
        if self._entry(results, *self._flattened(self.parameters, arguments)):
            raise RuntimeError(f"the kernel {self.name} failed")
        if self.returns_tuple:
            return tuple(kind(value) for kind, value in zip(self.results, results, strict=True))
        return self.results[0](results[0]) if self.results else None

    @cached_property
    def _entry(self) -> Callable[..., int]:
        from wfst_hybrid._base.kernel_cache import address_of

        kinds: list[Any] = [
            _C_TYPES.get(leaf.kind, ctypes.py_object) for each in self.parameters for leaf in each.leaves()
        ]
        return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, *kinds)(address_of(self))

    def _flattened(self, parameters: Sequence[Parameter], arguments: Sequence[Any]) -> list[Any]:
        """The arrays and numbers in order. Machine code would misread an array of another type, so that is refused."""
        values = []
        for parameter, value in zip(parameters, arguments, strict=True):
            if parameter.fields:
                values += self._flattened(parameter.fields, value)
            elif parameter.kind is not Array:
                values.append(parameter.kind(value))
            elif (
                isinstance(value, Array)
                and (value.dtype, value.ndim) == (parameter.dtype, parameter.dimensions)
                and value.flags.c_contiguous
            ):
                values.append(value)
            else:
                wanted = f"a contiguous {parameter.dimensions}-dimensional array of {parameter.dtype}"
                raise TypeError(f"{self.name} takes {parameter.name} as {wanted}")
        return values


def compiled(function: Callable[..., Any]) -> Kernel:
    """Make a kernel."""
    return Kernel(function, reorders_sums=False)


def vectorised(function: Callable[..., Any]) -> Kernel:
    """Make a kernel whose sums may be added up in any order."""
    return Kernel(function, reorders_sums=True)


def seldom(kernel: Kernel) -> Kernel:
    """Mark a kernel that most runs never call, so that it isn't compiled along with the others."""
    kernel.is_seldom_called = True
    return kernel


@dataclass(frozen=True)
class Intrinsic:
    """An operation for kernels that is written in LLVM's code. `define` is as for `numba.extending.intrinsic`."""

    define: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError("only a kernel can call an intrinsic")
