"""The machine code of kernels: naming it by its content, having it compiled, storing it and loading it."""

import hashlib
import logging
import os
import subprocess
import sys
import threading
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
from llvmlite import binding

from wfst_hybrid._base import jit
from wfst_hybrid._base.errors import WfstHybridError, warn_once
from wfst_hybrid._base.jit import Intrinsic, Kernel
from wfst_hybrid._base.resources import cache_folder

logger = logging.getLogger(__name__)

_COMPILER = Path(__file__).with_name("kernel_compiler.py")
_MAX_HELPERS = 4  # each takes a second to start, and 200 MB
_CHECKSUM_BYTES = 4

_lock = threading.RLock()
_fresh: dict[Kernel, bytes] = {}  # compiled by this process, which the cache may have refused
_addresses: dict[str, int] = {}


@cache
def processor() -> tuple[str, str]:
    """The name and the features of the processor to compile for: the host, unless Numba's variables name another."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name else None)
    if features is None:
        features = ""
        with suppress(RuntimeError):  # LLVM can't tell on every platform.
            features = binding.get_host_cpu_features().flatten()
    return name or binding.get_host_cpu_name(), features


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(name, features, opt=3, jit=True)


def kernel_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder() / "kernels")


@cache
def symbol_of(kernel: Kernel) -> str:
    """A name that changes with all that the kernel's machine code depends on."""
    parts = [_toolchain(), kernel.parameters, kernel.results, kernel.returns_tuple, kernel.reorders_sums]
    parts += _contents(kernel.function, set())
    return f"{kernel.function.__name__.strip('_')}_{hashlib.sha256(repr(parts).encode()).hexdigest()[:24]}"


def address_of(kernel: Kernel) -> int:
    """Where to call a kernel. If it is missing, the others imported are compiled with it, to use every core."""
    with _lock:
        symbol = symbol_of(kernel)
        if symbol not in _addresses:
            code = _fresh.get(kernel) or _stored(kernel)
            if code is None:
                prepare([kernel, *(each for each in jit.KERNELS if each is not kernel and not each.is_seldom_called)])
                code = _fresh.get(kernel) or _stored(kernel)
            engine = _engine()
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _addresses[symbol] = engine.get_function_address(symbol)
        return _addresses[symbol]


def prepare(kernels: Sequence[Kernel]) -> bool:
    """Compile those that are missing. Return whether the cache now holds them all."""
    with _lock:
        missing = [each for each in kernels if each not in _fresh and not _stored(each)]
        if missing:
            _announce_compiling()
            _compile(missing)
            _store(missing)
        return all(map(_stored, kernels))


def globals_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The module's values that a function may use."""
    names = (name for code in _nested(function.__code__) for name in code.co_names)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _contents(value: Any, seen: set[FunctionType]) -> Iterator[Any]:
    """A function's instructions and constants, and those of all that it uses. Its place and its comments are not."""
    if isinstance(value, Kernel | Intrinsic):
        value = value.function if isinstance(value, Kernel) else value.define
    if not isinstance(value, FunctionType):
        yield value.__name__ if isinstance(value, ModuleType) else value
    elif value not in seen:
        seen.add(value)
        for code in _nested(value.__code__):
            yield code.co_code, code.co_names, [each for each in code.co_consts if not isinstance(each, CodeType)]
        for used in globals_of(value).values():
            yield from _contents(used, seen)


@cache
def _toolchain() -> tuple[Any, ...]:
    """Numba's version is left out, since the code needs nothing of it once it is compiled."""
    compiler = zlib.crc32(_COMPILER.read_bytes())
    return compiler, llvmlite.__version__, sys.implementation.cache_tag, binding.get_process_triple(), processor()


@cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def _path(kernel: Kernel) -> Path:
    return kernel_folder() / f"{symbol_of(kernel)}.kernel"


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(_CHECKSUM_BYTES, "little")


def _stored(kernel: Kernel) -> bytes | None:
    """None if it is absent or damaged."""
    try:
        data = _path(kernel).read_bytes()
    except OSError:
        return None
    code = data[_CHECKSUM_BYTES:]
    return code if code and data[:_CHECKSUM_BYTES] == _checksum(code) else None


def _store(kernels: Sequence[Kernel]) -> None:
    from wfst_hybrid._base.files import replacing

    try:
        for kernel in kernels:
            with replacing(_path(kernel)) as temporary:
                temporary.write_bytes(_checksum(_fresh[kernel]) + _fresh[kernel])
    except WfstHybridError as error:
        cause = getattr(error.__cause__, "strerror", None) or error
        variable = "NUMBA_CACHE_DIR" if os.environ.get("NUMBA_CACHE_DIR") else "WFST_HYBRID_CACHE"
        warn_once(
            f"every run will compile its kernels again, since {kernel_folder()} has none for this version and "
            f"processor, and cannot be written ({cause}). Set {variable} to a folder that can be, or run "
            "`wfst-hybrid models download` while it can"
        )


@cache
def _announce_compiling() -> None:
    logger.info("compiling kernels for this machine")


def _compile(kernels: Sequence[Kernel]) -> None:
    """Compile in helper processes, since Numba uses one core. What they don't deliver is compiled in this one."""
    from wfst_hybrid._base.parallel import available_cores

    modules: dict[str, list[Kernel]] = {}  # A module's kernels share steps, which one helper compiles only once.
    for kernel in kernels:
        modules.setdefault(kernel.function.__module__, []).append(kernel)
    waiting = deque(sorted(modules.values(), key=_size, reverse=True))
    can_start_python = Path(sys.executable or "").name.lower().startswith("python")  # An embedding program is none.
    count = min(available_cores(), len(waiting), _MAX_HELPERS) if can_start_python else 0
    helpers = [threading.Thread(target=_direct_helper, args=[waiting], daemon=True) for _ in range(count)]
    for helper in helpers:
        helper.start()
    for helper in helpers:
        helper.join()
    for kernel in kernels:
        if kernel not in _fresh:
            from wfst_hybrid._base.kernel_compiler import machine_code

            _fresh[kernel] = machine_code(kernel)


def _size(kernels: Sequence[Kernel]) -> int:
    return sum(len(repr(list(_contents(kernel, set())))) for kernel in kernels)


def _direct_helper(waiting: deque[list[Kernel]]) -> None:
    """Hand one process a kernel at a time, until none is left. It answers each with its symbol and code."""
    # Numba would optimise a function anew for each caller above it. The compiler does that once, at the end.
    environment = os.environ | {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-m", f"{__package__}.{_COMPILER.stem}"]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with suppress(OSError, ValueError), subprocess.Popen(command, env=environment, **pipes) as helper:
        assert helper.stdin and helper.stdout
        for kernel in _taken(waiting):
            helper.stdin.write(f"{kernel.name}\n".encode())
            helper.stdin.flush()
            symbol, code, _end = helper.stdout.readline().decode().split(" ")
            if symbol == symbol_of(kernel):  # Else the source has changed since this process read it.
                _fresh[kernel] = bytes.fromhex(code)


def _taken(waiting: deque[list[Kernel]]) -> Iterator[Kernel]:
    with suppress(IndexError):
        while True:
            yield from waiting.popleft()
