"""Process-wide settings that we borrow, and give back as they were however threads interleave.

Python's warning filters and BLAS's thread count belong to the whole process. Two threads that each
save and restore one of them can leave the other's setting behind for good, and libraries that we
call do that too. So each setting is saved by the first thread in and restored by the last one out.
"""

import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class _Shared:
    """One context, open for as long as any thread is inside."""

    def __init__(self, open_context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._open, self._stack = open_context, ExitStack()
        self._lock, self._inside = threading.Lock(), 0

    @contextmanager
    def joined(self) -> Iterator[None]:
        with self._lock:
            if not self._inside:
                self._stack.enter_context(self._open())
            self._inside += 1
        try:
            yield
        finally:
            with self._lock:
                self._inside -= 1
                if not self._inside:
                    self._stack.close()


_thread = threading.local()


class _MutedThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return getattr(_thread, "muted", False)


class _AnyMutedWarning(Warning, metaclass=_MutedThread):
    """As a filter's category, this matches every warning of a muted thread and no other."""


@functools.cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_filters = _Shared(warnings.catch_warnings)
_blas = _Shared(lambda: _pools().limit(limits=1, user_api="blas"))


def filters_kept() -> Any:
    """A context or decorator, after which the warning filters are as they were."""
    return _filters.joined()


@contextmanager
def muted() -> Iterator[None]:
    """Ignore this thread's warnings."""
    before = getattr(_thread, "muted", False)
    with filters_kept():
        warnings.simplefilter("ignore", _AnyMutedWarning)
        _thread.muted = True
        try:
            yield
        finally:
            _thread.muted = before


def one_blas_thread() -> AbstractContextManager[None]:
    """Matrices here are tiny, and BLAS threads would spin on the cores that chains need."""
    return _blas.joined()
