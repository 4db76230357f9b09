"""A progress bar on standard error, shown on a terminal once work has taken a second."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 1.0
_lock = threading.Lock()
_display: Any = None


def _on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def notice(text: str) -> None:
    if _on_terminal():
        print(text, file=sys.stderr)


@contextmanager
def task(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes how much of `total` is done."""
    global _display
    began, row = time.monotonic(), None

    def update(done: int) -> None:
        global _display
        nonlocal row
        if time.monotonic() - began < _QUIET_SECONDS or not _on_terminal():
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with _lock:
            if _display is None:
                _display = Progress(
                    console=Console(stderr=True), transient=True, redirect_stdout=False
                )
                _display.start()
            if row is None:
                row = _display.add_task(escape(label), total=total)
            _display.update(row, completed=done)

    try:
        yield update
    finally:
        with _lock:
            if row is not None:
                _display.remove_task(row)
                if not _display.tasks:
                    _display.stop()
                    _display = None


def track[T](label: str, items: Iterable[T], total: int) -> Iterator[T]:
    with task(label, total) as update:
        for done, item in enumerate(items):
            update(done)
            yield item
