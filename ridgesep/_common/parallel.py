"""Run tasks in this process or through joblib, and give back their results in order."""

from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

from .quiet import quiet

Result = TypeVar("Result")
_ROUND = 8  # tasks for each worker, where results come only in rounds


def check_jobs(n_jobs: object) -> None:
    """Raise if `n_jobs` is not a number of workers, or needs joblib and that is missing."""
    if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    if n_jobs != 1:
        try:
            import joblib  # noqa: F401
        except ImportError as error:
            raise ImportError(
                f"n_jobs={n_jobs} needs joblib: install ridgesep with the extra 'parallel', or "
                "'dask' for a Dask cluster. n_jobs=1 needs neither."
            ) from error


def in_order(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_jobs: int
) -> Generator[Result, None, None]:
    """Yield ``function(*task)`` for each task. Closing the generator cancels what is left."""
    if n_jobs == 1:
        yield from (function(*task) for task in tasks)
        return

    from joblib import Parallel, delayed, effective_n_jobs, parallel_config
    from joblib.parallel import LokyBackend, get_active_backend

    with ExitStack() as stack:
        # Threads only slow down matrices this small. Another back end is the caller's choice,
        # and so are its threads, or a number of threads that the caller has set.
        backend = get_active_backend()[0]
        if isinstance(backend, LokyBackend) and backend.inner_max_num_threads is None:
            stack.enter_context(parallel_config(backend="loky", inner_max_num_threads=1))
        calls = (delayed(function)(*task) for task in tasks)
        if not getattr(backend, "supports_return_generator", False):
            parallel = stack.enter_context(Parallel(n_jobs=n_jobs))
            while some := list(islice(calls, _ROUND * effective_n_jobs(n_jobs))):
                yield from parallel(some)
            return
        results = Parallel(n_jobs=n_jobs, return_as="generator")(calls)
        try:
            for result in results:  # noqa: UP028 (`yield from` would close it before we do)
                yield result
        finally:
            with quiet():  # joblib warns of cancelled tasks
                results.close()
