"""How kernels are compiled and cached on disk."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from ..maths import codes
from ..progress import notice

_SOURCES = [*sorted(Path(__file__).parent.rglob("*.py")), Path(codes.__file__)]
SOURCE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]

# Fused multiply-adds only: no reassociation, and NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@functools.cache
def _can_cache() -> bool:
    """Whether numba finds a folder that it can write to."""
    try:
        numba.njit(cache=True)(versioned)
    except RuntimeError:
        return False
    return True


@functools.cache
def announce() -> None:
    """Explains, once, the one long silence that a new installation has."""
    if _can_cache():
        notice("Compiling the likelihood. This takes some seconds, once for each installation.")
    elif sys.stderr:
        print(
            "No cache folder can be written, so the likelihood is compiled on every run. Set "
            "NUMBA_CACHE_DIR to a writable folder to keep it.",
            file=sys.stderr,
        )


def cached() -> dict[str, Any]:
    """numba's options for a function that is kept on disk where that is possible."""
    return {"cache": _can_cache(), **_OPTIONS}


def versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    """Name the cache entry after all kernel sources: numba watches the function's own file only."""
    function.__qualname__ += f"_{SOURCE_HASH}"
    return function


def kernel(function: Callable[..., Any]) -> Any:
    """A cached function that Python calls, without the interpreter lock."""
    return numba.njit(nogil=True, **cached())(versioned(function))


def routine(function: Callable[..., Any]) -> Any:
    """A cached function for other kernels to call. It cannot allocate, nor count references."""
    return numba.njit(_nrt=False, **_INTERNAL, **cached())(versioned(function))


def hot(function: Callable[..., Any]) -> Any:
    """Make a `routine` that is compiled into its callers, since a call copies whole vectors."""
    return numba.njit(_nrt=False, forceinline=True, **_INTERNAL, **cached())(versioned(function))


def inline(function: Callable[..., Any]) -> Any:
    """A small function that is always compiled into its caller.

    It counts references only if its first caller does. So one that returns an array must not serve
    both kernels and routines.
    """
    return numba.njit(forceinline=True, **_INTERNAL, **_OPTIONS)(function)
