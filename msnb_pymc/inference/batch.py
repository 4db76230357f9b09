"""Many independent jobs, here or on any executor, where one failure does not lose the rest."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .. import progress
from ..errors import InputError
from ..notes import Kind, Note
from ..process import filters_kept


@dataclass
class Outcomes[T]:
    results: dict[Any, T] = field(default_factory=dict)
    errors: dict[Any, Exception] = field(default_factory=dict)

    @property
    def notes(self) -> list[Note]:
        return [
            Note(
                Kind.FAILURE, f"{name} failed and is left out: {str(error) or type(error).__name__}"
            )
            for name, error in self.errors.items()
        ]


@filters_kept()
def run_all[T](
    function: Callable[..., T], jobs: Mapping[Any, tuple], executor: Executor | None, label: str
) -> Outcomes[T]:
    """``function(*arguments)`` for each job, in the order given. Raises only if all fail.

    Each job carries its own seed, so that where and when it runs changes nothing.
    """
    futures: dict[Any, Future[T]] = {}
    outcomes: Outcomes[T] = Outcomes()
    try:
        if executor is not None:
            futures = {name: executor.submit(function, *args) for name, args in jobs.items()}
        for name, args in progress.track(label, jobs.items(), len(jobs)):
            obtain = futures[name].result if futures else partial(function, *args)
            try:
                outcomes.results[name] = obtain()
            except Exception as error:
                outcomes.errors[name] = error
    finally:
        for future in futures.values():
            future.cancel()
    if outcomes.errors and not outcomes.results:
        raise next(iter(outcomes.errors.values()))
    return outcomes


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at `address`, or None to work in this process."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask: in the checkout, pip install ".[dask]".'
        ) from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
