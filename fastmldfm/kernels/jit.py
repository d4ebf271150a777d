"""The JIT options of every kernel, and the arrays that kernels expect."""

import ctypes
import hashlib
import math
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from fastmldfm.kernels import private

Array: TypeAlias = NDArray[Any]
# A ``prange`` index is unsigned; drivers cast it, so that workers compile for one type only.
Index: TypeAlias = int | np.intp
Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 8


class JitDisabledError(ValueError):
    """A kernel was called while Numba is told not to compile."""


def _refuse(*_: Any) -> None:
    raise JitDisabledError(
        "NUMBA_DISABLE_JIT is set, and fastmldfm's kernels use vector instructions that run only "
        "when compiled. Unset it, or set it to 0."
    )


def _jit(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    known = private.known_options({"no_cfunc_wrapper": True, **options})
    dispatcher = numba.njit(error_model="numpy", **known)(function)
    private.guard(dispatcher)
    return cast(Function, dispatcher)


@cache
def _sources(module: str) -> dict[str, bytes]:
    """The text of a file of kernels, and of every such file that it imports."""
    path = Path(__file__).with_name(f"{module.rpartition('.')[2]}.py")
    found = {module: path.read_bytes() if path.is_file() else b""}
    for name in re.findall(rb"^from (fastmldfm\.kernels\.\w+) import", found[module], re.MULTILINE):
        found |= _sources(name.decode())
    return found


def _fingerprint(module: str) -> str:
    """Numba's cache misses edits to a callee in another file, and to the options below."""
    return hashlib.sha256(b"".join(_sources(module).values())).hexdigest()[:8]


def _compile(function: Function, **options: bool) -> Function:
    function.__qualname__ += f"_{_fingerprint(str(function.__module__))}"
    try:
        return _jit(function, cache=True, nogil=True, **options)
    except (RuntimeError, OSError):  # No writable cache folder.
        return _jit(function, nogil=True, **options)


def kernel(function: Function) -> Function:
    """Compile a serial kernel that allocates nothing.

    Without Numba's runtime an allocation is a compile error, and a view costs no atomic
    reference count, which threads would otherwise contend for.
    """
    return _compile(function, _nrt=False)


def helper(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _jit(function, no_cpython_wrapper=True, _nrt=False)


def stage(function: Function) -> Function:
    """A large helper with one caller, into which it is copied before it is compiled.

    A helper is optimised again in each function above it, and takes its tuples by value.
    """
    return _jit(function, no_cpython_wrapper=True, _nrt=False, inline="always")


def parallel(function: Function) -> Function:
    """Compile a thin ``prange`` driver."""
    return _compile(function, parallel=True)


def padded(length: int) -> int:
    """Round a row length up to whole vectors."""
    return -(-length // LANES) * LANES


def aligned_zeros(*shape: int) -> Array:
    """Float64 zeros that start on a cache line, so that no vector load straddles two."""
    return _aligned(np.zeros, shape)


def pad(rows: Array) -> Array:
    """Copy an array into an aligned one whose last axis is whole vectors, ending in zeros."""
    out = _aligned(np.empty, (*rows.shape[:-1], padded(rows.shape[-1])))
    out[..., : rows.shape[-1]], out[..., rows.shape[-1] :] = rows, 0.0
    return out


def _aligned(allocate: Callable[[int], Array], shape: tuple[int, ...]) -> Array:
    size = math.prod(shape)
    buffer = allocate(size + LANES)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) // 8 % LANES
    return buffer[skip : skip + size].reshape(shape)


def on_first_compile(announce: Callable[[], None]) -> None:
    """Call ``announce`` once, when a kernel has to be compiled instead of loaded."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
