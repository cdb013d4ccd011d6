"""The places where batches run: this process, local processes, or the caller's executor."""

import math
import os
import pickle
import threading
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import loky

from .._utils.errors import AmlcError
from .._utils.pickling import dumps
from .inputs import Item
from .rows import SurveyRows
from .task import Work

_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
_RECOUNT_SECONDS = 5.0


class BatchRunner:
    """Runs batches in this process. Subclasses send them elsewhere."""

    def __init__(self, work: Work) -> None:
        self._work = work

    def workers(self) -> int:
        """Give the number of batches that can run at once."""
        return 1

    def capacity(self) -> int:
        """Give the number of batches to keep submitted."""
        return 1

    def submit(self, items: Sequence[Item]) -> "Future[SurveyRows]":
        """Start a batch."""
        future: Future[SurveyRows] = Future()
        future.set_result(self._work(items))
        return future

    def survives(self, error: BaseException) -> bool:
        """Tell whether a batch's exception is the death of a worker that gets replaced."""
        return False

    def close(self) -> None:
        """End any processes that the runner started."""


def choose_runner(work: Work, executor: Any, workers: int | None, count: int | None) -> BatchRunner:
    """Give the runner that the arguments of `fit_many` ask for."""
    if executor is None:
        workers = workers or loky.cpu_count()
        workers = workers if count is None else min(workers, count)
        return _LocalPool(work, workers) if workers > 1 else BatchRunner(work)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise AmlcError(
            f"executor is {executor!r}. Give a dask.distributed.Client or a concurrent.futures "
            "executor; for a number of local processes, use workers=."
        )
    is_dask = hasattr(executor, "get_executor") and hasattr(executor, "nthreads")
    return (_DaskClient if is_dask else _Executor)(work, executor, workers)


class _Parcel:
    """An object that crosses to another process by cloudpickle, whatever pickles the parcel."""

    def __init__(self, payload: Any = None, sealed: bytes | None = None) -> None:
        self._payload, self._sealed = payload, sealed

    def seal(self) -> bytes:
        if self._sealed is None:
            self._sealed = dumps(self._payload, by_name=False)
        return self._sealed

    def open(self) -> Any:
        return pickle.loads(self.seal()) if self._payload is None else self._payload

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (None, self.seal())


def _run_parcels(work: _Parcel, items: _Parcel) -> SurveyRows:
    return work.open()(items.open())


class _Executor(BatchRunner):
    """Any `concurrent.futures` executor. It is the caller's to shut down."""

    def __init__(self, work: Work, executor: Any, workers: int | None) -> None:
        self._parcel, self._executor, self._workers = _Parcel(work), executor, workers
        if not isinstance(executor, ThreadPoolExecutor):
            try:
                self._parcel.seal()
            except Exception as error:
                raise AmlcError(
                    f"The model or an option cannot be sent to another process ({error}). Open "
                    "files and connections inside your function, or use workers=1."
                ) from error
        if isinstance(executor, ProcessPoolExecutor):
            # Workers forked later would share the lock on output=, and keep it if the driver died.
            with suppress(BrokenExecutor):
                executor.submit(int)

    def workers(self) -> int:
        return self._workers or getattr(self._executor, "_max_workers", None) or loky.cpu_count()

    def capacity(self) -> int:
        return 2 * self.workers()

    def submit(self, items: Sequence[Item]) -> "Future[SurveyRows]":
        try:
            return self._executor.submit(_run_parcels, self._parcel, _Parcel(items))
        except BrokenExecutor as error:
            future: Future[SurveyRows] = Future()
            future.set_exception(error)
            return future


class _DaskClient(_Executor):
    def __init__(self, work: Work, client: Any, workers: int | None) -> None:
        super().__init__(work, client.get_executor(pure=False), workers)
        self._client, self._count, self._counted_at = client, 1, -math.inf

    def workers(self) -> int:
        # A cluster's workers may still be queueing when the run starts.
        if self._workers is None and time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._count = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
        return self._workers or self._count

    def survives(self, error: BaseException) -> bool:
        return type(error).__name__ == "KilledWorker"


class _LocalPool(_Executor):
    """Fresh processes, which do not import the caller's script again."""

    def __init__(self, work: Work, workers: int) -> None:
        super().__init__(work, None, workers)

    def submit(self, items: Sequence[Item]) -> "Future[SurveyRows]":
        if self._executor is None:
            self._executor = loky.ProcessPoolExecutor(
                self._workers, env=_ONE_THREAD, initializer=_follow_driver, initargs=(os.getpid(),)
            )
        return super().submit(items)

    def survives(self, error: BaseException) -> bool:
        if isinstance(error, BrokenExecutor):
            self.close()
        return isinstance(error, BrokenExecutor)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)
            self._executor = None


def _follow_driver(driver: int) -> None:
    """End this worker if the driver is killed, since it would otherwise wait for ever."""

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(1.0)
        os._exit(1)

    # On Windows a launcher may stand between the two, and the parent's number never changes.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
