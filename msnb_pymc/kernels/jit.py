"""How kernels are compiled and cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from ..progress import notice

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

# Fused multiply-adds only: no reassociation, and NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Announcer(numba.core.event.Listener):
    """Explains the one long silence that a new installation has."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            notice(
                "Compiling the likelihood. This takes a few seconds, once for each installation."
            )

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _Announcer())


def versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    """Name the cache entry after all kernel sources: numba watches the function's own file only."""
    function.__qualname__ += f"_{SOURCE_HASH}"
    return function


def kernel(function: Callable[..., Any]) -> Any:
    """A cached function that Python calls, without the interpreter lock."""
    return numba.njit(cache=True, nogil=True, **OPTIONS)(versioned(function))


def routine(function: Callable[..., Any]) -> Any:
    """A cached function for other kernels to call. It cannot allocate, nor count references."""
    return numba.njit(cache=True, _nrt=False, **_INTERNAL, **OPTIONS)(versioned(function))


def inline(function: Callable[..., Any]) -> Any:
    """A small function that is always compiled into its caller."""
    return numba.njit(forceinline=True, **_INTERNAL, **OPTIONS)(function)
