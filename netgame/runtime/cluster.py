"""Running tasks on a Dask cluster, whose workers and scheduler may be lost."""

import logging
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from netgame.errors import InputError, shorten
from netgame.runtime.software import source_checksum

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 15
_FRUITLESS_CONNECTIONS = 3
_CLOSE_SECONDS = 2
_RESULT_PATIENCE = 4  # Times that for connecting.
_REASON_LETTERS = 120


def on_cluster(
    function: Callable[[tuple[int, Task]], tuple[int, Result]], tasks: Sequence[tuple[int, Task]], scheduler: str
) -> Generator[tuple[int, Result], None, None]:
    """Each numbered task's result, as it ends. An error inside a task is raised here as it was there.

    Dask gives a lost worker's tasks to the others. A scheduler that comes back is sent those that are left.
    """
    import cloudpickle  # type: ignore[import-untyped]

    pending = {numbered[0]: cloudpickle.dumps((function, numbered)) for numbered in tasks}
    fruitless = 0
    with _quiet_client():
        client = _connect(scheduler)
        while True:
            fruitless += 1
            try:
                for number, result in _until_lost(client, list(pending.values())):
                    del pending[number]
                    fruitless = 0
                    yield number, result
            finally:
                with suppress(OSError):
                    client.close(timeout=_CLOSE_SECONDS)
            if not pending:
                return
            if fruitless < _FRUITLESS_CONNECTIONS:
                with suppress(InputError):
                    client = _connect(scheduler)
                    continue
            raise OSError(f"the Dask scheduler at {scheduler} was lost; start it again, or leave out --scheduler")


def _runner(checksum: str) -> Callable[[bytes], Any]:
    """The function that runs a pickled task on a worker, unless its netgame has other code than this one.

    Dask sends a nested function whole, so even a worker with an older netgame, or none, can start it and say so. A task
    that it could not unpickle would hang the command.
    """

    def run_netgame_task(pickled: bytes) -> Any:
        import pickle

        from netgame.runtime.software import source_checksum as theirs

        if theirs() != checksum:
            raise ImportError("a worker has another version of netgame")
        function, task = pickle.loads(pickled)
        return function(task)

    return run_netgame_task


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs tracebacks for a lost connection, which is reported here in one line."""

    def hide(record: logging.LogRecord) -> bool:
        return record.exc_info is None and record.levelno < logging.ERROR

    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]
    for logger in loggers:
        logger.addFilter(hide)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(hide)


def _connect(scheduler: str) -> Any:
    """A Dask client for this address. One that does not answer is the user's fault."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the 'cluster' extra: pip install 'dask[distributed]'.") from None
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        reason = shorten(str(error), _REASON_LETTERS)
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answered ({reason}). Check the address."
        ) from None


def _until_lost(client: Any, tasks: Sequence[bytes]) -> Iterator[Any]:
    """The pickled tasks' results as they end, which stop short in silence if the scheduler is lost."""
    import distributed

    patience = _RESULT_PATIENCE * _CONNECT_SECONDS
    failure = None
    try:
        with warnings.catch_warnings():
            # The data go with the tasks. Sent ahead to a worker, as Dask advises, they would be lost with it.
            warnings.filterwarnings("ignore", "Sending large graph")
            ending = distributed.as_completed(
                client.map(_runner(source_checksum()), tasks, pure=False), loop=client.loop
            )
        for future in ending:  # Futures are dropped as they are consumed.
            if future.status == "error":  # It is raised below, where it cannot pass for a lost connection.
                failure = future.exception(timeout=patience)
                break
            yield future.result(timeout=patience)
    except ImportError as error:
        failure = error
    except (CancelledError, distributed.CancelledError, OSError):
        return
    except Exception:
        if client.status == "running":  # Otherwise it is one of the many ways in which a closed client fails.
            raise
    if isinstance(failure, distributed.KilledWorker | ImportError):
        reason = shorten(str(failure), _REASON_LETTERS)
        raise OSError(
            f"the cluster could not finish a task ({reason}); its workers need this netgame and enough memory"
        )
    if failure is not None:
        raise failure
